//! The options for training a CRF.

use serde::{Deserialize, Serialize};

use super::Scheme;
use crate::Result;
use crate::base::error::{require_option, within};

/// The training algorithm.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize)]
#[serde(rename_all = "lowercase")]
pub enum Algorithm {
    /// L-BFGS, or OWL-QN with an L1 penalty. It runs on all cores, and converges to the optimum.
    Lbfgs,
    /// Stochastic gradient descent with a learning rate for each weight (`AdaGrad`, Duchi et al. 2011).
    Sgd,
    /// The averaged perceptron (Collins 2002). It has no penalties, and its probabilities mean little.
    Perceptron,
    /// Passive-aggressive updates (Crammer et al. 2006), of which the same holds.
    Pa,
    /// Adaptive regularisation of weights (Crammer et al. 2009), of which the same holds.
    Arow,
}

impl Algorithm {
    /// Whether it learns from the mistakes of its best paths, and not from probabilities.
    pub fn is_mistake_driven(self) -> bool {
        matches!(self, Self::Perceptron | Self::Pa | Self::Arow)
    }
}

/// Which pairs of an attribute and a label get a weight.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize)]
#[serde(rename_all = "lowercase")]
pub enum Pairs {
    /// The pairs that occur in the training data.
    Seen,
    /// The pairs that occur, and all pairs of any attribute for which at least a quarter of them occur.
    Common,
    /// Every pair.
    All,
}

/// Which transitions get a weight.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize)]
#[serde(rename_all = "lowercase")]
pub enum Transitions {
    /// No transition.
    None,
    /// The transitions between labels that are adjacent in the training data.
    Seen,
    /// Every transition between two labels.
    Inner,
    /// Every transition between two labels, from the start and to the end.
    All,
}

/// The options of [`super::train`].
#[derive(Clone, Debug, Serialize, Deserialize)]
#[serde(default)]
pub struct CrfOptions {
    /// The training algorithm.
    pub algorithm: Algorithm,
    /// Adds `c1 sum |w|` to the objective.
    pub c1: f64,
    /// Adds `c2 sum w^2`.
    pub c2: f64,
    /// The maximum number of steps of L-BFGS, or of passes of the other algorithms.
    pub max_iterations: Option<usize>,
    /// L-BFGS stops once `period` steps have lowered the objective by less than this share of it.
    pub delta: f64,
    /// The number of steps over which `delta` is measured.
    pub period: usize,
    /// With held-out sequences, training stops after this many iterations without fewer errors on them.
    pub patience: usize,
    /// A pair or a transition whose values sum to less gets no weight.
    pub min_freq: Option<f64>,
    /// Which pairs of an attribute and a label get a weight.
    pub pairs: Pairs,
    /// Which transitions get a weight.
    pub transitions: Transitions,
    /// The chunking scheme. Transitions that would make a chunk malformed are forbidden.
    pub scheme: Scheme,
    /// More transitions to forbid: an earlier label and a later.
    pub forbid: Vec<(String, String)>,
    /// Whether the penalties measure the distance from the weights of the warm start, instead of from zero.
    pub anchor: bool,
    /// A mistake-driven algorithm stops once its mean loss falls below this: the perceptron's share of wrong
    /// positions, or the others' loss for each sequence.
    pub epsilon: f64,
    /// The passive-aggressive step: 0 for one that always reaches the margin, 1 for PA-I and 2 for PA-II.
    pub pa_type: usize,
    /// How aggressive PA-I and PA-II are.
    pub c: f64,
    /// Whether the passive-aggressive margin is the root of the number of wrong positions, instead of 1.
    pub error_sensitive: bool,
    /// Whether passive-aggressive training gives the average of its weights over all steps.
    pub averaging: bool,
    /// The variance that each weight starts with under AROW.
    pub variance: f64,
    /// How much AROW resists changing its weights.
    pub gamma: f64,
    /// The seed for shuffling the sequences in stochastic passes.
    pub seed: u64,
}

impl Default for CrfOptions {
    fn default() -> Self {
        Self {
            algorithm: Algorithm::Lbfgs,
            c1: 0.0,
            c2: 0.1,
            max_iterations: None,
            delta: 1e-3,
            period: 10,
            patience: 10,
            min_freq: None,
            pairs: Pairs::Common,
            transitions: Transitions::All,
            scheme: Scheme::Auto,
            forbid: Vec::new(),
            anchor: false,
            epsilon: 0.0,
            pa_type: 1,
            c: 1.0,
            error_sensitive: true,
            averaging: true,
            variance: 1.0,
            gamma: 1.0,
            seed: 0,
        }
    }
}

impl CrfOptions {
    pub(super) fn iterations(&self) -> usize {
        self.max_iterations.unwrap_or(if self.algorithm == Algorithm::Lbfgs { 1000 } else { 15 })
    }

    /// Whether the model gets the average of the weights over all steps.
    pub(super) fn averages(&self) -> bool {
        self.algorithm == Algorithm::Perceptron || self.algorithm == Algorithm::Pa && self.averaging
    }

    /// Fails if a number is out of range.
    pub fn validate(&self) -> Result<()> {
        for (name, value) in
            [("c1", self.c1), ("c2", self.c2), ("delta", self.delta), ("epsilon", self.epsilon)]
        {
            require_option((0.0..=1e12).contains(&value), name, &format!("be from 0 to 1e12, not {value}"))?;
        }
        for (name, value) in [("c", self.c), ("variance", self.variance), ("gamma", self.gamma)] {
            require_option(
                (1e-12..=1e12).contains(&value),
                name,
                &format!("be from 1e-12 to 1e12, not {value}"),
            )?;
        }
        within("pa_type", self.pa_type, 0, 2)?;
        within("period", self.period, 1, 1 << 20)
    }
}

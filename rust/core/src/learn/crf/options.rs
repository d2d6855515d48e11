//! What a user can choose when training a CRF.

use serde::{Deserialize, Serialize};

use super::Scheme;
use crate::{Error, Result};

/// How the weights are found.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize)]
#[serde(rename_all = "lowercase")]
pub enum Algorithm {
    /// To the optimum, by L-BFGS or OWL-QN, on all cores.
    Lbfgs,
    /// Close to it, by stochastic gradients with a step for each weight (Duchi et al. 2011).
    Sgd,
    /// The averaged perceptron (Collins 2002). It has no penalties, and its probabilities mean little.
    Perceptron,
}

/// Which pairs of an attribute and a label get a weight.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize)]
#[serde(rename_all = "lowercase")]
pub enum Pairs {
    /// Those that occur.
    Seen,
    /// Those, and all pairs of an attribute for which a quarter of them occur.
    Common,
    /// All.
    All,
}

/// Which transitions get a weight.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize)]
#[serde(rename_all = "lowercase")]
pub enum Transitions {
    /// None.
    None,
    /// Those between labels that occur side by side.
    Seen,
    /// All between two labels.
    Inner,
    /// Those, and from the start and to the end.
    All,
}

/// The options of [`super::train`].
#[derive(Clone, Debug, Serialize, Deserialize)]
#[serde(default)]
pub struct CrfOptions {
    /// The trainer.
    pub algorithm: Algorithm,
    /// Adds `c1 sum |w|` to the objective.
    pub c1: f64,
    /// Adds `c2 sum w^2`.
    pub c2: f64,
    /// The steps of L-BFGS, or the passes of the others.
    pub max_iterations: Option<usize>,
    /// L-BFGS stops once `period` steps have lowered the objective by less than this share of it.
    pub delta: f64,
    /// See `delta`.
    pub period: usize,
    /// With held-out sequences, training stops after this many iterations without fewer errors on them.
    pub patience: usize,
    /// A pair or a transition whose values sum to less gets no weight.
    pub min_freq: Option<f64>,
    /// Which pairs get one.
    pub pairs: Pairs,
    /// Which transitions do.
    pub transitions: Transitions,
    /// Forbids what would make a chunk malformed.
    pub scheme: Scheme,
    /// More transitions to forbid: an earlier label and a later.
    pub forbid: Vec<(String, String)>,
    /// Whether the penalties measure from the weights of the model that training starts from.
    pub anchor: bool,
    /// Decides the order of stochastic passes.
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
            seed: 0,
        }
    }
}

impl CrfOptions {
    pub(super) fn iterations(&self) -> usize {
        self.max_iterations.unwrap_or(if self.algorithm == Algorithm::Lbfgs { 1000 } else { 15 })
    }

    /// Fails if a number is out of range.
    pub fn validate(&self) -> Result<()> {
        let numbers = [("the L1 penalty", self.c1), ("the L2 penalty", self.c2), ("delta", self.delta)];
        match numbers.into_iter().find(|(_, value)| !(0.0..=1e12).contains(value)) {
            Some((name, value)) => Err(Error::Option(format!("{name} must be from 0 to 1e12, not {value}"))),
            None => crate::base::error::within("period", self.period, 1, 1 << 20),
        }
    }
}

//! What a user can choose when training a maxent model.

use serde::{Deserialize, Serialize};

use crate::{Error, Result};

/// How the optimum is found.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize)]
#[serde(rename_all = "lowercase")]
pub enum Solver {
    /// `Dual` where that applies, and otherwise `Scgis`.
    Auto,
    /// Sequential conditional generalised iterative scaling.
    Scgis,
    /// Generalised iterative scaling.
    Gis,
    /// Improved iterative scaling.
    Iis,
    /// L-BFGS, or OWL-QN under a sparse prior.
    Lbfgs,
    /// Dual coordinate ascent, for the Gaussian prior over all pairs.
    Dual,
}

/// The penalty on a weight `l`, where `s` is the strength.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize)]
#[serde(rename_all = "kebab-case")]
pub enum Prior {
    /// No penalty.
    None,
    /// `s l^2 / 2`.
    Gaussian,
    /// `s l`, with `l >= 0` (Goodman 2004).
    Exponential,
    /// `s |l|`.
    Laplace,
    /// As `Exponential`, with each feature's Good-Turing discount for `s`.
    GoodTuring,
}

impl Prior {
    /// Whether it takes a strength.
    pub fn has_strength(self) -> bool {
        !matches!(self, Self::None | Self::GoodTuring)
    }

    pub(super) fn is_non_negative(self) -> bool {
        matches!(self, Self::Exponential | Self::GoodTuring)
    }
}

/// Which attributes and outputs get a weight together.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize)]
#[serde(rename_all = "lowercase")]
pub enum Pairs {
    /// All, as in logistic regression.
    All,
    /// Those that occur in training, which takes far less memory if there are many outputs.
    Seen,
}

/// The options of [`super::train`].
#[derive(Clone, Debug, Serialize, Deserialize)]
#[serde(default)]
pub struct MaxentOptions {
    /// The solver.
    pub solver: Solver,
    /// The prior.
    pub prior: Prior,
    /// Its strength. By default that is chosen on held-out data.
    pub strength: Option<f64>,
    /// The features.
    pub pairs: Pairs,
    /// Training ends when the last few iterations gain less than this share of the labels' entropy.
    pub tolerance: f64,
    /// It also ends after this many iterations.
    pub max_iterations: usize,
    /// Decides the order of updates and the held-out data.
    pub seed: u64,
}

impl Default for MaxentOptions {
    fn default() -> Self {
        Self {
            solver: Solver::Auto,
            prior: Prior::Gaussian,
            strength: None,
            pairs: Pairs::All,
            tolerance: 5e-4,
            max_iterations: 1000,
            seed: 0,
        }
    }
}

impl MaxentOptions {
    fn has_dual(&self) -> bool {
        self.prior == Prior::Gaussian && self.pairs == Pairs::All
    }

    /// The solver, with `Auto` settled.
    pub fn solver(&self) -> Solver {
        match self.solver {
            Solver::Auto if self.has_dual() => Solver::Dual,
            Solver::Auto => Solver::Scgis,
            solver => solver,
        }
    }

    /// Fails if the options contradict each other.
    pub fn validate(&self) -> Result<()> {
        let message = match self.strength {
            Some(_) if !self.prior.has_strength() => "the priors none and good-turing take no strength",
            Some(strength) if !(1e-12..=1e30).contains(&strength) => {
                "the strength must be from 1e-12 to 1e30; for no penalty, choose the prior none"
            }
            _ if self.solver == Solver::Dual && !self.has_dual() => {
                "the dual solver needs the gaussian prior and all pairs"
            }
            _ if !(0.0..1.0).contains(&self.tolerance) => "the tolerance must be at least 0 and below 1",
            _ if self.max_iterations == 0 => "there must be at least one iteration",
            _ => return Ok(()),
        };
        Err(Error::Option(message.into()))
    }
}

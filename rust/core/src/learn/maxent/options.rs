//! What a user can choose when training a maxent model.

use serde::{Deserialize, Serialize};

use crate::Result;
use crate::base::error::{option, option_set, require, require_option};

/// With this many outputs, a table of over [`MAX_TABLE_CELLS`] gives way to lists.
const MIN_MANY_OUTPUTS: usize = 50;
const MAX_TABLE_CELLS: usize = 1 << 25;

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
    /// Dual coordinate ascent, for the Gaussian prior over all pairs or those of `Pairs::Bayes`.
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

/// Which pairs of an attribute and an output get a weight.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize)]
#[serde(rename_all = "lowercase")]
pub enum Pairs {
    /// `Bayes` where `All` would take too much memory: see [`MaxentOptions::for_size`].
    Auto,
    /// All pairs, as in logistic regression.
    All,
    /// The pairs that occur in training, which takes far less memory if there are many outputs.
    Seen,
    /// Those too, under a Gaussian prior whose mean is the weights of naive Bayes.
    Bayes,
}

/// The options of [`super::train`].
#[derive(Clone, Debug, Serialize, Deserialize)]
#[serde(default)]
pub struct MaxentOptions {
    /// The solver.
    pub solver: Solver,
    /// Whether SCGIS takes the paper's step and its fixed order, in place of longer steps in random order.
    pub plain_step: bool,
    /// The prior.
    pub prior: Prior,
    /// The prior's strength. By default it is chosen on held-out data.
    pub strength: Option<f64>,
    /// Which features get a weight.
    pub pairs: Pairs,
    /// Training ends when the last few iterations gain less than this share of the labels' entropy.
    pub tolerance: f64,
    /// Training also ends after this many iterations.
    pub max_iterations: usize,
    /// Decides the order of updates and the held-out data.
    pub seed: u64,
}

impl Default for MaxentOptions {
    fn default() -> Self {
        Self {
            solver: Solver::Auto,
            plain_step: false,
            prior: Prior::Gaussian,
            strength: None,
            pairs: Pairs::Auto,
            tolerance: 5e-4,
            max_iterations: 1000,
            seed: 0,
        }
    }
}

impl MaxentOptions {
    fn has_dual(&self) -> bool {
        self.prior == Prior::Gaussian && self.pairs != Pairs::Seen
    }

    /// The options with `Pairs::Auto` settled for a table of so many `rows` and `outputs`. The dual solver's has
    /// a row for each attribute and each instance.
    #[must_use]
    pub fn for_size(&self, rows: usize, outputs: usize) -> Self {
        let is_huge = outputs >= MIN_MANY_OUTPUTS && rows.saturating_mul(outputs) > MAX_TABLE_CELLS;
        let pairs = match self.pairs {
            Pairs::Auto if is_huge && self.solver() == Solver::Dual => Pairs::Bayes,
            Pairs::Auto => Pairs::All,
            pairs => pairs,
        };
        Self { pairs, ..self.clone() }
    }

    /// The solver, with `Auto` settled.
    pub fn solver(&self) -> Solver {
        match self.solver {
            Solver::Auto if self.has_dual() => Solver::Dual,
            Solver::Auto => Solver::Scgis,
            solver => solver,
        }
    }

    /// Fails if an option is out of range, or contradicts another.
    pub fn validate(&self) -> Result<()> {
        if let Some(strength) = self.strength {
            require(
                self.prior.has_strength(),
                &format!("the priors none and good-turing take no {}", option("strength")),
            )?;
            require_option(
                (1e-12..=1e30).contains(&strength),
                "strength",
                &format!(
                    "be from 1e-12 to 1e30; maxent has no penalty under {}",
                    option_set("prior", "none")
                ),
            )?;
        }
        require(
            self.solver != Solver::Dual || self.has_dual(),
            &format!(
                "the dual solver needs the gaussian prior, and takes no {}",
                option_set("pairs", "seen")
            ),
        )?;
        require(
            self.pairs != Pairs::Bayes || self.solver() == Solver::Dual,
            &format!("{} needs the gaussian prior and the dual solver", option_set("pairs", "bayes")),
        )?;
        require(
            !self.plain_step || self.solver == Solver::Scgis,
            &format!("{} needs {}", option("plain_step"), option_set("solver", "scgis")),
        )?;
        require_option((0.0..1.0).contains(&self.tolerance), "tolerance", "be at least 0 and below 1")?;
        require_option(self.max_iterations > 0, "max_iterations", "be at least 1")
    }
}

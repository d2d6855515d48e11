//! What a user can choose when training an editor, and when using it.

use serde::{Deserialize, Serialize};

use crate::base::error::within;
use crate::{Error, Result};

/// The highest order of the n-grams of pairs.
pub const MOST_ORDER: usize = 5;

/// What makes the decisions.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize)]
#[serde(rename_all = "lowercase")]
pub enum Method {
    /// N-gram models and CRFs.
    Joint,
    /// Transformation-based rules.
    Rules,
}

/// The language in which numbers are said.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize)]
#[serde(rename_all = "lowercase")]
pub enum Grammar {
    /// English.
    English,
    /// Number words are words like any other.
    None,
}

/// The options of [`super::Editor::train`].
#[derive(Clone, Copy, Debug, Serialize, Deserialize)]
#[serde(default)]
pub struct EditorOptions {
    /// The method.
    pub method: Method,
    /// The grammar of numbers.
    pub numbers: Grammar,
    /// The order of the joint model's n-grams of pairs. Those of words and labels are one longer.
    pub order: usize,
    /// How many more errors a rule must mend than it causes.
    pub min_gain: usize,
    /// Decides the clusters, and the order in which the CRFs see the text.
    pub seed: u64,
}

impl Default for EditorOptions {
    fn default() -> Self {
        Self { method: Method::Joint, numbers: Grammar::English, order: 3, min_gain: 3, seed: 0 }
    }
}

impl EditorOptions {
    /// Fails if a number is out of range.
    pub fn validate(&self) -> Result<()> {
        within("the order", self.order, 1, MOST_ORDER)?;
        within("the least gain", self.min_gain, 1, 1 << 30)
    }
}

/// Which path through the choices the joint model takes.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize)]
#[serde(rename_all = "kebab-case")]
pub enum Decoding {
    /// The one with the fewest expected errors.
    MinRisk,
    /// The likeliest.
    Viterbi,
}

/// The options of [`super::Editor::edit`], which only the joint model has.
#[derive(Clone, Copy, Debug, PartialEq, Serialize, Deserialize)]
#[serde(default)]
pub struct Request {
    /// The path.
    pub decoding: Decoding,
    /// How many errors it counts as to delete a word that should stay.
    pub deletion_cost: f32,
}

impl Default for Request {
    fn default() -> Self {
        Self { decoding: Decoding::MinRisk, deletion_cost: 1.0 }
    }
}

impl Request {
    /// Fails unless it makes sense for `method`.
    pub fn validate(self, method: Method) -> Result<()> {
        let cost = self.deletion_cost;
        Err(Error::Option(if !(0.001..=1000.0).contains(&cost) {
            format!("the cost of a deletion must be from 0.001 to 1000, not {cost}")
        } else if method == Method::Rules && self != Self::default() {
            "rules have no decoding and no cost of a deletion; those are for the method joint".into()
        } else if self.decoding == Decoding::Viterbi && cost != 1.0 {
            "the cost of a deletion is for min-risk decoding, not for viterbi".into()
        } else {
            return Ok(());
        }))
    }
}

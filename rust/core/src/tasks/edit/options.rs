//! What a user can choose when training an editor, and when using it.

use serde::{Deserialize, Serialize};

use crate::base::error::{option, option_set, require_option, within};
use crate::{Error, Result};

/// The highest order of the joint model's n-grams over pairs of a word and its replacement.
pub const MAX_ORDER: usize = 5;

/// The kind of model that makes the decisions.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize)]
#[serde(rename_all = "lowercase")]
pub enum Method {
    /// The joint n-gram model of words and their replacements (Bisani et al. 2008), helped by CRFs.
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
    /// The order of the joint model's n-grams over (word, replacement) pairs. The n-grams that place
    /// punctuation and capitals are one order higher.
    pub order: usize,
    /// Whether the joint model is the paper's single n-gram model, in place of two passes with CRFs.
    pub single_pass: bool,
    /// How many more errors a rule must mend than it causes.
    pub min_gain: usize,
    /// Whether the edited words are aligned with the document again after each round of rules.
    pub realign: bool,
    /// Whether rules may ask if a word is said again, or follows deleted words.
    pub repair_features: bool,
    /// The seed of the word clusters, and of the order in which the CRFs see the text.
    pub seed: u64,
}

impl Default for EditorOptions {
    fn default() -> Self {
        Self {
            method: Method::Joint,
            numbers: Grammar::English,
            order: 3,
            single_pass: false,
            min_gain: 3,
            realign: false,
            repair_features: true,
            seed: 0,
        }
    }
}

impl EditorOptions {
    /// Fails if a number is out of range.
    pub fn validate(&self) -> Result<()> {
        within("order", self.order, 1, MAX_ORDER)?;
        within("min_gain", self.min_gain, 1, 1 << 30)
    }
}

/// Which path through a lattice the joint model takes.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize)]
#[serde(rename_all = "kebab-case")]
pub enum Decoding {
    /// The path with the fewest expected errors.
    MinRisk,
    /// The likeliest path.
    Viterbi,
}

/// The options of [`super::Editor::edit`], which only the joint model has.
#[derive(Clone, Copy, Debug, PartialEq, Serialize, Deserialize)]
#[serde(default)]
pub struct DecodingOptions {
    /// The decision rule.
    pub decoding: Decoding,
    /// Deleting a word that should stay counts as this many errors.
    pub deletion_cost: f32,
}

impl Default for DecodingOptions {
    fn default() -> Self {
        Self { decoding: Decoding::MinRisk, deletion_cost: 1.0 }
    }
}

impl DecodingOptions {
    /// Fails unless the options are in range and make sense for `method`.
    pub fn validate(self, method: Method) -> Result<()> {
        let cost = self.deletion_cost;
        let range = format!("be from 0.001 to 1000, not {cost}");
        require_option((0.001..=1000.0).contains(&cost), "deletion_cost", &range)?;
        if method == Method::Rules && self != Self::default() {
            return Err(Error::Option(format!(
                "rules have no {} and no {}; those are for {}",
                option("decoding"),
                option("deletion_cost"),
                option_set("method", "joint")
            )));
        }
        if self.decoding == Decoding::Viterbi && cost != 1.0 {
            return Err(Error::Option(format!(
                "{} is for {}, not for viterbi",
                option("deletion_cost"),
                option_set("decoding", "min-risk")
            )));
        }
        Ok(())
    }
}

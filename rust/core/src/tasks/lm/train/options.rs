//! What a user can choose when training an n-gram model.

use serde::{Deserialize, Serialize};

use crate::base::error::{option, require_option};
use crate::learn::language_model::check_order;
use crate::text::{TextOptions, Tokenize};
use crate::{Error, Result};

/// How probability is reserved for n-grams that were not seen (Chen and Goodman 1998).
#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize)]
#[serde(rename_all = "kebab-case")]
pub enum Smoothing {
    /// Kneser-Ney with discounts for counts of one, two, and more.
    ModifiedKneserNey,
    /// One discount, and lower orders that count distinct left neighbours.
    KneserNey,
    /// One discount, on raw counts.
    Absolute,
    /// Each distinct follower of a context adds one count to the lower order.
    WittenBell,
    /// Good-Turing discounts for counts up to seven, backing off without interpolation.
    Katz,
}

impl Smoothing {
    /// Whether the lower orders count distinct left neighbours.
    pub(super) fn adjusts_counts(self) -> bool {
        matches!(self, Self::ModifiedKneserNey | Self::KneserNey)
    }
}

/// The options of [`super::Trainer`].
#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
#[serde(default)]
pub struct NgramOptions {
    /// The length of the longest n-grams.
    pub order: usize,
    /// The smoothing.
    pub smoothing: Smoothing,
    /// From unigrams up, the count that an n-gram needs; the last serves the higher orders too.
    /// Rarer words become `<unk>`.
    pub min_count: Vec<u64>,
    /// Keeps only this many words, the most frequent.
    pub vocab_size: Option<usize>,
    /// Whether a blank line is a sentence.
    pub keep_empty: bool,
    /// See [`TextOptions::lowercase`].
    pub lowercase: bool,
    /// See [`TextOptions::tokenize`].
    pub tokenize: Tokenize,
}

impl Default for NgramOptions {
    fn default() -> Self {
        let TextOptions { lowercase, tokenize, .. } = TextOptions::default();
        let smoothing = Smoothing::ModifiedKneserNey;
        Self {
            order: 5,
            smoothing,
            min_count: vec![1],
            vocab_size: None,
            keep_empty: false,
            lowercase,
            tokenize,
        }
    }
}

impl NgramOptions {
    /// The options that the model applies to all text.
    pub fn text(&self) -> TextOptions {
        TextOptions::new(self.tokenize, self.lowercase)
    }

    pub(super) fn min_count(&self, level: usize) -> u64 {
        self.min_count.get(level).or(self.min_count.last()).copied().unwrap_or(1)
    }

    pub(super) fn validate(&self) -> Result<()> {
        let order = self.order;
        let counts = &self.min_count;
        check_order(order)?;
        let min_count = option("min_count");
        let message = if counts.len() > order {
            format!(
                "{} values of {min_count} are too many for {} {order}; give at most one per order",
                counts.len(),
                option("order")
            )
        } else if counts.contains(&0) {
            format!("{min_count} is at least 1, which keeps everything; for lmplz's --prune 0 1, give 1,2")
        } else if !counts.is_sorted() {
            format!("{min_count} {counts:?} must not fall: an n-gram needs its shorter parts")
        } else {
            return require_option(self.vocab_size != Some(0), "vocab_size", "be at least 1");
        };
        Err(Error::Option(message))
    }
}

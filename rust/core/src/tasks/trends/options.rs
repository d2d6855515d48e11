//! The options of training, of scoring pairs, and of growing events.

use serde::{Deserialize, Serialize};

use super::Period;
use crate::Result;
use crate::base::error::{require_option, within};
use crate::text::{TextOptions, Tokenize};

/// The words that are in no pair.
#[derive(Clone, Debug, Serialize, Deserialize)]
#[serde(untagged)]
pub enum StopWords {
    /// This many of the commonest words. With no number, the words that are common, short and steady over
    /// time, and the numbers of dates.
    Commonest(Option<usize>),
    /// These words.
    Listed(Vec<String>),
}

/// The options of training, which decide what is counted.
#[derive(Clone, Debug, Serialize, Deserialize)]
pub struct TrendsOptions {
    /// The length of time that is counted as one.
    pub period: Period,
    /// The furthest that a pair's second word is from its first.
    pub window: usize,
    /// The words to leave out.
    pub stop_words: StopWords,
    /// Whether texts of one period that have the same words all count, and not only in a flood.
    pub keep_duplicates: bool,
    /// How texts are split.
    #[serde(flatten)]
    pub text: TextOptions,
}

impl Default for TrendsOptions {
    fn default() -> Self {
        Self {
            period: Period::Day,
            window: 5,
            stop_words: StopWords::Commonest(None),
            keep_duplicates: false,
            text: TextOptions::new(Tokenize::Words, true),
        }
    }
}

/// What pairs are ranked by.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize)]
#[serde(rename_all = "lowercase")]
pub enum Score {
    /// The change over the earlier mutual information.
    Relative,
    /// The rise of the mutual information.
    Change,
    /// The temporal mutual information.
    Mi,
    /// The number of texts.
    Count,
}

/// How counts become scores.
#[derive(Clone, Copy, Debug, Serialize, Deserialize)]
pub struct Scoring {
    /// What pairs are ranked by.
    pub score: Score,
    /// Whether mutual information is of everything up to a period, and not of that alone.
    pub incremental: bool,
    /// How many earlier periods with text each period is compared with. The default depends on their length.
    pub history: Option<usize>,
    /// The fewest texts of a pair that is listed.
    pub min_count: u32,
    /// The least G statistic of a listed pair's rise. With 0 the pair need not rise.
    pub significance: f64,
    /// The `eps` of relative change, in units of the mutual information of two words that occur once.
    pub damping: f64,
    /// What a change is multiplied by if the words are never side by side. Phrases name events better.
    pub apart: f64,
    /// Whether pairs that come back each week or year are set apart.
    pub seasonal: bool,
}

impl Default for Scoring {
    fn default() -> Self {
        Self {
            score: Score::Relative,
            incremental: false,
            history: None,
            min_count: 3,
            // One in a thousand, for one degree of freedom.
            significance: 10.83,
            damping: 2.0,
            apart: 0.4,
            seasonal: true,
        }
    }
}

impl Scoring {
    pub(super) fn validate(&self) -> Result<()> {
        within("history", self.history.unwrap_or(1), 1, 1_000_000)?;
        require_option(self.significance >= 0.0, "significance", "be 0 or more")?;
        require_option(self.apart > 0.0 && self.apart <= 1.0, "apart", "be above 0 and at most 1")?;
        require_option(self.damping > 0.0, "damping", "be above 0")
    }
}

/// What the next pair of a network is chosen by.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize)]
#[serde(rename_all = "kebab-case")]
pub enum Grow {
    /// The temporal mutual information, `I`.
    Mi,
    /// The mutual information times its change, `I * C`.
    MiChange,
}

/// How a seed pair grows into the collocation network of an event.
#[derive(Clone, Copy, Debug, Serialize, Deserialize)]
pub struct Growth {
    /// What the network's pairs are chosen by.
    pub grow: Grow,
    /// Growth ends before the mean weight of the pairs falls under this share of the best weight.
    pub threshold: f64,
    /// Whether any pair that shares a word may join, as in the paper, and not only one that belongs to the event.
    pub any_pair: bool,
    /// The most pairs.
    pub max_pairs: usize,
    /// The most example texts.
    pub examples: usize,
}

impl Default for Growth {
    fn default() -> Self {
        Self { grow: Grow::MiChange, threshold: 0.1, any_pair: false, max_pairs: 12, examples: 3 }
    }
}

impl Growth {
    pub(super) fn validate(&self) -> Result<()> {
        within("max_pairs", self.max_pairs, 1, 200)?;
        require_option((0.0..=1.0).contains(&self.threshold), "threshold", "be from 0 to 1")
    }
}

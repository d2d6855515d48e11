//! What a user can choose.

use serde::{Deserialize, Serialize};

use super::span::{LONGEST, WIDEST};
use crate::base::error::within;
use crate::tasks::lm::check_order;
use crate::text::TextOptions;
use crate::{Error, Result};

/// The usual order of the language model of words.
pub(super) const ORDER: usize = 5;

/// Where the cepts come from, the groups of words that gapped pairs are made of.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize)]
#[serde(rename_all = "lowercase")]
pub enum Cepts {
    /// The connected parts of the links.
    Links,
    /// A factorisation of the posteriors (Goutte, Yamada and Gaussier 2004).
    Factors,
}

/// How the weights are found.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize)]
#[serde(rename_all = "kebab-case")]
pub enum Tuner {
    /// Exact line searches on BLEU (Och 2003).
    Mert,
    /// The gradient of NIST's score of the expected statistics (Simard et al. 2005).
    SmoothNist,
    /// The same with BLEU.
    SmoothBleu,
    /// They keep their first values.
    None,
}

/// Where the probabilities of the pairs come from.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize)]
#[serde(rename_all = "lowercase")]
pub enum Phrases {
    /// The counts of all that the links allow.
    Heuristic,
    /// The counts of those that the decoder uses for the training pairs (Wuebker, Mauser and Ney 2010).
    Forced,
    /// Both.
    Interpolated,
}

/// What a pair is worth in forced alignment, if only the sentence at hand has it.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize)]
#[serde(rename_all = "lowercase")]
pub enum LeaveOut {
    /// `e^-5` for each of its words.
    Length,
    /// `e^-20`.
    Standard,
    /// Its probability in the whole text: nothing is left out.
    None,
}

/// How the alignments of a sentence share its count.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize)]
#[serde(rename_all = "lowercase")]
pub enum Estimate {
    /// The best hundred, equally.
    Count,
    /// The best hundred, by their probabilities.
    Weighted,
    /// All within the beam, by their probabilities.
    Full,
}

/// How the two estimates of a pair are weighed.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize)]
#[serde(rename_all = "lowercase")]
pub enum Interpolation {
    /// With one share for both directions, and the other weights as they were.
    Fixed,
    /// As separate features.
    Features,
}

/// A model of the target words given the whole source sentence (Mauser, Hasan and Ney 2009).
#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize)]
#[serde(rename_all = "lowercase")]
pub enum LexiconKind {
    /// One source word triggers a target word.
    Ibm1,
    /// Two do.
    Triplet,
    /// For each target word, a maxent model of whether it is in the translation.
    Dwl,
}

/// How hard the decoder searches.
#[derive(Clone, Copy, Debug, PartialEq, Serialize, Deserialize)]
#[serde(default)]
pub struct SearchOptions {
    /// The most hypotheses that go on from a stack.
    pub beam: usize,
    /// How far behind the best a hypothesis may be, over the sum of the weights' sizes.
    pub threshold: f32,
    /// The most source words between the end of one phrase and the start of the next.
    pub distortion_limit: usize,
    /// The most translations of one source phrase.
    pub table_limit: usize,
    /// A longer sentence is left out of training, and translated in parts.
    pub max_length: usize,
}

impl Default for SearchOptions {
    fn default() -> Self {
        Self { beam: 20, threshold: 1.5, distortion_limit: 8, table_limit: 20, max_length: 100 }
    }
}

impl SearchOptions {
    /// Fails if one is out of range.
    pub fn validate(&self) -> Result<()> {
        if !(self.threshold > 0.0 && self.threshold.is_finite()) {
            return Err(Error::Option(format!(
                "threshold must be above 0 and finite, not {}",
                self.threshold
            )));
        }
        within("beam", self.beam, 1, 100_000)?;
        within("distortion_limit", self.distortion_limit, 0, LONGEST)?;
        within("table_limit", self.table_limit, 1, 100_000)?;
        within("max_length", self.max_length, 1, LONGEST)
    }
}

/// The options of [`super::Trainer`].
#[derive(Clone, Debug, Serialize, Deserialize)]
#[serde(default)]
pub struct TranslatorOptions {
    /// The most words on a side of a pair.
    pub max_phrase: usize,
    /// The most gaps on a side of a pair.
    pub max_gaps: usize,
    /// What gapped pairs are made of.
    pub cepts: Cepts,
    /// Where the probabilities of the pairs come from.
    pub phrases: Phrases,
    /// How forced alignment leaves a sentence out.
    pub leave_out: LeaveOut,
    /// How it counts.
    pub estimate: Estimate,
    /// Its passes over the text.
    pub passes: usize,
    /// How interpolated phrases weigh its estimates.
    pub interpolation: Interpolation,
    /// The lexicons to add.
    pub lexicons: Vec<LexiconKind>,
    /// The order of the language model of words. There is none if that is given.
    pub order: Option<usize>,
    /// Whether rare and unknown source words are taken apart into known ones.
    pub split_words: bool,
    /// How the weights are found.
    pub tune: Tuner,
    /// The most times that the weights are tuned on new translations.
    pub rounds: usize,
    /// Decides the word classes, what is held out, and the samples of `mert`.
    pub seed: u64,
    /// How the decoder searches, in tuning and by default afterwards.
    #[serde(flatten)]
    pub search: SearchOptions,
    /// How lines are split.
    #[serde(flatten)]
    pub text: TextOptions,
}

impl Default for TranslatorOptions {
    fn default() -> Self {
        Self {
            max_phrase: 7,
            max_gaps: 0,
            cepts: Cepts::Links,
            phrases: Phrases::Heuristic,
            leave_out: LeaveOut::Length,
            estimate: Estimate::Count,
            passes: 1,
            interpolation: Interpolation::Fixed,
            lexicons: vec![LexiconKind::Triplet, LexiconKind::Dwl],
            order: Some(ORDER),
            split_words: true,
            tune: Tuner::SmoothBleu,
            rounds: 6,
            seed: 0,
            search: SearchOptions::default(),
            text: TextOptions::default(),
        }
    }
}

impl TranslatorOptions {
    /// Fails if one is out of range.
    pub fn validate(&self) -> Result<()> {
        within("max_phrase", self.max_phrase, 1, WIDEST)?;
        within("max_gaps", self.max_gaps, 0, WIDEST - 2)?;
        within("passes", self.passes, 1, 100)?;
        within("rounds", self.rounds, 1, 1000)?;
        self.order.map_or(Ok(()), check_order)?;
        self.search.validate()
    }
}

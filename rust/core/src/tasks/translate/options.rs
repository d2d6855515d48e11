//! The options of training and of the search.

use serde::{Deserialize, Serialize};

use super::span::{MAX_PHRASE_WIDTH, MAX_SOURCE_WORDS};
use crate::Result;
use crate::base::error::{require_option, within};
use crate::learn::language_model::check_order;
use crate::text::TextOptions;

/// The default order of the language model of words.
pub(super) const DEFAULT_ORDER: usize = 5;

/// Where cepts come from. They are the groups of words of which phrase pairs with gaps are made.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize)]
#[serde(rename_all = "lowercase")]
pub enum Cepts {
    /// The connected components of the word alignment.
    Links,
    /// A factorisation of the links' posteriors (Goutte, Yamada and Gaussier 2004).
    Factors,
}

/// Which contiguous phrase pairs are extracted. Those with gaps are always unions of cepts.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize)]
#[serde(rename_all = "lowercase")]
pub enum Library {
    /// All that are consistent with the word alignment (Och et al. 1999).
    Consistent,
    /// Only unions of cepts (Simard et al. 2005).
    Cepts,
}

/// Which scores a phrase pair has.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize)]
#[serde(rename_all = "lowercase")]
pub enum PhraseScores {
    /// Smoothed probabilities, lexical weights, and features for rare pairs and unlinked words.
    Smoothed,
    /// Relative frequencies and lexical weights (Koehn, Och and Marcu 2003).
    Plain,
}

/// How the weights of the features are tuned.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize)]
#[serde(rename_all = "kebab-case")]
pub enum Tuner {
    /// Exact line searches on BLEU (Och 2003).
    Mert,
    /// Gradient ascent on the NIST score of the expected matches and lengths (Simard et al. 2005).
    SmoothNist,
    /// The same with BLEU.
    SmoothBleu,
    /// The weights keep their initial values.
    None,
}

/// Where the probabilities of the phrase pairs come from.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize)]
#[serde(rename_all = "lowercase")]
pub enum Phrases {
    /// The counts of all the phrase pairs that are consistent with the word alignment.
    Heuristic,
    /// The counts of the pairs that forced alignment uses (Wuebker, Mauser and Ney 2010).
    Forced,
    /// A log-linear interpolation of both.
    Interpolated,
}

/// The probability in forced alignment of a phrase pair that only the left-out sentence has.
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

/// Which forced alignments of a sentence are counted, and how they share its count.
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

/// How the heuristic and the forced probabilities of a phrase pair are combined.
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
    /// Two source words trigger a target word.
    Triplet,
    /// The discriminative word lexicon: for each target word, a maxent model of whether the translation has
    /// it.
    Dwl,
}

/// How hard the decoder searches.
#[derive(Clone, Copy, Debug, PartialEq, Serialize, Deserialize)]
#[serde(default)]
pub struct SearchOptions {
    /// The most hypotheses of a stack that survive histogram pruning.
    pub beam: usize,
    /// How far below the best of its stack a hypothesis may score, in units of the weights' L1 norm.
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
    /// Fails if an option is out of range.
    pub fn validate(&self) -> Result<()> {
        let is_positive = self.threshold > 0.0 && self.threshold.is_finite();
        require_option(is_positive, "threshold", &format!("be above 0 and finite, not {}", self.threshold))?;
        within("beam", self.beam, 1, 100_000)?;
        within("distortion_limit", self.distortion_limit, 0, MAX_SOURCE_WORDS)?;
        within("table_limit", self.table_limit, 1, 100_000)?;
        within("max_length", self.max_length, 1, MAX_SOURCE_WORDS)
    }
}

/// The options of [`super::Trainer`].
#[derive(Clone, Debug, Serialize, Deserialize)]
#[serde(default)]
pub struct TranslatorOptions {
    /// The most words on a side of a phrase pair.
    pub max_phrase: usize,
    /// The most gaps on a side of a phrase pair.
    pub max_gaps: usize,
    /// Where cepts come from.
    pub cepts: Cepts,
    /// The most cepts in a union.
    pub max_cepts: usize,
    /// Which contiguous pairs are extracted.
    pub library: Library,
    /// Which scores a pair has.
    pub phrase_scores: PhraseScores,
    /// Whether each pair has probabilities of its orientations, beside the cost of distortion.
    pub lexicalised_reordering: bool,
    /// Whether there are language models of classes and of bilingual tokens, beside that of words.
    pub extra_lms: bool,
    /// Where the probabilities of the phrase pairs come from.
    pub phrases: Phrases,
    /// How forced alignment leaves a sentence out.
    pub leave_out: LeaveOut,
    /// Which forced alignments are counted, and how.
    pub estimate: Estimate,
    /// The passes of forced alignment over the text.
    pub passes: usize,
    /// How interpolation combines the heuristic and the forced probabilities.
    pub interpolation: Interpolation,
    /// The lexicons to add.
    pub lexicons: Vec<LexiconKind>,
    /// Whether the discriminative lexicon sees pairs of neighbouring source words, beside single words.
    pub dwl_bigrams: bool,
    /// The order of the language model of words. It is `None` if the user supplies that model.
    pub order: Option<usize>,
    /// Whether rare and unknown source words are split into known ones.
    pub split_words: bool,
    /// How the weights of the features are tuned.
    pub tune: Tuner,
    /// The most rounds of tuning, each of which translates the development set anew.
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
            max_cepts: 2,
            library: Library::Consistent,
            phrase_scores: PhraseScores::Smoothed,
            lexicalised_reordering: true,
            extra_lms: true,
            phrases: Phrases::Heuristic,
            leave_out: LeaveOut::Length,
            estimate: Estimate::Count,
            passes: 1,
            interpolation: Interpolation::Fixed,
            lexicons: vec![LexiconKind::Triplet, LexiconKind::Dwl],
            dwl_bigrams: true,
            order: Some(DEFAULT_ORDER),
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
    /// Fails if an option is out of range.
    pub fn validate(&self) -> Result<()> {
        within("max_phrase", self.max_phrase, 1, MAX_PHRASE_WIDTH)?;
        within("max_gaps", self.max_gaps, 0, MAX_PHRASE_WIDTH - 2)?;
        within("max_cepts", self.max_cepts, 1, MAX_PHRASE_WIDTH)?;
        within("passes", self.passes, 1, 100)?;
        within("rounds", self.rounds, 1, 1000)?;
        self.order.map_or(Ok(()), check_order)?;
        self.search.validate()
    }

    /// Whether any phrase pairs are made of cepts.
    pub(super) fn uses_cepts(&self) -> bool {
        self.max_gaps > 0 || self.library == Library::Cepts
    }
}

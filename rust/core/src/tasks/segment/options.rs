//! The options of training a segmenter.

use serde::{Deserialize, Serialize};

use crate::Result;
use crate::base::error::require_option;
use crate::learn::crf::{Algorithm, CrfOptions};

/// How words are found.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize)]
#[serde(rename_all = "lowercase")]
pub enum Method {
    /// By a CRF that labels characters.
    Crf,
    /// By a bigram model of known words.
    Word,
}

/// How raw text is learned from.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize)]
#[serde(rename_all = "kebab-case")]
pub enum UnlabelledMethod {
    /// The CRF and the word model train on each other's confident output.
    CoTraining,
    /// The CRF trains on its own output.
    SelfTraining,
}

/// How marked-up text is learned from.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize)]
#[serde(rename_all = "lowercase")]
pub enum PartialMethod {
    /// Its boundaries are partial labels.
    Labels,
    /// The base model segments it within its boundaries, and the result is taken for the truth.
    Decoding,
}

/// How marked-up text of another domain is kept from biasing the model.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize)]
#[serde(rename_all = "lowercase")]
pub enum Adapt {
    /// Held-out text chooses between `None`, `Easy`, and leaving the marked-up text out.
    Auto,
    /// The texts are simply trained on together.
    None,
    /// The marginals of the CRFs with and without the marked-up text are interpolated.
    Interpolate,
    /// Each feature has a copy for the segmented text alone (Daumé 2007).
    Easy,
}

/// The options of [`super::SegmenterTrainer`].
#[derive(Clone, Debug, Serialize, Deserialize)]
#[serde(default)]
pub struct SegmenterOptions {
    /// How words are found.
    pub method: Method,
    /// Whether numbers, words in an alphabet with case, and URLs are never cut.
    pub keep_whole: bool,
    /// Whether the CRF has features from words.
    pub word_features: bool,
    /// See [`CrfOptions`].
    pub algorithm: Algorithm,
    /// See [`CrfOptions`].
    pub c1: f64,
    /// See [`CrfOptions`].
    pub c2: f64,
    /// See [`CrfOptions`].
    pub max_iterations: Option<usize>,
    /// How raw text is learned from.
    pub unlabelled_method: UnlabelledMethod,
    /// The rounds of co-training.
    pub rounds: usize,
    /// Whether the final CRF has features from the raw text: the words found there, and the variety of each
    /// string's neighbours.
    pub raw_features: bool,
    /// Whether the final CRF trains on the guessed segmentation of the raw text too.
    pub train_on_raw: bool,
    /// How marked-up text is learned from.
    pub partial_method: PartialMethod,
    /// The share of the marked-up sentences to keep: those whose boundaries the base model misses most.
    pub select: f64,
    /// The weight of each kept sentence. By default they together weigh as much as the segmented text.
    pub partial_weight: Option<f32>,
    /// Whether the text of a link is one word, unless it is a phrase of known ones. By default held-out text
    /// decides.
    pub link_words: Option<bool>,
    /// See [`Adapt`].
    pub adapt: Adapt,
    /// See [`CrfOptions`].
    pub seed: u64,
}

impl Default for SegmenterOptions {
    fn default() -> Self {
        Self {
            method: Method::Crf,
            keep_whole: true,
            word_features: true,
            algorithm: Algorithm::Sgd,
            c1: 0.05,
            c2: 0.1,
            max_iterations: None,
            unlabelled_method: UnlabelledMethod::SelfTraining,
            rounds: 4,
            raw_features: true,
            train_on_raw: false,
            partial_method: PartialMethod::Labels,
            select: 0.5,
            partial_weight: None,
            link_words: None,
            adapt: Adapt::Auto,
            seed: 0,
        }
    }
}

impl SegmenterOptions {
    /// Fails if an option is out of range.
    pub(super) fn validate(&self) -> Result<()> {
        self.crf().validate()?;
        let select = self.select;
        require_option(
            select > 0.0 && select <= 1.0,
            "select",
            &format!("be above 0 and at most 1, not {select}"),
        )?;
        let weight_fits = self.partial_weight.is_none_or(|weight| (1e-6..=1e6).contains(&weight));
        require_option(weight_fits, "partial_weight", "be from 1e-6 to 1e6")
    }

    pub(super) fn crf(&self) -> CrfOptions {
        let Self { algorithm, c1, c2, max_iterations, seed, .. } = *self;
        CrfOptions { algorithm, c1, c2, max_iterations, seed, ..CrfOptions::default() }
    }
}

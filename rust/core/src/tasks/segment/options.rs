//! What a user can choose when training a segmenter.

use serde::{Deserialize, Serialize};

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
    /// The two methods teach each other.
    CoTraining,
    /// The CRF trains on its own output.
    SelfTraining,
}

/// How marked-up text is learned from.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize)]
#[serde(rename_all = "lowercase")]
pub enum PartialMethod {
    /// As partial labels.
    Labels,
    /// It is segmented within its boundaries, and that is taken for the truth.
    Decoding,
}

/// How marked-up text of another domain is kept from biasing the model.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize)]
#[serde(rename_all = "lowercase")]
pub enum Adapt {
    /// It is not.
    None,
    /// The marginals of the CRFs with and without it are mixed.
    Interpolate,
    /// Each feature has a copy for the segmented text alone (Daumé 2007).
    Easy,
}

/// The options of [`super::SegmenterTrainer`].
#[derive(Clone, Debug, Serialize, Deserialize)]
#[serde(default)]
pub struct SegmenterOptions {
    /// The method.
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
    /// For raw text.
    pub unlabelled_method: UnlabelledMethod,
    /// The rounds of co-training.
    pub rounds: usize,
    /// For marked-up text.
    pub partial_method: PartialMethod,
    /// The share of its sentences to keep: those whose boundaries the base model misses most.
    pub select: f64,
    /// How much each of those counts; by default, so that all together count as the segmented text does.
    pub partial_weight: Option<f32>,
    /// Whether the text of a link is one word, unless it is a phrase of known ones.
    pub link_words: bool,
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
            unlabelled_method: UnlabelledMethod::CoTraining,
            rounds: 4,
            partial_method: PartialMethod::Labels,
            select: 0.5,
            partial_weight: None,
            link_words: true,
            adapt: Adapt::None,
            seed: 0,
        }
    }
}

impl SegmenterOptions {
    pub(super) fn crf(&self) -> CrfOptions {
        let Self { algorithm, c1, c2, max_iterations, seed, .. } = *self;
        CrfOptions { algorithm, c1, c2, max_iterations, seed, ..CrfOptions::default() }
    }
}

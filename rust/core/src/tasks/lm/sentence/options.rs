//! The options of training a whole-sentence model.

use serde::{Deserialize, Serialize};

use crate::Result;
use crate::base::error::{require_option, within};

/// A family of features.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize)]
#[serde(rename_all = "lowercase")]
pub enum FeatureKind {
    /// Word n-grams.
    Ngram,
    /// Word n-grams with a gap.
    Skip,
    /// N-grams of word classes.
    Class,
    /// A word that the sentence has had before.
    Repeat,
    /// The number of words.
    Length,
    /// The sequence, the set and the trigrams of chunk types.
    Chunk,
    /// A function of the user's.
    Function,
}

/// How sentences are drawn from a model whose normaliser is unknown.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize)]
#[serde(rename_all = "lowercase")]
pub enum SamplingMethod {
    /// Importance sampling, which weights the base model's sentences.
    Importance,
    /// A chain that proposes whole sentences of the base model.
    Independence,
    /// A chain that proposes one word at a time.
    Metropolis,
    /// A chain that draws one word at a time from the whole vocabulary.
    Gibbs,
}

/// The options of [`super::SentenceModel::train`].
#[derive(Clone, Debug, Serialize, Deserialize)]
#[serde(default)]
pub struct SentenceOptions {
    /// The families that features are chosen from.
    pub features: Vec<FeatureKind>,
    /// The least `|z|` of a chosen feature.
    pub threshold: f64,
    /// The most features to choose.
    pub max_features: usize,
    /// How often to choose features and fit the weights.
    pub rounds: usize,
    /// The sampler.
    pub sampler: SamplingMethod,
    /// The sentences in a sample; by default, their number depends on the text and the sampler.
    pub samples: Option<usize>,
    /// One over the variance of the Gaussian prior; by default, what suits the development text.
    pub strength: Option<f64>,
    /// Decides the samples and the classes.
    pub seed: u64,
}

impl Default for SentenceOptions {
    fn default() -> Self {
        Self {
            features: vec![
                FeatureKind::Ngram,
                FeatureKind::Skip,
                FeatureKind::Class,
                FeatureKind::Repeat,
                FeatureKind::Length,
            ],
            threshold: 2.0,
            max_features: 200_000,
            rounds: 1,
            sampler: SamplingMethod::Importance,
            samples: None,
            strength: None,
            seed: 0,
        }
    }
}

impl SentenceOptions {
    /// Fails if an option is out of range.
    pub fn validate(&self) -> Result<()> {
        let threshold = self.threshold;
        require_option(threshold >= 0.0, "threshold", &format!("be at least 0, not {threshold}"))?;
        if let Some(strength) = self.strength {
            let must = format!("be from 1e-9 to 1e9, not {strength}");
            require_option((1e-9..=1e9).contains(&strength), "strength", &must)?;
        }
        if let Some(samples) = self.samples {
            let must = format!("be from 100 to 2^31 sentences, not {samples}");
            require_option((100..=1 << 31).contains(&samples), "samples", &must)?;
        }
        within("rounds", self.rounds, 1, 100)
    }
}

//! What a user can choose when training a classifier or a regressor.

use serde::{Deserialize, Serialize};

use crate::Result;
use crate::base::error::{option, require, within};
use crate::learn::maxent::{MaxentOptions, Pairs, Prior};
use crate::learn::rules::{ListOptions, PerceptronOptions};
use crate::text::features::{Features, Template, Weighting};
use crate::text::{TextOptions, Tokenize};

const MAX_NGRAMS: usize = 12;
/// With fewer texts than this, words are too sparse alone, and their n-grams of characters are features too.
const MIN_TEXTS_FOR_WORDS_ALONE: usize = 5000;
/// The same for several labels, each of which is learned alone, from a small share of the texts.
const MIN_MULTILABEL_TEXTS_FOR_WORDS_ALONE: usize = 100_000;
const CHAR_NGRAMS: usize = 4;

/// A way to learn, with its options.
#[derive(Clone, Debug, Serialize, Deserialize)]
#[serde(tag = "method", rename_all = "kebab-case")]
pub enum Method {
    /// Maximum entropy.
    Maxent(MaxentOptions),
    /// A decision list, or transformation-based rules.
    DecisionList(ListOptions),
    /// The averaged perceptron.
    Perceptron(PerceptronOptions),
    /// Ridge regression.
    Regression(RegressionOptions),
}

/// The options of ridge regression, which mean what they do in [`MaxentOptions`].
#[derive(Clone, Debug, Serialize, Deserialize)]
#[serde(default)]
pub struct RegressionOptions {
    /// The factor of the penalty.
    pub strength: Option<f64>,
    /// A share of the scores' variance.
    pub tolerance: f64,
    /// The most passes.
    pub max_iterations: usize,
    /// Decides the order of updates and the held-out data.
    pub seed: u64,
}

impl Default for RegressionOptions {
    fn default() -> Self {
        let MaxentOptions { strength, tolerance, max_iterations, seed, .. } = MaxentOptions::default();
        Self { strength, tolerance, max_iterations, seed }
    }
}

impl RegressionOptions {
    /// The same options for the dual solver.
    pub(super) fn for_solver(&self) -> MaxentOptions {
        let Self { strength, tolerance, max_iterations, seed } = *self;
        MaxentOptions {
            strength,
            tolerance,
            max_iterations,
            seed,
            pairs: Pairs::All,
            ..MaxentOptions::default()
        }
    }
}

/// The options of [`super::Classifier::train`]. An option that is `None` follows from the others.
#[derive(Clone, Debug, Serialize, Deserialize)]
#[serde(default)]
pub struct ClassifierOptions {
    /// The method.
    pub learning: Method,
    /// Which features a text has.
    pub features: Features,
    /// The longest n-grams, by default 2 words or 4 characters; or the most slots in a conjunction, by default all.
    pub ngrams: Option<usize>,
    /// The longest n-grams of characters within words. By default 4 for few texts, and otherwise none.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub char_ngrams: Option<usize>,
    /// By default tf-idf for texts, unless the model is meant to be small.
    pub weighting: Option<Weighting>,
    /// How many texts must have a feature. By default 2 for words, and otherwise 1.
    pub min_count: Option<usize>,
    /// See [`TextOptions::lowercase`].
    pub lowercase: bool,
    /// See [`TextOptions::tokenize`].
    pub tokenize: Tokenize,
    /// Factors a maxent model's labels through this many groups.
    pub groups: Option<usize>,
    /// Whether to scale a maxent model's scores on held-out data, and to choose the thresholds of several labels
    /// there. By default, where the strength is chosen there too, and for several labels.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub calibrate: Option<bool>,
    /// The most bytes that the model's file may have.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub max_size: Option<usize>,
}

impl Default for ClassifierOptions {
    fn default() -> Self {
        Self {
            learning: Method::Maxent(MaxentOptions::default()),
            features: Features::Text,
            ngrams: None,
            char_ngrams: None,
            weighting: None,
            min_count: None,
            lowercase: true,
            tokenize: Tokenize::Words,
            groups: None,
            calibrate: None,
            max_size: None,
        }
    }
}

impl ClassifierOptions {
    /// Fails if an option is out of range, or contradicts another.
    pub fn validate(&self) -> Result<()> {
        within("ngrams", self.ngrams.unwrap_or(1), 1, MAX_NGRAMS)?;
        within("char_ngrams", self.char_ngrams.unwrap_or(0), 0, MAX_NGRAMS)?;
        require(
            self.char_ngrams != Some(1),
            &format!("{} must be 2 or more, or 0 for none", option("char_ngrams")),
        )?;
        let is_maxent = matches!(self.learning, Method::Maxent(_));
        require(
            is_maxent || self.groups.is_none(),
            &format!("only maxent can factor its labels through {}", option("groups")),
        )?;
        require(
            is_maxent || self.calibrate.is_none(),
            &format!("only maxent takes {}", option("calibrate")),
        )?;
        match &self.learning {
            Method::Maxent(options) => options.validate(),
            Method::DecisionList(options) => options.validate(),
            Method::Perceptron(options) => options.validate(),
            Method::Regression(options) => options.for_solver().validate(),
        }
    }

    /// The template, the weighting and the least count of a feature, for training on so many `texts`.
    pub(super) fn extraction(&self, texts: usize, is_multilabel: bool) -> (Template, Weighting, usize) {
        let has_words = matches!(self.features, Features::Text | Features::Ngrams);
        let ngrams = self.ngrams.unwrap_or(match self.features {
            Features::Text | Features::Ngrams => 2,
            Features::Chars => CHAR_NGRAMS,
            _ => MAX_NGRAMS,
        });
        let is_sparse = match &self.learning {
            Method::Maxent(options) => !matches!(options.prior, Prior::Gaussian | Prior::None),
            Method::DecisionList(_) => true,
            Method::Perceptron(_) | Method::Regression(_) => false,
        };
        let weighting = self.weighting.unwrap_or(match self.features {
            Features::Values => Weighting::Count,
            Features::Columns | Features::Context => Weighting::Binary,
            _ if is_sparse => Weighting::Binary,
            _ => Weighting::Tfidf,
        });
        // With few texts, most of what is known about a label has been seen once.
        let has_rare_features = !matches!(self.features, Features::Columns | Features::Values);
        let min_count = self.min_count.unwrap_or(if has_rare_features && texts >= 1000 { 2 } else { 1 });
        let needs_subwords = self.features == Features::Text
            && self.tokenize != Tokenize::Chars
            && weighting == Weighting::Tfidf
            && texts
                < if is_multilabel {
                    MIN_MULTILABEL_TEXTS_FOR_WORDS_ALONE
                } else {
                    MIN_TEXTS_FOR_WORDS_ALONE
                };
        let char_ngrams =
            self.char_ngrams.filter(|_| has_words).unwrap_or(if needs_subwords { CHAR_NGRAMS } else { 0 });
        let text = TextOptions::new(self.tokenize, self.lowercase);
        (Template { features: self.features, ngrams, char_ngrams, text }, weighting, min_count)
    }
}

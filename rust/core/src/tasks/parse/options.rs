//! The options for training a parser, and the limits that follow from them.

use serde::{Deserialize, Serialize};

use super::{MAX_CHART_WORDS, Request};
use crate::Result;
use crate::base::error::{option, require, require_option};

/// The longest sentence for induction. Sums over longer sentences could leave the range of floating point.
const MAX_INDUCTION_WORDS: usize = 150;

/// A model of trees.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, Serialize, Deserialize)]
#[serde(rename_all = "lowercase")]
pub enum ModelKind {
    /// Grammatical bigrams: the probability of a dependent word, given its head and side.
    Bigram,
    /// The dependency model with valence: tags, distances and decisions to stop.
    Valence,
    /// Weighted features of links and siblings. This model also predicts relations.
    #[default]
    Discriminative,
}

/// The options of [`super::Parser::train`].
#[derive(Clone, Copy, Debug, Default, Serialize, Deserialize)]
#[serde(default)]
pub struct ParserOptions {
    /// The model.
    pub model: ModelKind,
    /// The number of passes of EM, or of the discriminative learner.
    pub iterations: Option<usize>,
    /// Longer sentences are skipped.
    pub max_length: Option<usize>,
    /// The number of words that the bigram model tells apart.
    pub vocab_size: Option<usize>,
    /// The bigram model takes a rarer word for the unknown word.
    pub min_count: Option<u64>,
    /// The seed for the order of the examples and for clustering words.
    pub seed: u64,
}

/// The options whose defaults depend on the model, with those defaults filled in.
pub struct Limits {
    /// Longer sentences are skipped.
    pub max_length: usize,
    /// The number of passes over the sentences.
    pub passes: usize,
}

impl ParserOptions {
    pub(super) const DEFAULT_VOCAB_SIZE: usize = 10_000;

    /// The limits for learning from trees, or for induction if not `has_trees`. Fails if the options do not suit that.
    pub fn resolve(&self, has_trees: bool) -> Result<Limits> {
        let is_discriminative = self.model == ModelKind::Discriminative;
        require(
            has_trees || !is_discriminative,
            "the discriminative model needs trees; induce bigram or valence",
        )?;
        let length_limit = if has_trees { MAX_CHART_WORDS } else { MAX_INDUCTION_WORDS };
        require_option(
            self.max_length.is_none_or(|length| length <= length_limit),
            "max_length",
            &format!("be at most {length_limit}"),
        )?;
        require(
            self.iterations.is_none() || !has_trees || is_discriminative,
            &format!(
                "this model only counts its trees, so it has no iterations; leave out {}",
                option("iterations")
            ),
        )?;
        require(
            self.vocab_size.is_none() || self.model == ModelKind::Bigram,
            &format!("only the bigram model has a vocabulary size; leave out {}", option("vocab_size")),
        )?;
        require(
            self.min_count.is_none() || self.model == ModelKind::Bigram,
            &format!("only the bigram model has a minimum count; leave out {}", option("min_count")),
        )?;
        require_option(
            self.vocab_size.is_none_or(|size| size <= if has_trees { 1 << 24 } else { 50_000 }),
            "vocab_size",
            "be at most 50,000 for induction, and 2^24 for trees",
        )?;
        let defaults = match self.model {
            _ if has_trees => Limits { max_length: Request::MAX_LENGTH, passes: 8 },
            ModelKind::Bigram => Limits { max_length: 40, passes: 10 },
            _ => Limits { max_length: 30, passes: 20 },
        };
        Ok(Limits {
            max_length: self.max_length.unwrap_or(defaults.max_length),
            passes: self.iterations.unwrap_or(defaults.passes),
        })
    }
}

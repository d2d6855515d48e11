//! Which features a translator has, and in what order.
//!
//! The feature vector holds the four fixed features, the language models, the phrase table's scores, the
//! orientations and the lexicons. A phrase pair's row of values holds its scores, its orientations, and each
//! language model's score of its target without context.

use serde::{Deserialize, Serialize};

use crate::tasks::translate::{LexiconKind, MAX_LANGUAGE_MODELS};
use crate::{Error, Result};

/// The feature that is minus the number of target words.
pub const WORD_PENALTY: usize = 0;
/// The feature that is the number of phrase pairs.
pub const PHRASE_PENALTY: usize = 1;
/// The feature that is -100 for each copied word. Its weight is not tuned.
pub const UNKNOWN_WORD_PENALTY: usize = 2;
/// The feature that is minus the number of source words jumped over.
pub const DISTORTION: usize = 3;
/// The number of the features above, which every translator has. The first language model comes next.
pub const FIXED_FEATURES: usize = 4;

/// The kind of lexicalised reordering model.
#[derive(Clone, Copy, Debug, Serialize, Deserialize)]
pub struct Reordering {
    /// The column of each `Orientation` among the scores of one direction. Orientations may share a column.
    pub columns: [u8; 4],
    /// Whether the model scores the `BACKWARD` direction, and whether the `FORWARD` one.
    #[serde(rename = "ways")]
    pub directions: [bool; 2],
    /// Whether two phrases with only covered words between them count as adjacent.
    #[serde(rename = "blocks")]
    pub hierarchical: bool,
}

impl Reordering {
    /// The model that training estimates: four orientations in both directions.
    pub const TRAINED: Self = Self { columns: [0, 1, 2, 3], directions: [true; 2], hierarchical: true };

    pub fn scores_per_direction(self) -> usize {
        usize::from(self.columns.into_iter().max().unwrap_or(0)) + 1
    }

    fn score_count(self) -> usize {
        self.scores_per_direction() * self.directions.into_iter().filter(|&is_scored| is_scored).count()
    }
}

/// What one language model is a model of. JSON holds it as an array of its two fields.
#[derive(Clone, Debug, Serialize, Deserialize)]
#[serde(from = "(String, bool)", into = "(String, bool)")]
pub struct LanguageModelRole {
    pub name: String,
    /// Whether it sees the target words themselves, and not classes or another factor.
    pub sees_words: bool,
}

impl From<(String, bool)> for LanguageModelRole {
    fn from((name, sees_words): (String, bool)) -> Self {
        Self { name, sees_words }
    }
}

impl From<LanguageModelRole> for (String, bool) {
    fn from(role: LanguageModelRole) -> Self {
        (role.name, role.sees_words)
    }
}

/// The features of a translator, beyond the fixed ones.
#[derive(Clone, Debug, Default, Serialize, Deserialize)]
pub struct FeatureLayout {
    pub models: Vec<LanguageModelRole>,
    /// The names of the phrase table's scores.
    pub columns: Vec<String>,
    pub reordering: Option<Reordering>,
    #[serde(default)]
    pub lexicons: Vec<LexiconKind>,
}

impl FeatureLayout {
    /// The number of reordering scores of a phrase pair.
    pub fn reordering_scores(&self) -> usize {
        self.reordering.map_or(0, Reordering::score_count)
    }

    /// The number of values in a phrase pair's row.
    pub fn row_width(&self) -> usize {
        self.columns.len() + self.reordering_scores() + self.models.len()
    }

    /// The feature of the phrase table's first score.
    pub fn first_table_feature(&self) -> usize {
        FIXED_FEATURES + self.models.len()
    }

    /// The first feature of the first lexicon.
    pub fn first_lexicon_feature(&self) -> usize {
        FIXED_FEATURES + self.row_width()
    }

    /// Which of the phrase table's scores has this name.
    pub fn column(&self, name: &str) -> Option<usize> {
        self.columns.iter().position(|column| column == name)
    }

    /// The feature of the phrase table's score with this name.
    pub fn feature_of_column(&self, name: &str) -> Option<usize> {
        Some(self.first_table_feature() + self.column(name)?)
    }

    /// Fails unless `weights` has a finite number for each feature.
    pub fn validate(&self, weights: &[f32]) -> Result<()> {
        if self.models.len() > MAX_LANGUAGE_MODELS {
            return Err(Error::Model(format!(
                "a translator has at most {MAX_LANGUAGE_MODELS} language models"
            )));
        }
        let lexicon_features: usize = self.lexicons.iter().map(|kind| kind.initial_weights().len()).sum();
        if weights.len() != self.first_lexicon_feature() + lexicon_features || self.columns.is_empty() {
            return Err(Error::Model("the weights do not match the features".into()));
        }
        if !weights.iter().all(|weight| weight.is_finite()) {
            return Err(Error::Model("a weight is not a finite number".into()));
        }
        Ok(())
    }
}

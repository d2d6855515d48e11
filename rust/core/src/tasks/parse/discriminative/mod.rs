//! The discriminative parser, in three stages of hashed features.
//!
//! The *pruner* finds a few likely heads for each word independently. The *tree scorer* scores trees of those
//! candidates by their links and adjacent siblings (`McDonald` and Pereira 2006), and sees the pruner's
//! guesses at each word's head and dependents (Martins et al. 2008). Its best tree may then get
//! [`crossing`] links. The *labeller* names the relations.

mod crossing;
mod features;
mod stages;
mod train;

use serde::{Deserialize, Serialize};

pub use stages::SentenceState;
pub use train::{ByTagSource, Example, FOLDS, MAX_RELATIONS, TaggedWords};

use super::chart::{Chart, ROOT};
use super::semiring::{Log, Viterbi};
use super::treebank::Symbol;
use super::weights::QuantizedWeights;
use super::words::Word;
use crate::Result;
use crate::base::runtime::cpu::dispatch;
use crate::base::store::{Contents, ModelFile};
use stages::{Candidates, StageTemplates, WeightedTriples};

// The names of the stages' arrays in a model file.
const PRUNER: &str = "rough";
const TREE_SCORER: &str = "fine";
const LABELLER: &str = "relations";

/// What a model file's description holds about the stages.
#[derive(Clone, Serialize, Deserialize)]
pub struct Settings {
    templates: StageTemplates,
    /// The factor that calibrates the scores of trees as log probabilities.
    scale: f32,
    /// Where each relation may be predicted.
    #[serde(rename = "places")]
    relation_uses: Vec<RelationUse>,
    /// Whether links may cross, as some did in training.
    #[serde(default, skip_serializing_if = "std::ops::Not::not")]
    crosses: bool,
}

/// Where a relation occurs in the training trees. In JSON it is a list of its two fields.
#[derive(Clone, Copy, Default, Serialize, Deserialize)]
#[serde(from = "[bool; 2]", into = "[bool; 2]")]
struct RelationUse {
    below_word: bool,
    at_root: bool,
}

impl From<[bool; 2]> for RelationUse {
    fn from([below_word, at_root]: [bool; 2]) -> Self {
        Self { below_word, at_root }
    }
}

impl From<RelationUse> for [bool; 2] {
    fn from(uses: RelationUse) -> Self {
        [uses.below_word, uses.at_root]
    }
}

/// The weights of the stages.
pub struct Discriminative {
    pub settings: Settings,
    pruner: QuantizedWeights,
    tree_scorer: QuantizedWeights,
    labeller: QuantizedWeights,
}

impl Discriminative {
    /// Starts a sentence, prunes its heads, and prepares for the tree scorer.
    #[inline(always)]
    fn prune(&self, words: &[Word], tags: &[Symbol], state: &mut SentenceState) -> Candidates {
        state.tokens.set(words, tags);
        let candidates = state.candidates(&self.settings.templates, &self.pruner);
        state.start_tree_scoring(&self.settings.templates, &candidates);
        candidates
    }

    /// The best tree.
    pub fn best(
        &self,
        words: &[Word],
        tags: &[Symbol],
        state: &mut SentenceState,
        chart: &mut Chart<Viterbi>,
    ) -> Vec<usize> {
        let candidates = dispatch(
            #[inline(always)]
            || {
                let candidates = self.prune(words, tags, state);
                state.fill(&self.settings.templates, &self.tree_scorer, 1.0, &candidates, |_, _| 0.0, chart);
                candidates
            },
        );
        let mut heads = chart.best(&WeightedTriples { state, weights: &self.tree_scorer, scale: 1.0 });
        if self.settings.crosses {
            state.climb(&self.settings.templates, &self.tree_scorer, &candidates, &mut heads);
        }
        heads
    }

    /// Leaves the posteriors of all links in `chart`.
    pub fn posteriors(
        &self,
        words: &[Word],
        tags: &[Symbol],
        state: &mut SentenceState,
        chart: &mut Chart<Log>,
    ) {
        let candidates = self.prune(words, tags, state);
        let Settings { templates, scale, .. } = &self.settings;
        state.fill(templates, &self.tree_scorer, *scale, &candidates, |_, _| 0.0, chart);
        chart.inside_outside(&WeightedTriples { state, weights: &self.tree_scorer, scale: *scale });
    }

    /// The relation of each word in a tree over the sentence that `state` was last used for. A word has
    /// `None` if no relation of the training trees may stand there.
    pub fn relations(&self, heads: &[usize], state: &mut SentenceState) -> Vec<Option<usize>> {
        let Settings { templates, relation_uses, .. } = &self.settings;
        let mut scores = vec![0.0; relation_uses.len().next_multiple_of(8)];
        let mut relations = Vec::new();
        dispatch(
            #[inline(always)]
            || {
                state.start_relations(templates, heads);
                for word in 0..heads.len() {
                    state.score_relations(templates, &self.labeller, heads, word, &mut scores);
                    let allowed = (0..relation_uses.len()).filter(|&relation| {
                        if heads[word] == ROOT {
                            relation_uses[relation].at_root
                        } else {
                            relation_uses[relation].below_word
                        }
                    });
                    relations.push(allowed.reduce(|best, relation| {
                        if scores[relation] > scores[best] { relation } else { best }
                    }));
                }
            },
        );
        relations
    }

    pub fn parameters(&self) -> usize {
        self.pruner.parameters() + self.tree_scorer.parameters() + self.labeller.parameters()
    }

    pub fn write<'a>(&'a self, contents: &mut Contents<'a>) {
        self.pruner.write(PRUNER, contents);
        self.tree_scorer.write(TREE_SCORER, contents);
        self.labeller.write(LABELLER, contents);
    }

    pub fn read(settings: Settings, file: &ModelFile) -> Result<Self> {
        Ok(Self {
            settings,
            pruner: QuantizedWeights::read(PRUNER, file)?,
            tree_scorer: QuantizedWeights::read(TREE_SCORER, file)?,
            labeller: QuantizedWeights::read(LABELLER, file)?,
        })
    }
}

//! The lattice of all the ways in which a source sentence can have come from a target sentence.
//!
//! In the generative story, each target word becomes a source word (a *substitution*) or nothing (a
//! *deletion*), source words arise from the null token (an *insertion*), and adjacent words may be *swapped*.
//! At most two words in a row are deleted. A swap has a fixed probability, which EM does not estimate.
//!
//! The lattice has four nodes for each source position `j`. Where a row of this table names a target word,
//! there is an arc for each candidate; "none" is an epsilon arc.
//!
//! | From | To | Target word |
//! |---|---|---|
//! | `start(j)` | `one_deleted(j)` | a deleted word |
//! | `one_deleted(j)` | `ready(j)` | a second deleted word, or none |
//! | `start(j)` | `ready(j)` | none |
//! | `ready(j)` | `start(j + 1)` | a translation of `f[j]`, or the null token |
//! | `ready(j)` | `mid_swap(j)` | a translation of `f[j + 1]` |
//! | `mid_swap(j)` | `start(j + 2)` | a translation of `f[j]` |
//!
//! Arcs carry the channel model's scores. A beam search adds the language model's, so that a hypothesis is a
//! node with a state of the language model. All scores are log10 probabilities.

use super::dictionary::{Dictionary, NULL_SOURCE, NULL_TARGET, total_count};
use crate::base::runtime::ScratchPool;
use crate::base::runtime::math::log10;
use crate::learn::language_model::{LanguageModel, ScoreCache, StateId};
use crate::learn::lattice::{Arc, Beam, Graph, Scoring, Search};
use crate::text::{END, UNKNOWN, WordId};

/// The most source words in one lattice. A longer line is taken in parts.
pub const MAX_SOURCE_WORDS: usize = 2048;
/// Marks a field of a [`Label`] that does not apply to its arc.
pub const NONE: u32 = u32::MAX;
/// A sentence asks the language model about many words in few states, so it pays to cache `2^16` answers.
pub const LM_CACHE_BITS: u32 = 16;

/// What an arc reads and writes.
#[derive(Clone, Copy)]
pub struct Label {
    /// The arc's score without the language model's.
    score: f32,
    /// The target word, by its id in the language model. It is [`NONE`] for an insertion or an epsilon arc.
    lm_word: WordId,
    /// The index among all the dictionary's entries. It is [`NONE`] for a copied word or an epsilon arc.
    pub entry: u32,
    /// The position of the source word. It is [`NONE`] for a deletion or an epsilon arc.
    source_position: u32,
}

impl Label {
    /// The label of an arc that reads and writes nothing.
    const EPSILON: Self = Self { score: 0.0, lm_word: NONE, entry: NONE, source_position: NONE };
}

/// Prunes the candidates before the search. Of a source word's `n` candidates, `e` gets an arc only if
///
/// `p(e|f) >= share * p(best|f)` and `p(e|f) >= min(share, 1 / 2n)`,
///
/// where `best` is the candidate that was likeliest when the dictionary was last sorted.
#[derive(Clone, Copy)]
pub struct MinShare {
    /// The share for a substitution or an insertion.
    pub substitution: f32,
    /// The share for either word of a swap.
    pub swap: f32,
    /// The share for a deletion, whose source word is the null token.
    pub deletion: f32,
}

/// An arc scores `channel * log10 p(f|e) + direct * log10 p(e|f)`, plus `word_reward` if it has a target
/// word.
#[derive(Clone, Copy)]
pub struct ScoreWeights {
    pub channel: f32,
    pub direct: f32,
    pub word_reward: f32,
}

impl ScoreWeights {
    /// The weights under which a path scores its probability in the generative story, as EM needs.
    pub const GENERATIVE: Self = Self { channel: 1.0, direct: 0.0, word_reward: 0.0 };
}

/// How a lattice is built and searched.
#[derive(Clone, Copy)]
pub struct LatticeSettings {
    pub beam: Beam,
    pub min_share: MinShare,
    /// The log10 probability of a swap, or `None` to allow no swaps.
    pub swap_score: Option<f32>,
    pub weights: ScoreWeights,
}

/// A word of a translation.
pub struct AlignedWord {
    /// The target word: [`NULL_TARGET`] for an insertion, and `<unk>` where the source word is to be copied.
    pub target: WordId,
    /// The position of its source word, or [`NONE`] for a deletion.
    pub source_position: u32,
}

/// The nodes of one source position, as in the module's table.
struct Nodes {
    start: u32,
    one_deleted: u32,
    ready: u32,
    mid_swap: u32,
}

impl Nodes {
    #[inline(always)]
    fn at(position: u32) -> Self {
        let start = 4 * position;
        Self { start, one_deleted: start + 1, ready: start + 2, mid_swap: start + 3 }
    }
}

/// The parallel arcs between two nodes, one for each candidate of a source word.
#[derive(Clone, Copy)]
struct ArcBundle {
    from: u32,
    to: u32,
    source: WordId,
    source_position: u32,
    operation: Operation,
}

#[derive(Clone, Copy)]
enum Operation {
    /// Translates a source word where it stands, perhaps by the null token.
    Substitution,
    /// Translates one word of a swapped pair. The first of the two arcs pays the swap's `score`.
    Swap {
        score: f32,
    },
    Deletion,
}

/// Adds the language model's score to an arc's.
struct LmScorer<'a> {
    cache: ScoreCache<'a>,
}

impl Scoring<Label> for LmScorer<'_> {
    type State = StateId;

    fn start(&self) -> StateId {
        ScoreCache::BEGIN
    }

    #[inline(always)]
    fn step(&mut self, &state: &StateId, label: &Label, floor: f32) -> Option<(f32, StateId)> {
        if label.score < floor {
            return None;
        }
        let (lm_score, next_state) =
            if label.lm_word == NONE { (0.0, state) } else { self.cache.score(state, label.lm_word) };
        Some((label.score + lm_score, next_state))
    }

    fn end(&mut self, &state: &StateId) -> Option<f32> {
        let (lm_score, _) = self.cache.score(state, END);
        Some(lm_score)
    }
}

/// Builds and searches the lattice of one sentence after another, on one thread.
pub struct DeciphermentLattice<'a> {
    scorer: LmScorer<'a>,
    /// The id in the language model of each target word.
    lm_ids: &'a [WordId],
    arcs: Vec<Arc<Label>>,
    search: Search<StateId>,
}

/// A lattice for each thread that needs one. They are reused, since each caches the language model's answers.
pub type LatticePool<'a> = ScratchPool<DeciphermentLattice<'a>>;

impl<'a> DeciphermentLattice<'a> {
    pub fn new(lm: &'a dyn LanguageModel, lm_ids: &'a [WordId]) -> Self {
        Self {
            scorer: LmScorer { cache: ScoreCache::with_bits(lm, LM_CACHE_BITS) },
            lm_ids,
            arcs: Vec::new(),
            search: Search::default(),
        }
    }

    /// Adds the arcs of `bundle`, leaving out the candidates that [`MinShare`] rules out.
    #[inline(always)]
    fn add_arcs(&mut self, dictionary: &Dictionary, settings: &LatticeSettings, bundle: ArcBundle) {
        let ArcBundle { from, to, source, source_position, operation } = bundle;
        let (min_share, operation_score) = match operation {
            Operation::Substitution => (settings.min_share.substitution, 0.0),
            Operation::Swap { score } => (settings.min_share.swap, score),
            Operation::Deletion => (settings.min_share.deletion, 0.0),
        };
        let is_substitution = matches!(operation, Operation::Substitution);
        let weights = settings.weights;
        let range = dictionary.rows.range(source as usize);
        let row = &dictionary.rows.items[range.clone()];
        let source_count = total_count(row);
        let best_count = row.first().map_or(0.0, |best| best.count);
        let min_count =
            (min_share.min(0.5 / row.len() as f32) * source_count).max(min_share * best_count).max(1e-20);
        let arcs_before = self.arcs.len();
        for (index, entry) in (range.start as u32..).zip(row).filter(|(_, entry)| entry.count >= min_count) {
            let channel_probability = entry.count * dictionary.normalisers[entry.target as usize];
            let mut score = operation_score + weights.channel * log10(channel_probability.max(1e-30));
            if weights.direct != 0.0 && source != NULL_SOURCE {
                score += weights.direct * log10(entry.count / source_count);
            }
            let (lm_word, reward) = if entry.target == NULL_TARGET {
                (NONE, 0.0)
            } else {
                (self.lm_ids[entry.target as usize], weights.word_reward)
            };
            // To swap a word with the null token would give the same target sentence as not to swap.
            if lm_word != NONE || is_substitution {
                let label = Label { score: score + reward, lm_word, entry: index, source_position };
                self.arcs.push(Arc { from, to, label });
            }
        }
        // A source word without candidates is copied, and is `<unk>` to the language model.
        if self.arcs.len() == arcs_before && is_substitution {
            let label = Label { score: 0.0, lm_word: UNKNOWN, entry: NONE, source_position };
            self.arcs.push(Arc { from, to, label });
        }
    }

    /// Replaces the arcs by those of `sentence`.
    fn build(&mut self, dictionary: &Dictionary, sentence: &[WordId], settings: &LatticeSettings) {
        self.arcs.clear();
        // The deletions are the same everywhere, so their arcs are scored once and then copied.
        let mut deletion_arcs = 0..0;
        for position in 0..=sentence.len() as u32 {
            let Nodes { start, one_deleted, ready, mid_swap } = Nodes::at(position);
            self.arcs.push(Arc { from: start, to: ready, label: Label::EPSILON });
            if position == 0 {
                let deletions = ArcBundle {
                    from: start,
                    to: one_deleted,
                    source: NULL_SOURCE,
                    source_position: NONE,
                    operation: Operation::Deletion,
                };
                self.add_arcs(dictionary, settings, deletions);
                // Arc 0 is the epsilon arc above.
                deletion_arcs = 1..self.arcs.len();
            }
            if !deletion_arcs.is_empty() {
                self.arcs.push(Arc { from: one_deleted, to: ready, label: Label::EPSILON });
                let mut copy_deletions = |from, to| {
                    for index in deletion_arcs.clone() {
                        self.arcs.push(Arc { from, to, label: self.arcs[index].label });
                    }
                };
                if position > 0 {
                    copy_deletions(start, one_deleted);
                }
                copy_deletions(one_deleted, ready);
            }
            let Some(&word) = sentence.get(position as usize) else { break };
            let substitutions = ArcBundle {
                from: ready,
                to: Nodes::at(position + 1).start,
                source: word,
                source_position: position,
                operation: Operation::Substitution,
            };
            self.add_arcs(dictionary, settings, substitutions);
            if let Some((score, &next_word)) = settings.swap_score.zip(sentence.get(position as usize + 1)) {
                let first_half = ArcBundle {
                    from: ready,
                    to: mid_swap,
                    source: next_word,
                    source_position: position + 1,
                    operation: Operation::Swap { score },
                };
                self.add_arcs(dictionary, settings, first_half);
                let second_half = ArcBundle {
                    from: mid_swap,
                    to: Nodes::at(position + 2).start,
                    operation: Operation::Swap { score: 0.0 },
                    ..substitutions
                };
                self.add_arcs(dictionary, settings, second_half);
            }
        }
    }

    /// Searches the lattice of `sentence`. Returns the paths within the beam, and the arcs that they refer
    /// to.
    pub fn search(
        &mut self,
        dictionary: &Dictionary,
        sentence: &[WordId],
        settings: &LatticeSettings,
    ) -> (&Graph, &[Arc<Label>]) {
        self.scorer.cache.trim();
        self.build(dictionary, sentence, settings);
        let final_node = Nodes::at(sentence.len() as u32).ready;
        (self.search.run(&self.arcs, final_node, &mut self.scorer, settings.beam), &self.arcs)
    }

    /// The best translation of `sentence`, in the target's order.
    pub fn best_path(
        &mut self,
        dictionary: &Dictionary,
        sentence: &[WordId],
        settings: &LatticeSettings,
    ) -> Vec<AlignedWord> {
        let (graph, arcs) = self.search(dictionary, sentence, settings);
        let best_arcs = graph.best(1, |_| &[]).into_iter().flat_map(|path| path.arcs);
        best_arcs
            .map(|arc| arcs[arc as usize].label)
            .filter(|label| label.entry != NONE || label.source_position != NONE)
            .map(|label| AlignedWord {
                target: dictionary.rows.items.get(label.entry as usize).map_or(UNKNOWN, |entry| entry.target),
                source_position: label.source_position,
            })
            .collect()
    }
}

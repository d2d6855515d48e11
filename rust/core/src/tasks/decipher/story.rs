//! The lattice of all the ways in which a source sentence can have come from a target sentence.
//!
//! Each place has four nodes: arrived; after a target word without a translation; ready, after up to two of those; and
//! between the two words of a swap.

use super::dictionary::{Dictionary, NO_WORD, NOTHING, total};
use crate::base::runtime::math::log10;
use crate::learn::lattice::{Arc, Beam, Graph, Scoring, Search};
use crate::tasks::lm::{LanguageModel, Memo, StateId};
use crate::text::{END, UNKNOWN, WordId};

/// The most words of a lattice. A longer line is taken in parts.
pub const LONGEST: usize = 2048;
/// In place of an entry, or of a word of the language model.
pub const NONE: u32 = u32::MAX;

/// A sentence asks the language model of many words in few states, so it pays to remember `2^16` answers.
pub const MEMO_BITS: u32 = 16;

/// What an arc does.
#[derive(Clone, Copy)]
pub struct Label {
    score: f32,
    /// Its target word, as the language model knows it.
    word: WordId,
    /// Its entry in the dictionary. A copy and a plain step have none.
    pub entry: u32,
    /// The place of its source word, if it has one.
    pub place: u32,
}

/// How a lattice is made and searched.
#[derive(Clone, Copy)]
pub struct Settings {
    pub beam: Beam,
    /// The least share of its source word's count that a candidate needs: anywhere, in a swap, and as a deletion.
    pub least: [f32; 3],
    /// The log10 probability of a swap, if there are any.
    pub swap: Option<f32>,
    /// The powers of `p(source | target)` and of `p(target | source)`, and the log10 reward of a target word.
    pub weights: [f32; 3],
}

struct Model<'a>(Memo<'a>);

impl Scoring<Label> for Model<'_> {
    type State = StateId;

    fn start(&self) -> StateId {
        Memo::BEGIN
    }

    #[inline(always)]
    fn step(&mut self, &state: &StateId, label: &Label, floor: f32) -> Option<(f32, StateId)> {
        if label.score < floor {
            return None;
        }
        let (score, next) = if label.word == NONE { (0.0, state) } else { self.0.score(state, label.word) };
        Some((label.score + score, next))
    }

    fn end(&mut self, &state: &StateId) -> Option<f32> {
        Some(self.0.score(state, END).0)
    }
}

/// Searches sentences on one thread.
pub struct Story<'a> {
    model: Model<'a>,
    /// The id in the model of each target word.
    ids: &'a [WordId],
    arcs: Vec<Arc<Label>>,
    search: Search<StateId>,
}

impl<'a> Story<'a> {
    pub fn new(model: &'a dyn LanguageModel, ids: &'a [WordId]) -> Self {
        Self {
            model: Model(Memo::with_bits(model, MEMO_BITS)),
            ids,
            arcs: Vec::new(),
            search: Search::default(),
        }
    }

    /// Adds an arc for each candidate of `source` that has the share `least`.
    #[inline(always)]
    fn emit(
        &mut self,
        dictionary: &Dictionary,
        settings: &Settings,
        (source, place): (WordId, u32),
        [from, to]: [u32; 2],
        least: f32,
        extra: f32,
    ) {
        let (range, [channel, direct, reward]) = (dictionary.rows.range(source as usize), settings.weights);
        let row = &dictionary.rows.items[range.clone()];
        let (total, earlier) = (total(row), self.arcs.len());
        let least = (least.min(0.5 / row.len() as f32) * total)
            .max(least * row.first().map_or(0.0, |own| own.count))
            .max(1e-20);
        for (entry, own) in (range.start as u32..).zip(row).filter(|own| own.1.count >= least) {
            let mut score =
                extra + channel * log10((own.count * dictionary.scales[own.target as usize]).max(1e-30));
            if direct != 0.0 && source != NOTHING {
                score += direct * log10(own.count / total);
            }
            let (word, reward) =
                if own.target == NO_WORD { (NONE, 0.0) } else { (self.ids[own.target as usize], reward) };
            // To swap with nothing is no swap.
            if word != NONE || to - from == 2 {
                self.arcs.push(Arc { from, to, label: Label { score: score + reward, word, entry, place } });
            }
        }
        if self.arcs.len() == earlier && to - from == 2 {
            self.arcs.push(Arc { from, to, label: Label { score: 0.0, word: UNKNOWN, entry: NONE, place } });
        }
    }

    /// The paths within the beam, and their arcs.
    pub fn search(
        &mut self,
        dictionary: &Dictionary,
        words: &[WordId],
        settings: &Settings,
    ) -> (&Graph, &[Arc<Label>]) {
        let ([anywhere, swapped, deleted], step) =
            (settings.least, Label { score: 0.0, word: NONE, entry: NONE, place: NONE });
        self.arcs.clear();
        self.model.0.trim();
        let mut deletions = 0..0;
        for place in 0..=words.len() as u32 {
            let [arrived, after, ready, between, next] = std::array::from_fn(|at| 4 * place + at as u32);
            self.arcs.push(Arc { from: arrived, to: ready, label: step });
            if place == 0 {
                self.emit(dictionary, settings, (NOTHING, NONE), [arrived, after], deleted, 0.0);
                deletions = 1..self.arcs.len();
            }
            if !deletions.is_empty() {
                self.arcs.push(Arc { from: after, to: ready, label: step });
                for [from, to] in [[arrived, after], [after, ready]].into_iter().skip(usize::from(place == 0))
                {
                    deletions
                        .clone()
                        .for_each(|at| self.arcs.push(Arc { from, to, label: self.arcs[at].label }));
                }
            }
            let Some(&word) = words.get(place as usize) else { break };
            self.emit(dictionary, settings, (word, place), [ready, next], anywhere, 0.0);
            if let Some((swap, &second)) = settings.swap.zip(words.get(place as usize + 1)) {
                self.emit(dictionary, settings, (second, place + 1), [ready, between], swapped, swap);
                self.emit(dictionary, settings, (word, place), [between, next + 4], swapped, 0.0);
            }
        }
        (self.search.run(&self.arcs, 4 * words.len() as u32 + 2, &mut self.model, settings.beam), &self.arcs)
    }

    /// The best translation: each target word, `<unk>` for a copy, with the place of its source word or [`NONE`].
    pub fn best(
        &mut self,
        dictionary: &Dictionary,
        words: &[WordId],
        settings: &Settings,
    ) -> Vec<(WordId, u32)> {
        let (graph, arcs) = self.search(dictionary, words, settings);
        let labels =
            graph.best(1, |_| &[]).into_iter().flat_map(|path| path.arcs).map(|arc| arcs[arc as usize].label);
        let target =
            |own: Label| dictionary.rows.items.get(own.entry as usize).map_or(UNKNOWN, |own| own.target);
        labels
            .filter(|own| own.entry != NONE || own.place != NONE)
            .map(|own| (target(own), own.place))
            .collect()
    }
}

/// A [`Story`] for each thread that needs one. They are used again, since they remember what the model has answered.
pub type Stories<'a> = crate::base::runtime::Spares<Story<'a>>;

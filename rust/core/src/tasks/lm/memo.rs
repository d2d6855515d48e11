//! A model as a search asks it: with states of four bytes, and a cache of recent answers.

use super::{LanguageModel, NEVER, State};
use crate::text::WordId;
use crate::text::features::extend;

/// The logarithm of the usual number of answers.
const BITS: u32 = 13;

/// The least score of a search: below any that a model gives, even to a word that it lacks.
pub const FLOOR: f32 = 2.0 * NEVER;

/// A [`State`] within one [`Memo`]. Number 0 is the empty history.
pub type StateId = u32;

/// Gives the scores of a model, with none below [`FLOOR`].
pub struct Memo<'a> {
    model: &'a dyn LanguageModel,
    states: Vec<State>,
    /// By the 64-bit hashes of the states.
    ids: foldhash::HashMap<u64, StateId>,
    /// A state and a word as one key, the score, and the next state.
    answers: Vec<(u64, f32, StateId)>,
    /// From a hash to a place among them.
    shift: u32,
}

#[inline(always)]
fn hash(state: &State) -> u64 {
    state.items().iter().fold(1, |hash, &item| extend(hash, item.into()))
}

impl<'a> Memo<'a> {
    /// The state at the start of a sentence.
    pub const BEGIN: StateId = 1;

    /// An empty cache.
    pub fn new(model: &'a dyn LanguageModel) -> Self {
        Self::with_bits(model, BITS)
    }

    /// One for `2^bits` answers, and about as many states.
    pub fn with_bits(model: &'a dyn LanguageModel, bits: u32) -> Self {
        let states = vec![State::default(), model.begin()];
        Self {
            model,
            ids: states.iter().map(hash).zip(0..).collect(),
            states,
            answers: vec![(u64::MAX, 0.0, 0); 1 << bits],
            shift: u64::BITS - bits,
        }
    }

    /// Bounds the memory. Call it between searches, since it may void all states but the first two.
    pub fn trim(&mut self) {
        if self.states.len() > self.answers.len() {
            self.states.truncate(2);
            self.ids.clear();
            self.ids.extend(self.states.iter().map(hash).zip(0..));
            self.answers.fill((u64::MAX, 0.0, 0));
        }
    }

    /// A question's key, and its place among the answers.
    #[inline(always)]
    fn place(&self, state: StateId, word: WordId) -> (u64, usize) {
        let key = u64::from(state) << 32 | u64::from(word);
        (key, (key.wrapping_mul(0x9e37_79b9_7f4a_7c15) >> self.shift) as usize)
    }

    /// Starts loading what [`Self::score`] will need, so that several models can wait for memory together.
    #[inline(always)]
    pub fn prefetch(&self, state: StateId, word: WordId) {
        let (key, slot) = self.place(state, word);
        if self.answers[slot].0 != key {
            self.model.prefetch(&self.states[state as usize], word);
        }
    }

    /// The log10 probability of `word` after `state`, and the next state.
    #[inline(always)]
    pub fn score(&mut self, state: StateId, word: WordId) -> (f32, StateId) {
        let (key, slot) = self.place(state, word);
        if self.answers[slot].0 != key {
            let (score, next) = self.model.score(&self.states[state as usize], word);
            let id = *self.ids.entry(hash(&next)).or_insert_with(|| {
                self.states.push(next);
                self.states.len() as StateId - 1
            });
            self.answers[slot] = (key, score.log_prob.max(FLOOR), id);
        }
        (self.answers[slot].1, self.answers[slot].2)
    }
}

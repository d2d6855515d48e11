//! A model as a search asks it: with states of four bytes, and a cache of recent answers.

use foldhash::HashMap;

use super::{LanguageModel, NEVER, State};
use crate::text::WordId;

const SLOTS: usize = 1 << 15;
/// [`Memo::trim`] forgets everything past this many states.
const MOST_STATES: usize = 1 << 16;

/// A [`State`] within one [`Memo`].
pub type StateId = u32;

/// Gives the scores of a model, with none below -99.
pub struct Memo<'a> {
    model: &'a dyn LanguageModel,
    states: Vec<State>,
    ids: HashMap<State, StateId>,
    /// A state and a word as one key, the score, and the next state.
    answers: Vec<(u64, f32, StateId)>,
}

impl<'a> Memo<'a> {
    /// The state at the start of a sentence.
    pub const BEGIN: StateId = 0;

    /// An empty cache.
    pub fn new(model: &'a dyn LanguageModel) -> Self {
        let ids = [(model.begin(), Self::BEGIN)].into_iter().collect();
        Self { model, states: vec![model.begin()], ids, answers: vec![(u64::MAX, 0.0, 0); SLOTS] }
    }

    /// Bounds the memory. Call it between searches, since it may void all states but [`Self::BEGIN`].
    pub fn trim(&mut self) {
        if self.states.len() > MOST_STATES {
            *self = Self::new(self.model);
        }
    }

    /// The log10 probability of `word` after `state`, and the next state.
    #[inline(always)]
    pub fn score(&mut self, state: StateId, word: WordId) -> (f32, StateId) {
        let key = u64::from(state) << 32 | u64::from(word);
        let slot = (key.wrapping_mul(0x9e37_79b9_7f4a_7c15) >> (64 - SLOTS.ilog2())) as usize;
        if self.answers[slot].0 != key {
            let (score, next) = self.model.score(&self.states[state as usize], word);
            let id = *self.ids.entry(next).or_insert_with(|| {
                self.states.push(next);
                self.states.len() as StateId - 1
            });
            self.answers[slot] = (key, score.log_prob.max(NEVER), id);
        }
        (self.answers[slot].1, self.answers[slot].2)
    }
}

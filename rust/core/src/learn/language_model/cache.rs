//! A language model as a search queries it: with states of four bytes, and a cache of recent scores.

use std::marker::PhantomData;
use std::ops::Deref;

use super::{LOG_ZERO, LanguageModel, State};
use crate::text::WordId;
use crate::text::features::extend;

/// By default the cache holds two to the power of this many scores.
const DEFAULT_CACHE_BITS: u32 = 13;

/// The lowest score that a search sees. It is below any that a model gives, even to a word that it lacks.
pub const MIN_LOG_PROB: f32 = 2.0 * LOG_ZERO;

/// A [`State`] within one [`ScoreCache`]. Number 0 is the empty history.
pub type StateId = u32;

/// The answer to one query.
#[derive(Clone, Copy)]
struct CachedScore {
    /// The state in the high half, and the word in the low half.
    key: u64,
    log_prob: f32,
    next: StateId,
}

const VACANT: CachedScore = CachedScore { key: u64::MAX, log_prob: 0.0, next: 0 };

/// Numbers the states of a model and caches its scores, which it raises to at least [`MIN_LOG_PROB`].
/// It borrows the model, unless `Model` is a pointer that shares it.
pub struct ScoreCache<'a, Model = &'a dyn LanguageModel> {
    model: Model,
    borrowed: PhantomData<&'a ()>,
    states: Vec<State>,
    /// The id of each state, by the state's 64-bit hash.
    ids: foldhash::HashMap<u64, StateId>,
    /// A direct-mapped cache.
    cache: Vec<CachedScore>,
    /// Shifting a key's hash by this gives its slot in the cache.
    shift: u32,
}

#[inline(always)]
fn hash(state: &State) -> u64 {
    state.items().iter().fold(1, |hash, &item| extend(hash, item.into()))
}

impl<'a> ScoreCache<'a> {
    /// The state at the start of a sentence.
    pub const BEGIN: StateId = 1;

    /// An empty cache.
    pub fn new(model: &'a dyn LanguageModel) -> Self {
        Self::with_bits(model, DEFAULT_CACHE_BITS)
    }
}

impl<Model: Deref<Target = dyn LanguageModel>> ScoreCache<'_, Model> {
    /// An empty cache for `2^bits` scores, and about as many states.
    pub fn with_bits(model: Model, bits: u32) -> Self {
        let states = vec![State::default(), model.begin()];
        Self {
            model,
            borrowed: PhantomData,
            ids: states.iter().map(hash).zip(0..).collect(),
            states,
            cache: vec![VACANT; 1 << bits],
            shift: u64::BITS - bits,
        }
    }

    /// Bounds the memory. Call it between searches, since it may invalidate all state ids but the first two.
    pub fn trim(&mut self) {
        if self.states.len() > self.cache.len() {
            self.keep_only([]);
        }
    }

    /// Forgets all states but the first two and those of `live`, whose ids it changes.
    pub fn keep_only<'ids>(&mut self, live: impl IntoIterator<Item = &'ids mut StateId>) {
        let live: Vec<_> = live.into_iter().map(|id| (self.states[*id as usize], id)).collect();
        self.states.truncate(2);
        self.ids.clear();
        self.ids.extend(self.states.iter().map(hash).zip(0..));
        self.cache.fill(VACANT);
        for (state, id) in live {
            *id = self.number(state);
        }
    }

    #[inline(always)]
    fn number(&mut self, state: State) -> StateId {
        *self.ids.entry(hash(&state)).or_insert_with(|| {
            self.states.push(state);
            self.states.len() as StateId - 1
        })
    }

    /// A query's key, and its slot in the cache.
    #[inline(always)]
    fn key_and_slot(&self, state: StateId, word: WordId) -> (u64, usize) {
        let key = u64::from(state) << 32 | u64::from(word);
        (key, (key.wrapping_mul(0x9e37_79b9_7f4a_7c15) >> self.shift) as usize)
    }

    /// Starts loading what [`Self::score`] will need, so that several models can wait for memory together.
    #[inline(always)]
    pub fn prefetch(&self, state: StateId, word: WordId) {
        let (key, slot) = self.key_and_slot(state, word);
        if self.cache[slot].key != key {
            self.model.prefetch(&self.states[state as usize], word);
        }
    }

    /// The log10 probability of `word` after `state`, and the next state.
    #[inline(always)]
    pub fn score(&mut self, state: StateId, word: WordId) -> (f32, StateId) {
        let (key, slot) = self.key_and_slot(state, word);
        if self.cache[slot].key != key {
            let (score, next) = self.model.score(&self.states[state as usize], word);
            let id = self.number(next);
            self.cache[slot] = CachedScore { key, log_prob: score.log_prob.max(MIN_LOG_PROB), next: id };
        }
        (self.cache[slot].log_prob, self.cache[slot].next)
    }
}

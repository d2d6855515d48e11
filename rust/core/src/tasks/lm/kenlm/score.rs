//! Back-off queries over either of KenLM's structures.
//!
//! `log p(w|h)` is the stored value of the longest stored n-gram `h'w`, plus the back-offs of the longer
//! contexts. That n-gram is found from `w` by putting the words of the history in front, one at a time.
//! Words are file ids here.

use std::hint::select_unpredictable;

use super::file_id;
use crate::Result;
use crate::formats::kenlm::{Weights, damaged};
use crate::learn::language_model::{BREAK, Batch, Score, State};
use crate::tasks::lm::layout::{DEAD_END, is_dead_end};
use crate::text::WordId;

/// A stored n-gram, or the look-up of one.
#[derive(Clone, Copy, Default)]
pub struct Match {
    /// What the structure finds the n-gram's extensions to the left by.
    pub node: u64,
    pub weights: Weights,
    /// Whether the n-gram is stored. If not, the other fields mean nothing.
    pub is_found: bool,
    /// False if no longer n-gram ends with this one.
    pub may_extend: bool,
}

/// A word to put in front of an n-gram.
#[derive(Clone, Copy, Default)]
pub struct Query {
    /// The [`Match::node`] of the n-gram.
    pub suffix: u64,
    pub word: u32,
    /// Where the n-gram ends in its batch.
    pub position: u32,
}

/// One of KenLM's structures. Level `k` holds the n-grams of `k + 1` words.
pub trait Search {
    /// The working memory of [`Self::find_all`].
    type Scratch: Default + Send + Sync + 'static;

    /// Whether an n-gram's context is never a dead end. Where an ARPA file lacks suffixes, KenLM supplies them,
    /// and in a trie it leaves some of those unmarked.
    const MARKS_EVERY_CONTEXT: bool;

    fn order(&self) -> usize;

    fn prefetch_unigram(&self, word: u32);

    fn unigram(&self, word: u32) -> Match;

    /// The n-gram of `level` that has `word` in front of the one whose node is `suffix`.
    fn find(&self, level: usize, suffix: u64, word: u32) -> Match;

    /// [`Self::find`] for many n-grams at once, so that their cache misses overlap.
    fn find_all(
        &self,
        level: usize,
        queries: &[Query],
        matches: &mut [Match],
        scratch: &mut Self::Scratch,
    ) -> Result<()>;
}

/// Calls `visit` with the length and the weights of each stored n-gram that has `word` last, and before it
/// words of `history`, whose latest word comes first.
#[inline(always)]
fn each_match(search: &impl Search, word: u32, history: &[u32], mut visit: impl FnMut(usize, Weights)) {
    let mut ngram = search.unigram(word);
    visit(1, ngram.weights);
    for (level, &earlier) in (1..search.order()).zip(history) {
        if !ngram.may_extend {
            break;
        }
        ngram = search.find(level, ngram.node, earlier);
        if !ngram.is_found {
            break;
        }
        visit(level + 1, ngram.weights);
    }
}

/// Scores one word. A state holds the words that can affect a later score, the latest first.
#[inline(always)]
pub fn score(search: &impl Search, state: &State, word: u32) -> (Score, State) {
    let history = &state.items()[..state.items().len().min(search.order() - 1)];
    let mut score = Score { log_prob: 0.0, length: 0 };
    let mut kept = 0;
    each_match(search, word, history, |length, weights| {
        score = Score { log_prob: weights.prob, length: length as u8 };
        kept = if is_dead_end(weights.backoff) { kept } else { length };
    });
    if usize::from(score.length) <= history.len() {
        each_match(search, history[0], &history[1..], |length, weights| {
            score.log_prob += if length >= score.length.into() { weights.backoff } else { DEAD_END };
        });
    }
    let mut next = State { len: kept as u8, ..State::default() };
    let words = std::iter::once(&word).chain(history);
    next.items[..kept].iter_mut().zip(words).for_each(|(item, &word)| *item = word);
    (score, next)
}

/// The working memory of [`score_batch`].
#[derive(Default)]
struct BatchScratch<S> {
    words: Vec<u32>,
    queries: Vec<Query>,
    matches: Vec<Match>,
    /// For each position, the length of the shortest context that is a dead end.
    dead_ends: Vec<u8>,
    search: S,
}

/// Scores one level at a time, with no branch that depends on the text. A position's score is at first that of
/// its unigram plus the back-off of the word before; each longer n-gram that is found replaces it, and each
/// longer context adds its back-off.
#[inline(always)]
pub fn score_batch<S: Search>(search: &S, file_ids: &[u32], batch: &mut Batch) {
    let Batch { ids, log_probs, lengths, scratch, failure } = batch;
    let BatchScratch::<S::Scratch> { words, queries, matches, dead_ends, search: search_scratch } =
        scratch.get();
    // N-grams that are not found write to two extra positions, which belong to no word.
    let nowhere = ids.len();
    log_probs.resize(nowhere + 2, 0.0);
    lengths.clear();
    lengths.resize(nowhere + 2, 1);
    queries.resize(queries.len().max(nowhere + 1), Query::default());
    matches.resize(queries.len(), Match::default());
    dead_ends.clear();
    dead_ends.resize(nowhere + 1, u8::MAX);
    words.clear();
    words.extend(ids.iter().map(|&id: &WordId| file_id(file_ids, id)));
    words.iter().for_each(|&word| search.prefetch_unigram(word));
    let (probs, queries, matches) = (&mut log_probs[..], &mut queries[..], &mut matches[..]);
    // Whether an n-gram may be stored, given whether its context of this `length` is, and with which back-off.
    let mut has_context = |position: usize, length: usize, is_stored: bool, backoff: f32| {
        if S::MARKS_EVERY_CONTEXT {
            return !is_dead_end(backoff);
        }
        let dead_end = &mut dead_ends[position];
        *dead_end = select_unpredictable(is_dead_end(backoff), (*dead_end).min(length as u8), *dead_end);
        is_stored
    };

    let mut pending = 0;
    let mut earlier_id = BREAK;
    let mut earlier_word = 0;
    let mut earlier_backoff = DEAD_END;
    for (position, ((&id, &word), prob)) in (0..).zip(ids.iter().zip(&*words).zip(&mut *probs)) {
        let unigram = search.unigram(word);
        *prob = unigram.weights.prob + earlier_backoff;
        queries[pending] = Query { suffix: unigram.node, word: earlier_word, position };
        pending += usize::from(
            (id != BREAK)
                & unigram.may_extend
                & has_context(position as usize, 1, earlier_id != BREAK, earlier_backoff),
        );
        earlier_id = id;
        earlier_word = word;
        earlier_backoff = select_unpredictable(id == BREAK, DEAD_END, unigram.weights.backoff);
    }
    for level in 1..search.order() {
        if let Err(error) =
            search.find_all(level, &queries[..pending], &mut matches[..pending], search_scratch)
        {
            *failure = Some(error);
            break;
        }
        // The position after the last n-gram that was found, and that n-gram's back-off.
        let mut next_position = usize::MAX;
        let mut backoff = DEAD_END;
        for index in 0..std::mem::take(&mut pending) {
            let ngram = matches[index];
            let position = select_unpredictable(ngram.is_found, queries[index].position as usize, nowhere);
            let context_backoff = select_unpredictable(position == next_position, backoff, DEAD_END);
            probs[position] = ngram.weights.prob + context_backoff;
            probs[position + 1] += ngram.weights.backoff;
            lengths[position] = level as u8 + 1;
            // A longer n-gram can be stored only if its suffix and its context both are.
            let word = words.get(position.wrapping_sub(level + 1)).copied().unwrap_or(0);
            queries[pending] = Query { suffix: ngram.node, word, position: position as u32 };
            pending += usize::from(
                ngram.is_found
                    & ngram.may_extend
                    & has_context(position, level + 1, position == next_position, context_backoff),
            );
            next_position = position + 1;
            backoff = ngram.weights.backoff;
        }
    }
    log_probs.truncate(nowhere);
    lengths.truncate(nowhere);
    // What KenLM makes of an n-gram after a dead end depends on its whole state, so that is worked out.
    if lengths.iter().zip(&*dead_ends).fold(false, |any, (length, dead_end)| any | (length > dead_end)) {
        let mut state = State::default();
        for ((&id, &word), (log_prob, length)) in
            ids.iter().zip(&*words).zip(log_probs.iter_mut().zip(lengths))
        {
            let (found, next) = score(search, &state, word);
            (*log_prob, *length) = (found.log_prob, found.length);
            state = if id == BREAK { State::default() } else { next };
        }
    }
    let is_unsound = |any, (prob, &id): (&f32, &WordId)| any | (prob.is_nan() & (id != BREAK));
    if log_probs.iter().zip(&*ids).fold(false, is_unsound) {
        *failure = Some(damaged("a score is not a number"));
    }
}

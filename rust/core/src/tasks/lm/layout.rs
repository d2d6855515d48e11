//! Back-off queries, written once over any way of storing n-grams.
//!
//! `log p(w|h)` is the stored value of the longest stored n-gram `h'w`, plus the back-offs of the
//! longer contexts. Every stored n-gram has its prefix and its suffix stored too, so the search
//! goes from short to long and ends at the first miss.

use std::hint::select_unpredictable;

use bytemuck::{Pod, Zeroable};

use super::trie::NONE;
use crate::base::runtime::cpu::prefetch;
use crate::base::store::Element;
use crate::learn::language_model::{BREAK, Batch, Score, State};
use crate::text::WordId;

/// The back-off of an n-gram that cannot affect a later word. In a sum it acts as zero.
pub const DEAD_END: f32 = -0.0;

#[inline(always)]
pub fn is_dead_end(backoff: f32) -> bool {
    backoff.to_bits() == DEAD_END.to_bits()
}

/// The log10 probability and back-off of an n-gram. Model files hold an array of these for the unigrams.
#[derive(Clone, Copy, Pod, Zeroable)]
#[repr(C)]
pub struct Weights {
    pub prob: f32,
    pub backoff: f32,
}

impl Element for Weights {
    const DTYPE: safetensors::Dtype = safetensors::Dtype::F32;
}

/// A stored n-gram.
#[derive(Clone, Copy, Default)]
#[repr(C, align(16))]
pub struct Entry {
    /// The n-gram's id within its level.
    pub node: u32,
    /// Tells apart, from their siblings, the n-grams that have this one as their suffix. It is the last word
    /// in the fast layout, and a rank in the compact one.
    pub label: u32,
    pub prob: f32,
    pub backoff: f32,
}

#[inline(always)]
pub fn unigram(unigrams: &[Weights], word: WordId) -> Entry {
    let Weights { prob, backoff } =
        *unigrams.get(word as usize).unwrap_or(&Weights { prob: 0.0, backoff: DEAD_END });
    Entry { node: word, label: word, prob, backoff }
}

/// One row of the working memory of [`Layout::find_all`].
#[derive(Clone, Copy, Default)]
#[repr(C)]
pub struct PendingLookup {
    /// The home bucket and the key of the look-up with this row's index.
    pub home: u32,
    pub key: u32,
    /// Down the rows, this field lists the indices of the look-ups that are still unanswered.
    pub unanswered: u32,
}

/// The working memory of [`score_batch`].
#[derive(Default)]
pub struct LookupScratch {
    /// The look-ups of one level, and where in the batch each n-gram ends.
    entries: Vec<Entry>,
    positions: Vec<u32>,
    pending_rows: Vec<PendingLookup>,
    /// For each level, the back-off of the n-gram that ends before each position.
    backoffs: Vec<f32>,
}

/// Storage for n-grams, where level `k` holds those of `k + 1` words.
pub trait Layout: Sync {
    fn order(&self) -> usize;

    /// The probability and the back-off of each word.
    fn unigrams(&self) -> &[Weights];

    /// The n-gram of `level` whose prefix is `parent` and whose suffix has `label`.
    fn find(&self, level: usize, parent: u32, label: u32) -> Option<Entry>;

    fn backoff(&self, level: usize, node: u32) -> f32;

    /// Starts loading the n-gram of `parent` and `word`, if the layout can locate it from those alone.
    #[inline(always)]
    fn prefetch(&self, _level: usize, _parent: u32, _word: WordId) {}

    /// [`Self::find`] for many n-grams at once, which lets a layout overlap its cache misses. An entry goes
    /// in with the parent's node and the suffix's label, and comes out as the n-gram that was found, or with
    /// [`NONE`] as its node. `scratch` has the same length as `entries`.
    fn find_all(&self, level: usize, entries: &mut [Entry], scratch: &mut [PendingLookup]);
}

/// Starts loading all that [`score`] may look at.
#[inline(always)]
pub fn prefetch_score(layout: &impl Layout, state: &State, word: WordId) {
    prefetch(layout.unigrams(), word as usize);
    for (level, &context) in (1..layout.order()).zip(state.items()) {
        layout.prefetch(level, context, word);
    }
}

/// Scores one word. A state holds the nodes of the last word, the last two, and so on while they can affect a score.
#[inline(always)]
pub fn score(layout: &impl Layout, state: &State, word: WordId) -> (Score, State) {
    let contexts = &state.items[..usize::from(state.len).min(layout.order() - 1)];
    let mut entry = unigram(layout.unigrams(), word);
    let mut level = 0;
    let mut next = State::default();
    loop {
        if level + 1 < layout.order() {
            next.items[level] = entry.node;
            if !is_dead_end(entry.backoff) {
                next.len = level as u8 + 1;
            }
        }
        match contexts.get(level).and_then(|&context| layout.find(level + 1, context, entry.label)) {
            Some(longer) => (entry, level) = (longer, level + 1),
            None => break,
        }
    }
    next.items[usize::from(next.len)..].fill(0);
    let unmatched = contexts.iter().enumerate().skip(level);
    let log_prob = unmatched.fold(entry.prob, |sum, (level, &context)| sum + layout.backoff(level, context));
    (Score { log_prob, length: level as u8 + 1 }, next)
}

/// Scores one level at a time. The look-ups of a level depend only on the level below, so all of
/// them can be in flight together; and the loops have no branches that depend on the text.
#[inline(always)]
pub fn score_batch(layout: &impl Layout, batch: &mut Batch) {
    let Batch { ids, log_probs, lengths, scratch, .. } = batch;
    let LookupScratch { entries, positions, pending_rows, backoffs } = scratch.get();
    // Look-ups that miss write to an extra position at the end, which belongs to no word.
    let size = ids.len() + 1;
    let stride = ids.len() + 2;
    log_probs.resize(size, 0.0);
    lengths.clear();
    lengths.resize(size, 1);
    entries.resize(entries.len().max(size), Entry::default());
    positions.resize(entries.len(), 0);
    pending_rows.resize(entries.len(), PendingLookup::default());
    backoffs.clear();
    backoffs.resize(stride, 0.0);
    let probs = &mut log_probs[..size];
    let entries = &mut entries[..size];
    let positions = &mut positions[..size];

    let unigrams = layout.unigrams();
    let mut pending = 0;
    for &word in &*ids {
        prefetch(unigrams, word as usize);
    }
    for (position, (pair, (prob, next_backoff))) in
        ids.windows(2).zip(probs.iter_mut().zip(&mut backoffs[1..])).enumerate()
    {
        let unigram = unigram(unigrams, pair[0]);
        (*prob, *next_backoff) = (unigram.prob, unigram.backoff);
        (entries[pending].node, entries[pending].label, positions[pending]) =
            (pair[0], pair[1], position as u32 + 1);
        pending += usize::from((pair[1] != BREAK) & !is_dead_end(unigram.backoff));
    }
    for level in 1..layout.order() {
        if pending == 0 {
            break;
        }
        layout.find_all(level, &mut entries[..pending], &mut pending_rows[..pending]);
        backoffs.resize((level + 1) * stride, 0.0);
        let next_backoffs = &mut backoffs[level * stride + 1..][..size];
        let lengths = &mut lengths[..size];
        positions[pending] = 0;
        for index in 0..std::mem::take(&mut pending) {
            // An n-gram that was found is a context of the next word. Its extension can exist only if the next
            // word's n-gram of this level, which is the extension's suffix, was found too.
            let ngram = entries[index];
            let next = entries[index + 1];
            let position = select_unpredictable(ngram.node == NONE, size - 1, positions[index] as usize);
            let extends = (positions[index + 1] as usize == position + 1)
                & (next.node != NONE)
                & !is_dead_end(ngram.backoff);
            (probs[position], next_backoffs[position], lengths[position]) =
                (ngram.prob, ngram.backoff, level as u8 + 1);
            (entries[pending].node, entries[pending].label, positions[pending]) =
                (ngram.node, next.label, position as u32 + 1);
            pending += usize::from(extends);
        }
    }
    for (level, backoffs) in (0..layout.order() as u8 - 1).zip(backoffs.chunks_exact(stride)) {
        for ((prob, &length), &backoff) in probs.iter_mut().zip(&*lengths).zip(backoffs) {
            *prob += if length <= level + 1 { backoff } else { 0.0 };
        }
    }
    log_probs.pop();
    lengths.pop();
}

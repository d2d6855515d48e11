//! Back-off queries, written once over any way of storing n-grams.
//!
//! `log p(w|h)` is the stored value of the longest stored n-gram `h'w`, plus the back-offs of the
//! longer contexts. Every stored n-gram has its prefix and its suffix stored too, so the search
//! goes from short to long and ends at the first miss.

use std::hint::select_unpredictable;

use super::trie::NONE;
use super::{BREAK, Batch, Score, State};
use crate::base::runtime::cpu::prefetch;
use crate::text::WordId;

/// The back-off of an n-gram that cannot affect a later word. It adds as zero does.
pub const DEAD_END: f32 = -0.0;

#[inline(always)]
pub fn is_dead_end(backoff: f32) -> bool {
    backoff.to_bits() == DEAD_END.to_bits()
}

/// A stored n-gram.
#[derive(Clone, Copy, Default)]
#[repr(C, align(16))]
pub struct Entry {
    /// Its place in its level.
    pub node: u32,
    /// Tells apart, from their siblings, the n-grams that have this one as their suffix.
    pub label: u32,
    pub prob: f32,
    pub backoff: f32,
}

#[inline(always)]
pub fn unigram(unigrams: &[[f32; 2]], word: WordId) -> Entry {
    let [prob, backoff] = *unigrams.get(word as usize).unwrap_or(&[0.0, DEAD_END]);
    Entry { node: word, label: word, prob, backoff }
}

/// The working memory of [`score_batch`].
#[derive(Default)]
pub struct Probes {
    /// The look-ups of one level, and where in the batch each n-gram ends.
    entries: Vec<Entry>,
    places: Vec<u32>,
    spare: Vec<[u32; 3]>,
    /// For each level, the back-off of the n-gram that ends before each place.
    backoffs: Vec<f32>,
}

/// Storage for n-grams, where level `k` holds those of `k + 1` words.
pub trait Layout: Sync {
    fn order(&self) -> usize;

    /// The probability and the back-off of each word.
    fn unigrams(&self) -> &[[f32; 2]];

    /// The n-gram of `level` whose prefix is `parent` and whose suffix has `label`.
    fn find(&self, level: usize, parent: u32, label: u32) -> Option<Entry>;

    fn backoff(&self, level: usize, node: u32) -> f32;

    /// Starts loading what `word` after `parent` will need, if the layout can tell from those.
    #[inline(always)]
    fn prefetch(&self, _level: usize, _parent: u32, _word: WordId) {}

    /// [`Self::find`] for many at once, which lets a layout overlap its cache misses. An entry goes
    /// in with the parent's node and the suffix's label, and comes out as the n-gram's own, or with
    /// [`NONE`] as its node. `spare` is working memory of the same length.
    fn find_all(&self, level: usize, entries: &mut [Entry], spare: &mut [[u32; 3]]);
}

/// Starts loading all that [`score`] may look at.
#[inline(always)]
pub fn prefetch_score(layout: &impl Layout, state: &State, word: WordId) {
    prefetch(layout.unigrams(), word as usize);
    for (level, &context) in (1..layout.order()).zip(state.items()) {
        layout.prefetch(level, context, word);
    }
}

/// A state holds the nodes of the last word, the last two, and so on while they matter.
#[inline(always)]
pub fn score(layout: &impl Layout, state: &State, word: WordId) -> (Score, State) {
    let contexts = &state.items[..usize::from(state.len).min(layout.order() - 1)];
    let (mut entry, mut level, mut next) = (unigram(layout.unigrams(), word), 0, State::default());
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
    let Batch { ids, log_probs, lengths, probes: Probes { entries, places, spare, backoffs }, .. } = batch;
    // Look-ups that miss write to the last of these places, which belongs to no word.
    let (size, stride) = (ids.len() + 1, ids.len() + 2);
    log_probs.resize(size, 0.0);
    lengths.clear();
    lengths.resize(size, 1);
    entries.resize(entries.len().max(size), Entry::default());
    places.resize(entries.len(), 0);
    spare.resize(entries.len(), [0; 3]);
    backoffs.clear();
    backoffs.resize(stride, 0.0);
    let (probs, entries, places) = (&mut log_probs[..size], &mut entries[..size], &mut places[..size]);

    let (unigrams, mut wanted) = (layout.unigrams(), 0);
    for &word in &*ids {
        prefetch(unigrams, word as usize);
    }
    for (place, (pair, (prob, next_backoff))) in
        ids.windows(2).zip(probs.iter_mut().zip(&mut backoffs[1..])).enumerate()
    {
        let unigram = unigram(unigrams, pair[0]);
        (*prob, *next_backoff) = (unigram.prob, unigram.backoff);
        (entries[wanted].node, entries[wanted].label, places[wanted]) = (pair[0], pair[1], place as u32 + 1);
        wanted += usize::from((pair[1] != BREAK) & !is_dead_end(unigram.backoff));
    }
    for level in 1..layout.order() {
        if wanted == 0 {
            break;
        }
        layout.find_all(level, &mut entries[..wanted], &mut spare[..wanted]);
        backoffs.resize((level + 1) * stride, 0.0);
        let (next_backoffs, lengths) = (&mut backoffs[level * stride + 1..][..size], &mut lengths[..size]);
        places[wanted] = 0;
        for index in 0..std::mem::take(&mut wanted) {
            // A hit is a context of the next word, and leads on if that word has a hit too.
            let (own, next) = (entries[index], entries[index + 1]);
            let place = select_unpredictable(own.node == NONE, size - 1, places[index] as usize);
            let leads_on =
                (places[index + 1] as usize == place + 1) & (next.node != NONE) & !is_dead_end(own.backoff);
            (probs[place], next_backoffs[place], lengths[place]) = (own.prob, own.backoff, level as u8 + 1);
            (entries[wanted].node, entries[wanted].label, places[wanted]) =
                (own.node, next.label, place as u32 + 1);
            wanted += usize::from(leads_on);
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

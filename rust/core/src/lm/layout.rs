//! Back-off queries, written once over any way of storing n-grams.
//!
//! `log p(w|h)` is the stored value of the longest stored n-gram `h'w`, plus the back-offs of the
//! longer contexts. Every stored n-gram has its prefix and its suffix stored too, so the search
//! goes from short to long and ends at the first miss.

use std::hint::select_unpredictable;

use super::trie::NONE;
use super::{BREAK, Batch, MAX_ORDER, Score};
use crate::text::WordId;

/// The back-off of an n-gram that cannot affect a later word. It adds as zero does.
pub const DEAD_END: f32 = -0.0;

#[inline(always)]
pub fn is_dead_end(backoff: f32) -> bool {
    backoff.to_bits() == DEAD_END.to_bits()
}

/// A stored n-gram.
#[derive(Clone, Copy, Default)]
pub struct Entry {
    /// Its place in its level.
    pub node: u32,
    /// Tells apart, from their siblings, the n-grams that have this one as their suffix.
    pub label: u32,
    pub prob: f32,
    pub backoff: f32,
}

impl Entry {
    /// Word `word` of a dense array of probabilities and back-offs.
    #[inline(always)]
    pub fn unigram(unigrams: &[[f32; 2]], word: WordId) -> Self {
        let [prob, backoff] = unigrams.get(word as usize).copied().unwrap_or([0.0, DEAD_END]);
        Self { node: word, label: word, prob, backoff }
    }
}

/// One look-up of a batch. It goes in with the parent's node and the suffix's label, and comes out
/// as the n-gram's own entry, or with [`NONE`] as its node.
#[derive(Clone, Copy, Default)]
pub struct Probe {
    /// Where the n-gram ends in the batch.
    pub place: u32,
    pub entry: Entry,
}

/// Storage for n-grams, where level `k` holds those of `k + 1` words.
pub trait Layout: Sync {
    fn order(&self) -> usize;

    fn unigram(&self, word: WordId) -> Entry;

    /// The n-gram of `level` whose prefix is `parent` and whose suffix has `label`.
    fn find(&self, level: usize, parent: u32, label: u32) -> Option<Entry>;

    fn backoff(&self, level: usize, node: u32) -> f32;

    /// [`Self::find`] for many at once, which lets a layout overlap its cache misses.
    fn find_all(&self, level: usize, probes: &mut [Probe]) {
        for Probe { entry, .. } in probes {
            *entry = self.find(level, entry.node, entry.label).unwrap_or(Entry { node: NONE, ..*entry });
        }
    }
}

/// The end of a history: the nodes of its last word, its last two, and so on while they matter.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, PartialOrd, Ord, Hash)]
pub struct NgramState {
    len: u8,
    nodes: [u32; MAX_ORDER - 1],
}

impl NgramState {
    /// The state with these [`Self::nodes`], if there are few enough.
    pub fn from_nodes(nodes: &[u32]) -> Option<Self> {
        let mut state = Self { len: nodes.len() as u8, ..Self::default() };
        state.nodes.get_mut(..nodes.len())?.copy_from_slice(nodes);
        Some(state)
    }

    /// The nodes, from level 0 up.
    pub fn nodes(&self) -> &[u32] {
        &self.nodes[..usize::from(self.len)]
    }
}

#[inline(always)]
pub fn score(layout: &impl Layout, state: &NgramState, word: WordId) -> (Score, NgramState) {
    let contexts = &state.nodes[..usize::from(state.len).min(layout.order() - 1)];
    let (mut entry, mut level, mut next) = (layout.unigram(word), 0, NgramState::default());
    loop {
        if level + 1 < layout.order() {
            next.nodes[level] = entry.node;
            if !is_dead_end(entry.backoff) {
                next.len = level as u8 + 1;
            }
        }
        match contexts.get(level).and_then(|&context| layout.find(level + 1, context, entry.label)) {
            Some(longer) => (entry, level) = (longer, level + 1),
            None => break,
        }
    }
    next.nodes[usize::from(next.len)..].fill(0);
    let unmatched = contexts.iter().enumerate().skip(level);
    let log_prob = unmatched.fold(entry.prob, |sum, (level, &context)| sum + layout.backoff(level, context));
    (Score { log_prob, length: level as u8 + 1 }, next)
}

/// Scores one level at a time. The look-ups of a level depend only on the level below, so all of
/// them can be in flight together; and the loops have no branches that depend on the text.
#[inline(always)]
pub fn score_batch(layout: &impl Layout, batch: &mut Batch) {
    let Batch { ids, log_probs, lengths, probes } = batch;
    log_probs.resize(ids.len(), 0.0);
    lengths.clear();
    lengths.resize(ids.len(), 1);
    probes.resize(probes.len().max(ids.len() + 1), Probe::default());
    let (log_probs, lengths, probes) = (&mut log_probs[..], &mut lengths[..], &mut probes[..]);

    let mut hits = 0;
    for (place, (&word, log_prob)) in ids.iter().zip(&mut *log_probs).enumerate() {
        let entry = layout.unigram(word);
        *log_prob = entry.prob;
        probes[hits] = Probe { place: place as u32, entry };
        hits += usize::from(word != BREAK);
    }
    for level in 1..layout.order() {
        // Each hit is a context of the next word, and leads on if that word has a hit too.
        probes[hits].place = 0;
        let mut wanted = 0;
        for index in 0..hits {
            let (context, suffix) = (probes[index], probes[index + 1]);
            let place = context.place + 1;
            log_probs[place as usize] += context.entry.backoff;
            probes[wanted] = Probe { place, entry: Entry { label: suffix.entry.label, ..context.entry } };
            wanted += usize::from((suffix.place == place) & !is_dead_end(context.entry.backoff));
        }
        if wanted == 0 {
            break;
        }
        layout.find_all(level, &mut probes[..wanted]);
        hits = 0;
        for index in 0..wanted {
            let probe = probes[index];
            let (place, found) = (probe.place as usize, probe.entry.node != NONE);
            let bits = select_unpredictable(found, probe.entry.prob.to_bits(), log_probs[place].to_bits());
            log_probs[place] = f32::from_bits(bits);
            lengths[place] += u8::from(found);
            probes[hits] = probe;
            hits += usize::from(found);
        }
    }
}

//! Mixes a speaker's unigrams and bigrams with the background n-gram model `p`. This takes the place of the
//! mixture of a speaker's model and the background model in Bisani et al. (2008).
//!
//! Let `c` be the speaker's counts and `N` their total. The background is first scaled by how much commoner
//! the item `w` is with this speaker. The result is the lower order of the speaker's bigrams, which are
//! smoothed in the manner of Witten-Bell, by the number `T(v)` of distinct items that follow `v`, the last
//! item of the history `h`:
//!
//! ```text
//! q(w | h)     = p(w | h) (c(w) / p(w) + A) / (N + A)
//! p_mix(w | h) = (c(v, w) + B T(v) q(w | h)) / (c(v) + B T(v))
//! ```

use foldhash::HashMap;
use serde::{Deserialize, Serialize};

use super::search::NONE;
use crate::base::runtime::math::{exp32, log10};
use crate::tasks::edit::json::serialize_as_array;

/// `A` in the module's formula: the background's unigrams count for this many of the speaker's items.
const UNIGRAM_SMOOTHING: f32 = 3000.0;
/// `B` in the module's formula, which would be 1 in plain Witten-Bell smoothing.
const BIGRAM_SMOOTHING: f32 = 20.0;

/// How often an outcome occurred in a context. In a bigram these are an item and the item before it.
#[derive(Clone, Copy, PartialEq, Eq, PartialOrd, Ord, Deserialize)]
pub struct PairCount {
    pub context: u32,
    pub outcome: u32,
    pub count: u32,
}

serialize_as_array!(PairCount { context, outcome, count });

/// A list of counts. After [`Self::merge`] it is sorted, and has one entry for each context and outcome.
#[derive(Clone, Default, Serialize, Deserialize)]
#[serde(transparent)]
pub struct PairCounts(Vec<PairCount>);

impl PairCounts {
    pub fn add(&mut self, context: u32, outcome: u32) {
        self.0.push(PairCount { context, outcome, count: 1 });
    }

    /// Adds the bigrams of a document. The context of its first item is [`NONE`].
    pub fn add_bigrams(&mut self, items: &[u32]) {
        let bigrams = [NONE].iter().chain(items).zip(items);
        self.0.extend(bigrams.map(|(&context, &outcome)| PairCount { context, outcome, count: 1 }));
    }

    /// Sorts the entries, and sums those of the same context and outcome.
    pub fn merge(&mut self) {
        self.0.sort_unstable();
        let sum = |same: &[PairCount]| PairCount {
            count: same.iter().fold(0, |sum, entry| entry.count.saturating_add(sum)),
            ..same[0]
        };
        self.0 = self.0.chunk_by(|a, b| (a.context, a.outcome) == (b.context, b.outcome)).map(sum).collect();
    }

    /// The entries of each context.
    pub fn by_context(&self) -> impl Iterator<Item = &[PairCount]> {
        self.0.chunk_by(|a, b| a.context == b.context)
    }
}

#[derive(Clone, Copy, Default)]
struct ItemCounts {
    /// `c(w)`: how often the item occurs.
    occurrences: f32,
    /// `c(v)`: how often another item follows it.
    as_context: f32,
    /// `T(v)`: how many distinct items follow it.
    distinct_successors: f32,
}

/// A speaker's counts, indexed for scoring.
#[derive(Default)]
pub struct SpeakerBigrams {
    bigrams: HashMap<[u32; 2], f32>,
    items: HashMap<u32, ItemCounts>,
    total: f32,
}

impl SpeakerBigrams {
    pub fn new(counts: &PairCounts) -> Self {
        let mut model = Self::default();
        for &PairCount { context: previous, outcome: item, count } in &counts.0 {
            let count = count as f32;
            model.bigrams.insert([previous, item], count);
            model.items.entry(item).or_default().occurrences += count;
            let history = model.items.entry(previous).or_default();
            history.as_context += count;
            history.distinct_successors += 1.0;
            model.total += count;
        }
        model
    }

    /// `log10 (p_mix(w | h) / p(w | h))` for the `item` after `previous`, given the background's
    /// `log10 p(w | h)` and `log10 p(w)`.
    #[inline]
    pub fn log_ratio(&self, previous: u32, item: u32, log_prob: f32, unigram_log_prob: f32) -> f32 {
        let reciprocal = |log_prob: f32| exp32(-std::f32::consts::LN_10 * log_prob.max(-9.0));
        let counts_of = |item| self.items.get(&item).copied().unwrap_or_default();
        let unigram_scale = (counts_of(item).occurrences * reciprocal(unigram_log_prob) + UNIGRAM_SMOOTHING)
            / (self.total + UNIGRAM_SMOOTHING);
        let history = counts_of(previous);
        let bigram_count = self.bigrams.get(&[previous, item]).copied().unwrap_or(0.0);
        let backoff_mass = BIGRAM_SMOOTHING * history.distinct_successors.max(1.0);
        log10(
            (bigram_count * reciprocal(log_prob) + backoff_mass * unigram_scale)
                / (history.as_context + backoff_mass),
        )
    }
}

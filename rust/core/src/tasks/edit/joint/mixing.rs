//! A speaker's model, mixed with the background's.
//!
//! With `c` for the speaker's counts and `N` for their total, the background's `p(w | h)` is first scaled by how
//! much commoner the item is with this speaker, `q = p(w | h) (c(w) / p(w) + A) / (N + A)`. It then serves as the
//! lower order of the speaker's bigrams: `(c(v, w) + B T(v) q) / (c(v) + B T(v))`, where `T(v)` items follow `v`.

use foldhash::HashMap;

use super::search::NONE;
use crate::base::runtime::math::{exp32, log10};

const A: f32 = 3000.0;
const B: f32 = 20.0;

/// Two items and their count. They are sorted.
pub type Counts = Vec<[u32; 3]>;

/// Adds the bigrams of a document. [`merge`] must follow.
pub fn count(items: &[u32], counts: &mut Counts) {
    counts.extend([NONE].iter().chain(items).zip(items).map(|(&before, &item)| [before, item, 1]));
}

/// Sums the counts of equal bigrams.
pub fn merge(counts: &mut Counts) {
    counts.sort_unstable();
    let sum = |own: &[[u32; 3]]| {
        [own[0][0], own[0][1], own.iter().fold(0, |sum: u32, one| sum.saturating_add(one[2]))]
    };
    *counts = counts.chunk_by(|a, b| a[..2] == b[..2]).map(sum).collect();
}

/// A speaker's counts, ready to be asked.
#[derive(Default)]
pub struct Bigrams {
    pairs: HashMap<[u32; 2], f32>,
    /// How often each item occurs, how often it is followed, and by how many different ones.
    items: HashMap<u32, [f32; 3]>,
    total: f32,
}

impl Bigrams {
    pub fn new(counts: &Counts) -> Self {
        let mut own = Self::default();
        for &[before, item, count] in counts {
            own.pairs.insert([before, item], count as f32);
            own.items.entry(item).or_default()[0] += count as f32;
            let history = own.items.entry(before).or_default();
            (history[1], history[2], own.total) =
                (history[1] + count as f32, history[2] + 1.0, own.total + count as f32);
        }
        own
    }

    /// The log10 of the mixture's probability over the background's, which has these two logarithms for `item`:
    /// in its context, and alone.
    #[inline]
    pub fn gain(&self, before: u32, item: u32, score: f32, alone: f32) -> f32 {
        let inverse = |score: f32| exp32(-std::f32::consts::LN_10 * score.max(-9.0));
        let stats = |item| self.items.get(&item).copied().unwrap_or_default();
        let scale = (stats(item)[0] * inverse(alone) + A) / (self.total + A);
        let [_, followed, kinds] = stats(before);
        let (pair, rest) = (self.pairs.get(&[before, item]).copied().unwrap_or(0.0), B * kinds.max(1.0));
        log10((pair * inverse(score) + rest * scale) / (followed + rest))
    }
}

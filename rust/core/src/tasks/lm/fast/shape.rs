//! The arithmetic of a hash table: from an n-gram to its bucket and key, and back.
//!
//! An n-gram's id is `parent * words + word`, and its hash is the id times an odd number, modulo `2^bits`.

use crate::base::runtime::math::scale;
use crate::tasks::lm::layout::{DEAD_END, Weights};
use crate::text::WordId;

/// One cache line: the keys, the overflow filter, the probabilities, then any back-offs.
/// An n-gram's node is eight times its bucket plus its lane.
pub type Bucket = [u32; 16];

/// The n-grams in a bucket. The top level has no back-offs, and so has space for more.
pub const MIDDLE_LANES: usize = 5;
pub const TOP_LANES: usize = 7;

const KEY_BITS: u32 = 31;
const KEY_MASK: u64 = (1 << KEY_BITS) - 1;
const MAX_GROUP: usize = 256;
/// Nodes must fit in 32 bits.
const MAX_BUCKETS: usize = (1 << 29) - 1;
/// 2^64 over the golden ratio. Multiplying by its leading bits spreads runs of ids evenly.
const GOLDEN: u64 = 0x9e37_79b9_7f4a_7c15;

/// The probability and the back-off in `lane`.
#[inline(always)]
pub fn weights(bucket: &Bucket, lanes: usize, lane: usize) -> Weights {
    let float = |index: usize| f32::from_bits(bucket[index % 16]);
    Weights {
        prob: float(lanes + 1 + lane),
        backoff: if lanes == TOP_LANES { DEAD_END } else { float(2 * lanes + 1 + lane) },
    }
}

/// The bit that `key` sets in the filter of each full bucket that it passes.
#[inline(always)]
pub fn filter_bit(key: u32) -> u32 {
    1 << ((key ^ key >> 13) & 31)
}

/// The size and the hash function of one level's table.
#[derive(Clone, Copy)]
pub struct Shape {
    words: u64,
    /// The width of an id, and no less than that of a key.
    bits: u32,
    /// Odd, so that multiplying by it modulo `2^bits` can be undone.
    multiplier: u64,
    inverse: u64,
    pub lanes: usize,
    pub buckets: usize,
    /// An n-gram lies in the same aligned run of this many buckets as its home. The hashes
    /// of one group span at most 2^31 values, so their keys differ.
    pub group: usize,
}

impl Shape {
    /// For n-grams whose parents' nodes are below `parents`.
    pub fn new(parents: usize, words: usize, lanes: usize) -> Self {
        let ids = (parents as u64).saturating_mul(words as u64);
        let bits = (64 - ids.leading_zeros()).max(KEY_BITS);
        let multiplier = GOLDEN >> (64 - bits) | 1;
        // Each of Newton's steps doubles the number of correct bits.
        let refine =
            |inverse: u64, _| inverse.wrapping_mul(2_u64.wrapping_sub(multiplier.wrapping_mul(inverse)));
        let inverse = (0..5).fold(multiplier, refine);
        Self { words: words as u64, bits, multiplier, inverse, lanes, buckets: 0, group: 0 }
    }

    /// This shape with exactly `buckets` buckets, if that is possible.
    pub fn with_buckets(self, buckets: usize) -> Option<Self> {
        let group = self.group_for(buckets)?.min(1 << buckets.trailing_zeros());
        (buckets <= MAX_BUCKETS).then_some(Self { buckets, group, ..self })
    }

    /// This shape with at least `buckets` buckets.
    pub fn with_min_buckets(self, buckets: usize) -> Option<Self> {
        let buckets = buckets.max(1 << (self.bits - KEY_BITS));
        self.with_buckets(buckets.next_multiple_of(self.group_for(buckets)?))
    }

    fn group_for(self, buckets: usize) -> Option<usize> {
        Some(MAX_GROUP.min(1 << (buckets >> (self.bits - KEY_BITS)).checked_ilog2()?))
    }

    /// The home bucket and the key. A key has its top bit set, so an empty lane is zero.
    #[inline(always)]
    pub fn home_and_key(&self, parent: u32, word: WordId) -> (u32, u32) {
        let id = u64::from(parent).wrapping_mul(self.words).wrapping_add(u64::from(word));
        let hash = id.wrapping_mul(self.multiplier);
        (scale(hash << (64 - self.bits), self.buckets) as u32, hash as u32 | 1 << KEY_BITS)
    }

    /// The lowest hash whose home is in the group of `bucket`.
    pub fn floor(&self, bucket: usize) -> u64 {
        (((bucket & !(self.group - 1)) as u128) << self.bits).div_ceil(self.buckets as u128) as u64
    }

    /// The parent and the word of `key`, found in the group with this [`Self::floor`].
    #[inline]
    pub fn decode(&self, floor: u64, key: u32) -> (usize, WordId) {
        let hash = floor.wrapping_add(u64::from(key).wrapping_sub(floor) & KEY_MASK);
        let id = hash.wrapping_mul(self.inverse) & u64::MAX >> (64 - self.bits);
        ((id / self.words) as usize, (id % self.words) as WordId)
    }
}

#[cfg(test)]
mod tests {
    use proptest::prelude::*;

    use super::*;

    proptest! {
        #![proptest_config(crate::testing::seeded(2000))]

        #[test]
        fn a_key_anywhere_in_its_group_gives_its_ngram_back(
            (parents, words, buckets) in (0_u32..32, 2_u32..27, 0_u32..28),
            (parent, word, step) in any::<(u32, u32, u32)>(),
        ) {
            let size = |bits: u32| (1_u32 << bits) + step % (1 << bits) / 2;
            let (parents, words) = (size(parents), size(words));
            let shape = Shape::new(parents as usize, words as usize, TOP_LANES).with_min_buckets(size(buckets) as usize).unwrap();
            let (home, key) = shape.home_and_key(parent % parents, word % words);
            let bucket = (home ^ (step % shape.group as u32)) as usize;
            prop_assert!(bucket < shape.buckets);
            prop_assert_eq!(shape.decode(shape.floor(bucket), key), ((parent % parents) as usize, word % words));
        }
    }
}

//! The arithmetic of a table: from an n-gram's name to its bucket and key, and back.

use crate::base::runtime::math::scale;
use crate::tasks::lm::layout::DEAD_END;
use crate::text::WordId;

/// One cache line: the keys, the overflow filter, the probabilities, then any back-offs.
/// An n-gram's node is eight times its bucket plus its lane.
pub type Bucket = [u32; 16];

pub const MIDDLE_LANES: usize = 5;
pub const TOP_LANES: usize = 7;

const KEY_BITS: u32 = 31;
const KEY_MASK: u64 = (1 << KEY_BITS) - 1;
const LARGEST_GROUP: usize = 256;
/// Nodes must fit in 32 bits.
const MAX_BUCKETS: usize = (1 << 29) - 1;
/// 2^64 over the golden ratio. Multiplying by its leading bits spreads runs of names evenly.
const GOLDEN: u64 = 0x9e37_79b9_7f4a_7c15;

/// The probability and the back-off in `lane`.
#[inline(always)]
pub fn values(bucket: &Bucket, lanes: usize, lane: usize) -> (f32, f32) {
    let at = |index: usize| f32::from_bits(bucket[index % 16]);
    (at(lanes + 1 + lane), if lanes == TOP_LANES { DEAD_END } else { at(2 * lanes + 1 + lane) })
}

/// The bit that `key` sets in the filter of each full bucket that it passes.
#[inline(always)]
pub fn filter_bit(key: u32) -> u32 {
    1 << ((key ^ key >> 13) & 31)
}

#[derive(Clone, Copy)]
pub struct Shape {
    words: u64,
    /// The width of a name, and no less than that of a key.
    bits: u32,
    /// Odd, so that multiplying by it modulo `2^bits` can be undone.
    multiplier: u64,
    inverse: u64,
    pub lanes: usize,
    pub buckets: usize,
    /// An n-gram lies in the same aligned run of this many buckets as its home. The scrambled
    /// names of one group span at most 2^31 values, so their keys differ.
    pub group: usize,
}

impl Shape {
    /// For n-grams whose parents' nodes are below `parents`.
    pub fn new(parents: usize, words: usize, lanes: usize) -> Self {
        let names = (parents as u64).saturating_mul(words as u64);
        let bits = (64 - names.leading_zeros()).max(KEY_BITS);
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
    pub fn with_room(self, buckets: usize) -> Option<Self> {
        let buckets = buckets.max(1 << (self.bits - KEY_BITS));
        self.with_buckets(buckets.next_multiple_of(self.group_for(buckets)?))
    }

    fn group_for(self, buckets: usize) -> Option<usize> {
        Some(LARGEST_GROUP.min(1 << (buckets >> (self.bits - KEY_BITS)).checked_ilog2()?))
    }

    /// The home bucket and the key. A key has its top bit set, so an empty lane is zero.
    #[inline(always)]
    pub fn place(&self, parent: u32, word: WordId) -> (u32, u32) {
        let name = u64::from(parent).wrapping_mul(self.words).wrapping_add(u64::from(word));
        let scrambled = name.wrapping_mul(self.multiplier);
        (scale(scrambled << (64 - self.bits), self.buckets) as u32, scrambled as u32 | 1 << KEY_BITS)
    }

    /// The least scrambled name whose home is in the group of `bucket`.
    pub fn floor(&self, bucket: usize) -> u64 {
        (((bucket & !(self.group - 1)) as u128) << self.bits).div_ceil(self.buckets as u128) as u64
    }

    /// The parent and the word of `key`, found in the group with this [`Self::floor`].
    #[inline]
    pub fn name(&self, floor: u64, key: u32) -> (usize, WordId) {
        let scrambled = floor.wrapping_add(u64::from(key).wrapping_sub(floor) & KEY_MASK);
        let name = scrambled.wrapping_mul(self.inverse) & u64::MAX >> (64 - self.bits);
        ((name / self.words) as usize, (name % self.words) as WordId)
    }
}

#[cfg(test)]
mod tests {
    use proptest::prelude::*;

    use super::*;

    proptest! {
        #![proptest_config(crate::testing::seeded(2000))]

        #[test]
        fn a_key_anywhere_in_its_group_gives_its_name_back(
            (parents, words, buckets) in (0_u32..32, 2_u32..27, 0_u32..28),
            (parent, word, step) in any::<(u32, u32, u32)>(),
        ) {
            let size = |bits: u32| (1_u32 << bits) + step % (1 << bits) / 2;
            let (parents, words) = (size(parents), size(words));
            let shape = Shape::new(parents as usize, words as usize, TOP_LANES).with_room(size(buckets) as usize).unwrap();
            let (home, key) = shape.place(parent % parents, word % words);
            let bucket = (home ^ (step % shape.group as u32)) as usize;
            prop_assert!(bucket < shape.buckets);
            prop_assert_eq!(shape.name(shape.floor(bucket), key), ((parent % parents) as usize, word % words));
        }
    }
}

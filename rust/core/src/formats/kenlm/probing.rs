//! KenLM's probing structure: an array of the unigrams, and a hash table for each higher order.
//!
//! A bucket holds the 64-bit key of an n-gram and its weights, but not its words. No probability is above 1,
//! so the sign of its logarithm is free to say that no longer n-gram ends with this one. Rest costs follow
//! the back-off, and only a decoder that grows sentences leftwards has a use for them.

use std::hint::select_unpredictable;

use super::{SIGN, Weights};
use crate::Result;
use crate::base::runtime::cpu::prefetch;
use crate::base::store::Array;
use crate::formats::binary::{Cursor, bytes_at};

const KEY_BYTES: usize = 8;
const CACHE_LINE: usize = 64;
/// No table that KenLM can query in a bearable time has this many cache lines in a row without a free bucket.
const MAX_STEPS: usize = 1 << 16;

/// The key of the n-gram that has `word` in front of the one with `key`. A unigram's key is its id.
#[inline(always)]
pub fn prepend(key: u64, word: u32) -> u64 {
    key.wrapping_mul(8_978_948_897_894_561_157)
        ^ u64::from(word.wrapping_add(1)).wrapping_mul(17_894_857_484_156_487_943)
}

/// KenLM multiplies in single precision.
pub(super) fn bucket_count(entries: u64, buckets_per_entry: f32) -> u64 {
    (entries + 1).max((buckets_per_entry * entries as f32) as u64)
}

/// The weights of an n-gram, and whether a longer one ends with it.
#[derive(Clone, Copy, Default)]
pub struct Value {
    pub weights: Weights,
    pub extends_left: bool,
}

#[inline(always)]
fn value_at(bytes: &[u8], offset: usize, has_backoff: bool) -> Value {
    let prob = u32::from_le_bytes(bytes_at(bytes, offset));
    let backoff = if has_backoff { f32::from_le_bytes(bytes_at(bytes, offset + 4)) } else { -0.0 };
    Value { weights: Weights { prob: f32::from_bits(prob | SIGN), backoff }, extends_left: prob & SIGN == 0 }
}

/// The n-grams of one order, in a table with linear probing. A free bucket has the key 0.
#[derive(Clone)]
pub struct HashTable {
    bytes: Array<u8>,
    buckets: u64,
    bucket_bytes: usize,
    /// The highest order has none.
    has_backoffs: bool,
}

/// How far a probe for a key has come.
#[derive(Clone, Copy)]
pub struct Probe {
    /// The offset of a bucket.
    pub offset: usize,
    /// Whether the bucket has the key or is free. If not, the probe goes on from there.
    pub has_ended: bool,
    /// Whether the bucket has the key.
    pub is_found: bool,
}

impl HashTable {
    /// The offset of the bucket where the probe for `key` starts.
    #[inline(always)]
    pub fn home(&self, key: u64) -> usize {
        (key % self.buckets) as usize * self.bucket_bytes
    }

    /// The most calls of [`Self::probe`] that a key can need, unless the table is damaged.
    pub fn max_steps(&self) -> usize {
        MAX_STEPS.min(self.buckets as usize)
    }

    /// Starts loading all that [`Self::probe`] reads from `offset`.
    #[inline(always)]
    pub fn prefetch(&self, offset: usize) {
        prefetch(&self.bytes, offset);
        prefetch(&self.bytes, offset + self.bucket_bytes - 1);
    }

    /// Probes for `key` from `offset`, as far as the cache line in which that bucket ends.
    #[inline(always)]
    pub fn probe(&self, key: u64, mut offset: usize) -> Probe {
        let bytes = &self.bytes[..];
        let skew = bytes.as_ptr().addr() % CACHE_LINE;
        let line_end = (skew + offset + self.bucket_bytes).next_multiple_of(CACHE_LINE) - skew;
        let last = line_end.min(bytes.len()) - self.bucket_bytes;
        loop {
            let stored = u64::from_le_bytes(bytes_at(bytes, offset));
            let has_ended = stored.min(stored ^ key) == 0;
            // One branch serves all three ways to stop.
            if select_unpredictable(has_ended, usize::MAX, offset + self.bucket_bytes) > last {
                let next = select_unpredictable(has_ended, offset, offset + self.bucket_bytes);
                return Probe {
                    offset: if next == bytes.len() { 0 } else { next },
                    has_ended,
                    is_found: has_ended & (stored != 0),
                };
            }
            offset += self.bucket_bytes;
        }
    }

    /// What the bucket at `offset` holds beside its key.
    #[inline(always)]
    pub fn value(&self, offset: usize) -> Value {
        value_at(&self.bytes, offset + KEY_BYTES, self.has_backoffs)
    }
}

/// The n-grams of a probing file.
#[derive(Clone)]
pub struct Probing {
    unigrams: Array<u8>,
    /// The size of the weights of a unigram.
    weights_bytes: usize,
    /// The bigrams, the trigrams and so on.
    pub tables: Vec<HashTable>,
    /// Whether the file has rest costs.
    pub has_rest_costs: bool,
}

impl Probing {
    pub(super) fn parse(
        cursor: &mut Cursor,
        counts: &[u64],
        buckets_per_entry: f32,
        has_rest_costs: bool,
    ) -> Result<Self> {
        let weights_bytes = if has_rest_costs { 12 } else { 8 };
        // There is room for an `<unk>` that the count leaves out.
        let unigrams = cursor.section(counts[0] + 1, weights_bytes as u64)?;
        let mut table = |level: usize| {
            let has_backoffs = level + 1 < counts.len();
            let bucket_bytes = KEY_BYTES + if has_backoffs { weights_bytes } else { 4 };
            let buckets = bucket_count(counts[level], buckets_per_entry);
            Ok(HashTable {
                bytes: cursor.section(buckets, bucket_bytes as u64)?,
                buckets,
                bucket_bytes,
                has_backoffs,
            })
        };
        let tables = (1..counts.len()).map(&mut table).collect::<Result<_>>()?;
        Ok(Self { unigrams, weights_bytes, tables, has_rest_costs })
    }

    /// Starts loading [`Self::unigram`].
    #[inline(always)]
    pub fn prefetch_unigram(&self, word: u32) {
        prefetch(&self.unigrams, word as usize * self.weights_bytes);
    }

    /// The unigram of the word with this id.
    #[inline(always)]
    pub fn unigram(&self, word: u32) -> Value {
        value_at(&self.unigrams, word as usize * self.weights_bytes, true)
    }
}

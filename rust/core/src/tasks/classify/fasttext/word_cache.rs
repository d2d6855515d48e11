//! The sums of the rows of recent words. A word's sum never changes, so a hit saves hashing its n-grams.

use std::hint::select_unpredictable;

use crate::base::runtime::Buffer;
use crate::base::runtime::cpu::prefetch;
use crate::base::runtime::math::scale;

const MAX_CREDIT: u8 = 6;

/// What is kept of a token beside its sum.
#[derive(Clone, Copy, Default, bytemuck::Pod, bytemuck::Zeroable)]
#[repr(C)]
pub struct CachedToken {
    /// A 64-bit hash of the token, which is never 0.
    pub key: u64,
    /// The number of rows in the sum, or [`Self::LABEL`].
    pub rows: u32,
    /// fastText's hash of the token.
    pub hash: u32,
}

impl CachedToken {
    /// Marks a token that is a label, and so is passed over.
    pub const LABEL: u32 = u32::MAX;
}

/// A table in which each key has one slot. A token earns credit with each hit and loses some with each other
/// token that wants its slot, so that rare words do not push out common ones. After those slots come spare
/// ones, where tokens that missed are worked out.
pub struct WordCache {
    slots: usize,
    /// The floats of a sum.
    width: usize,
    pub tokens: Buffer<CachedToken>,
    sums: Buffer<f32>,
    credits: Vec<u8>,
}

impl WordCache {
    /// A cache of about so many `bytes`, if they hold more than the `spare` slots.
    pub fn new(bytes: usize, width: usize, spare: usize) -> Option<Self> {
        let size = bytes / (4 * width + size_of::<CachedToken>());
        let slots = size.checked_sub(spare).filter(|&slots| slots > 0)?;
        Some(Self {
            slots,
            width,
            tokens: Buffer::resident(size),
            sums: Buffer::resident(size * width),
            credits: vec![0; slots],
        })
    }

    /// The slot of `key`, which starts to load.
    #[inline(always)]
    pub fn fetch(&self, key: u64) -> usize {
        let slot = scale(key, self.slots);
        prefetch(&self.tokens, slot);
        prefetch(&self.sums, slot * self.width);
        slot
    }

    /// Whether `key` is in its `slot`.
    #[inline(always)]
    pub fn visit(&mut self, slot: usize, key: u64) -> bool {
        let is_hit = self.tokens[slot].key == key;
        let credit = &mut self.credits[slot];
        *credit = select_unpredictable(is_hit, MAX_CREDIT.min(*credit + 2), credit.saturating_sub(1));
        is_hit
    }

    /// The spare slot with this number.
    #[inline(always)]
    pub fn spare(&self, number: usize) -> usize {
        self.slots + number
    }

    #[inline(always)]
    pub fn sum_mut(&mut self, slot: usize) -> &mut [f32] {
        &mut self.sums[slot * self.width..][..self.width]
    }

    /// Adds the sums in `slots` to `total`, in order.
    #[inline(always)]
    pub fn add(&self, slots: &[usize], total: &mut [f32]) {
        let tiles = self.sums.as_chunks::<16>().0;
        let tiles_per_sum = self.width / 16;
        for (tile, total) in total.as_chunks_mut::<16>().0.iter_mut().enumerate() {
            *total = slots.iter().fold(*total, |total, &slot| {
                let sum = &tiles[slot * tiles_per_sum + tile];
                std::array::from_fn(|lane| total[lane] + sum[lane])
            });
        }
    }

    /// Copies the token in a `spare` slot to its own, unless the one there has credit left.
    #[inline(always)]
    pub fn keep(&mut self, spare: usize) {
        let token = self.tokens[spare];
        let slot = scale(token.key, self.slots);
        let slot = select_unpredictable(self.credits[slot] == 0, slot, spare);
        self.tokens[slot] = token;
        let tiles = self.sums.as_chunks_mut::<16>().0;
        let tiles_per_sum = self.width / 16;
        for tile in 0..tiles_per_sum {
            tiles[slot * tiles_per_sum + tile] = tiles[spare * tiles_per_sum + tile];
        }
    }
}

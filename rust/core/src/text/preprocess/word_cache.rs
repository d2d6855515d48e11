//! The pieces of recent words, by their bytes before any normalising.

use std::hint::select_unpredictable;

use xxhash_rust::xxh3::xxh3_128;

use crate::base::runtime::Buffer;
use crate::base::runtime::cpu::prefetch;

const SLOT_BITS: u32 = 17;
/// Of the words that come into a slot, one in so many takes the place that is kept for frequent words.
const PROMOTION_ODDS: u32 = 16;
/// The most pieces of a word that is kept.
pub const MAX_PIECES: usize = 7;

/// A word of up to 15 bytes with its length, or else a 128-bit hash of the word.
#[derive(Clone, Copy, Default, PartialEq, Eq, bytemuck::Pod, bytemuck::Zeroable)]
#[repr(C)]
pub struct WordKey([u64; 2]);

impl WordKey {
    /// The key of the first `length` bytes of `text`.
    #[inline(always)]
    pub fn new(text: &[u8], length: usize) -> Self {
        let bits = match text.first_chunk() {
            Some(&window) if length < 16 => {
                u128::from_le_bytes(window) & !(u128::MAX << (8 * length)) | (length as u128) << 120
            }
            _ => Self::bits_of(&text[..length]),
        };
        Self([bits as u64, (bits >> 64) as u64])
    }

    fn bits_of(word: &[u8]) -> u128 {
        if word.len() >= 16 {
            return xxh3_128(word) | 1 << 127;
        }
        word.iter().rev().fold(0, |bits, &byte| bits << 8 | u128::from(byte)) | (word.len() as u128) << 120
    }

    #[inline(always)]
    fn slot(self) -> usize {
        let [low, high] = self.0;
        let product = u128::from(low ^ 0x9e37_79b9_7f4a_7c15) * u128::from(high ^ 0xd1b5_4a32_d192_ed03);
        ((product as u64 ^ (product >> 64) as u64) >> (64 - SLOT_BITS)) as usize
    }
}

/// An entry of zeros is the empty word, which has no pieces.
#[derive(Clone, Copy, bytemuck::Pod, bytemuck::Zeroable)]
#[repr(C)]
struct Entry {
    key: WordKey,
    /// The ids, and last their number.
    pieces: [u16; MAX_PIECES + 1],
}

/// A table in which each word has one slot of two entries. A new word mostly replaces the second, so that rare
/// words, of which there are many, seldom push out a frequent one.
pub struct WordCache {
    slots: Buffer<[Entry; 2]>,
    arrivals: u32,
}

impl Default for WordCache {
    fn default() -> Self {
        Self { slots: Buffer::resident(1 << SLOT_BITS), arrivals: 0 }
    }
}

impl WordCache {
    /// The slot of a word, which starts to load.
    #[inline(always)]
    pub fn fetch(&self, key: WordKey) -> usize {
        prefetch(&self.slots, key.slot());
        key.slot()
    }

    /// Appends the word's pieces if they are in its `slot`, and tells whether they were.
    #[inline(always)]
    pub fn append(&self, slot: usize, key: WordKey, ids: &mut Vec<u32>) -> bool {
        let [frequent, recent] = &self.slots[slot];
        let [low, high] = [0, 1].map(|half| frequent.key.0[half] ^ key.0[half]);
        let entry = select_unpredictable(low | high == 0, frequent, recent);
        if entry.key == key {
            // A copy of fixed length takes no branch on the number of pieces.
            let length = ids.len() + usize::from(entry.pieces[MAX_PIECES]);
            ids.extend_from_slice(&entry.pieces.map(u32::from));
            ids.truncate(length);
        }
        entry.key == key
    }

    /// Keeps a word's pieces, if they fit.
    #[inline(always)]
    pub fn keep(&mut self, slot: usize, key: WordKey, ids: &[u32]) {
        if ids.len() <= MAX_PIECES && ids.iter().all(|&id| u16::try_from(id).is_ok()) {
            let mut pieces = [ids.len() as u16; MAX_PIECES + 1];
            pieces.iter_mut().zip(ids).for_each(|(piece, &id)| *piece = id as u16);
            self.arrivals = self.arrivals.wrapping_add(1);
            let [frequent, _] = self.slots[slot];
            let is_free = frequent.pieces[MAX_PIECES] == 0;
            let way = usize::from(!is_free & !self.arrivals.is_multiple_of(PROMOTION_ODDS));
            self.slots[slot][way] = Entry { key, pieces };
        }
    }
}

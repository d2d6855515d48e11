//! The hash table from words to ids, shared by the growing and the finished vocabulary.
//!
//! A slot is sixteen bytes: a key of twelve and the id. A word of up to eleven bytes is its own
//! key, so most look-ups touch one cache line. A longer word's key is its hash and its length.

use xxhash_rust::xxh3::xxh3_64;

use super::tokens::Span;
use super::{Tokens, WordId};
use crate::base::runtime::cpu::prefetch;
use crate::base::runtime::math::scale;
use crate::base::store::Element;

/// An entry of the table. It is free if `tail_and_id` is zero.
#[derive(Clone, Copy, Default, bytemuck::Pod, bytemuck::Zeroable)]
#[repr(C)]
pub struct Slot {
    head: u64,
    /// The key's tail in the low half, and the word's id in the high half.
    tail_and_id: u64,
}

impl Element for Slot {
    const DTYPE: safetensors::Dtype = u64::DTYPE;
}

impl Slot {
    #[inline(always)]
    fn is_free(self) -> bool {
        self.tail_and_id == 0
    }

    #[inline(always)]
    fn key(self) -> Key {
        Key { head: self.head, tail: self.tail_and_id as u32 }
    }

    #[inline(always)]
    fn id(self) -> WordId {
        (self.tail_and_id >> 32) as WordId
    }
}

/// The most bytes of a word that is its own key.
const MAX_INLINE: usize = 11;
/// The top byte of the tail of a longer word's key.
const HASHED: u32 = 0xff << 24;
/// How many look-ups are started before the first is finished.
const PREFETCH_GROUP: usize = 64;

/// For each length, the bits of sixteen bytes that belong to the word.
const MASKS: [u128; MAX_INLINE + 1] = {
    let mut masks = [0; MAX_INLINE + 1];
    let mut len = 0;
    while len <= MAX_INLINE {
        masks[len] = (1 << (8 * len)) - 1;
        len += 1;
    }
    masks
};

/// The first eight and the last four bytes of a key.
#[derive(Clone, Copy, Default)]
pub struct Key {
    head: u64,
    tail: u32,
}

impl Key {
    #[inline(never)]
    pub fn of(word: &[u8]) -> Self {
        if word.len() > MAX_INLINE {
            return Self { head: xxh3_64(word), tail: HASHED | word.len() as u32 };
        }
        let mut padded = [0; 16];
        padded[..word.len()].copy_from_slice(word);
        Self::inline(&padded, word.len())
    }

    /// The key of a token, by one wide load if it is short.
    #[inline(always)]
    fn of_span(bytes: &[u8], Span { start, end }: Span) -> Self {
        match bytes.get(start..start + 16).and_then(<[u8]>::first_chunk) {
            Some(window) if end - start <= MAX_INLINE => Self::inline(window, end - start),
            _ => Self::of(&bytes[start..end]),
        }
    }

    /// The tail holds the length plus one, so that no key looks like an empty slot.
    #[inline(always)]
    fn inline(window: &[u8; 16], len: usize) -> Self {
        let bits = u128::from_le_bytes(*window) & MASKS[len];
        Self { head: bits as u64, tail: (bits >> 64) as u32 | (len as u32 + 1) << 24 }
    }

    /// The slot at which probing starts, in a table of so many `slots`.
    #[inline(always)]
    fn home(self, slots: usize) -> usize {
        let product = u128::from(self.head ^ 0x243f_6a88_85a3_08d3)
            * u128::from(u64::from(self.tail) ^ 0x9e37_79b9_7f4a_7c15);
        scale((product as u64 ^ (product >> 64) as u64).wrapping_mul(0xd6e8_feb8_6659_fd93), slots)
    }

    #[inline(always)]
    fn matches(self, slot: Slot) -> bool {
        let stored = slot.key();
        (stored.head ^ self.head) | u64::from(stored.tail ^ self.tail) == 0
    }

    /// Puts `id` in the first free slot from this key's home. One must be free.
    pub fn insert(self, id: WordId, slots: &mut [Slot]) {
        let mut position = self.home(slots.len());
        while !slots[position].is_free() {
            position = if position + 1 == slots.len() { 0 } else { position + 1 };
        }
        slots[position] = Slot { head: self.head, tail_and_id: u64::from(id) << 32 | u64::from(self.tail) };
    }
}

/// A view of the table and of the words. Whatever they hold, nothing panics or loops.
#[derive(Clone, Copy)]
pub struct Table<'a> {
    pub slots: &'a [Slot],
    pub bytes: &'a [u8],
    /// Where each word starts in `bytes`, and where the last ends.
    pub offsets: &'a [u32],
}

impl<'a> Table<'a> {
    #[inline]
    pub fn word(self, id: WordId) -> &'a [u8] {
        match self.offsets.get(id as usize..) {
            Some(&[start, end, ..]) => self.bytes.get(start as usize..end as usize).unwrap_or_default(),
            _ => &[],
        }
    }

    pub fn find(self, word: &[u8]) -> Option<WordId> {
        let key = Key::of(word);
        self.probe(key, key.home(self.slots.len()), word)
    }

    /// [`Self::find`] for token number `index`.
    #[inline(always)]
    pub fn find_token(self, tokens: &Tokens, index: usize) -> Option<WordId> {
        let key = Key::of_span(&tokens.bytes, tokens.spans[index]);
        self.probe(key, key.home(self.slots.len()), tokens.get(index))
    }

    /// Starts to fetch the slot of a token that will soon be looked up, if there is such a token.
    #[inline(always)]
    pub fn prefetch(self, tokens: &Tokens, index: usize) {
        if let Some(&span) = tokens.spans.get(index) {
            prefetch(self.slots, Key::of_span(&tokens.bytes, span).home(self.slots.len()));
        }
    }

    /// Replaces `ids` with the id of each token, or `missing`.
    #[inline(always)]
    pub fn find_all(self, tokens: &Tokens, missing: WordId, ids: &mut Vec<WordId>) {
        ids.resize(tokens.len(), missing);
        let bytes = &tokens.bytes[..];
        let mut keys = [(Key::default(), 0); PREFETCH_GROUP];
        for (spans, ids) in tokens.spans.chunks(PREFETCH_GROUP).zip(ids.chunks_mut(PREFETCH_GROUP)) {
            for (&span, (key, home)) in spans.iter().zip(&mut keys) {
                *key = Key::of_span(bytes, span);
                *home = key.home(self.slots.len());
            }
            for &(_, home) in &keys[..spans.len()] {
                prefetch(self.slots, home);
            }
            for ((span, &(key, home)), id) in spans.iter().zip(&keys).zip(ids) {
                *id = match self.slots.get(home) {
                    Some(&slot) if key.matches(slot) && key.tail < HASHED => slot.id(),
                    _ => self.probe(key, home, &bytes[span.start..span.end]).unwrap_or(missing),
                };
            }
        }
    }

    #[inline(never)]
    fn probe(self, key: Key, mut position: usize, word: &[u8]) -> Option<WordId> {
        for _ in 0..self.slots.len() {
            let slot = *self.slots.get(position)?;
            let id = slot.id();
            if key.matches(slot) && (key.tail < HASHED || self.word(id) == word) {
                return Some(id);
            }
            if slot.is_free() {
                break;
            }
            position = if position + 1 == self.slots.len() { 0 } else { position + 1 };
        }
        None
    }
}

/// The same entries in twice as many slots. They keep their order, so both tables are walked once.
pub fn doubled(slots: &[Slot]) -> Vec<Slot> {
    let mut larger = vec![Slot::default(); 2 * slots.len()];
    for slot in slots.iter().filter(|slot| !slot.is_free()) {
        slot.key().insert(slot.id(), &mut larger);
    }
    larger
}

/// A table of `len` slots over the words that `offsets` marks out, apart from `<s>` and `</s>`:
/// inside a line those are ordinary words, with ids of their own.
pub fn build_slots(bytes: &[u8], offsets: &[u32], len: usize) -> Vec<Slot> {
    let mut slots = vec![Slot::default(); len];
    let words = Table { slots: &[], bytes, offsets };
    for id in (0..offsets.len() as WordId - 1).filter(|id| ![super::BEGIN, super::END].contains(id)) {
        Key::of(words.word(id)).insert(id, &mut slots);
    }
    slots
}

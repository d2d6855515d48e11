//! KenLM's trie: a sorted array of bit-packed records for each order.
//!
//! The *children* of an n-gram have one more word in front. They are consecutive records of the next level,
//! sorted by that word. A record holds the word, the weights, and a pointer to its first child; the next
//! record's pointer ends the children.
//!
//! Scores may be quantised to indices of bins (Federico and Bertoldi 2006). The high bits of the pointers may
//! be left out, since they only rise: an array then lists where each of their values starts (Raj and
//! Whittaker 2003).

use std::ops::Range;

use super::{SIGN, Weights};
use crate::Result;
use crate::base::runtime::cpu::prefetch;
use crate::base::store::Array;
use crate::formats::binary::{Cursor, bytes_at};

/// A unigram has a probability, a back-off and a pointer of 64 bits.
const UNIGRAM_BYTES: usize = 16;
const MAX_BIN_BITS: u32 = 25;
/// A probability that is not quantised is a float without its sign.
const PLAIN_PROB_BITS: u32 = 31;

/// What a trie keeps in less room.
#[derive(Clone, Copy)]
pub(super) struct Compression {
    pub scores: bool,
    pub pointers: bool,
}

/// The bits that hold every number up to `largest`.
fn bits_for(largest: u64) -> u32 {
    u64::BITS - largest.leading_zeros()
}

/// A run of at most 57 bits within a record.
#[derive(Clone, Copy, Default)]
struct Field {
    start: u32,
    bits: u32,
}

/// The value of each code of a quantised score, as floats.
#[derive(Clone)]
struct Bins {
    probs: Array<u8>,
    /// It is empty in the highest order.
    backoffs: Array<u8>,
}

/// The high bits of compressed pointers.
#[derive(Clone)]
struct HighBits {
    /// For each of their values, the first record that has it or a higher one.
    starts: Array<u64>,
    /// For every `2^shift`th record, the number of `starts` that are not above it. It is built in memory, and
    /// cuts a search of `starts` to a few steps.
    directory: Array<u32>,
    shift: u32,
}

impl HighBits {
    const MAX_DIRECTORY: usize = 1 << 16;

    /// The array starts at a multiple of eight, after a header of eight bytes. Seven bytes are set aside for
    /// that alignment, whether or not it needs them.
    fn parse(cursor: &mut Cursor, entries: u64, records: u64) -> Result<Self> {
        let start = cursor.offset.next_multiple_of(8) + 8 - cursor.offset;
        let section = cursor.section(8 * entries + 15, 1)?;
        let starts: Array<u64> = section
            .view(start..start + 8 * entries as usize)
            .ok_or_else(|| super::damaged("it is not aligned"))?;
        let shift = bits_for((records + 1) / starts.len().min(Self::MAX_DIRECTORY) as u64);
        let passed = |step: u64| starts.partition_point(|&start| start <= step << shift) as u32;
        let directory = (0..((records + 1) >> shift) + 2).map(passed).collect::<Vec<_>>().into();
        Ok(Self { starts, directory, shift })
    }

    /// Those of the pointer of `record`, and of the next.
    #[inline(always)]
    fn of_pair(&self, record: u64) -> [u64; 2] {
        let passed = |first: usize, end: usize, record: u64| {
            first + self.starts.get(first..end).unwrap_or_default().partition_point(|&start| start <= record)
        };
        let Some(&[first, end, ..]) = self.directory.get((record >> self.shift) as usize..) else {
            return [0; 2];
        };
        let here = passed(first as usize, end as usize, record);
        let changes = self.starts.get(here).is_some_and(|&start| start <= record + 1);
        let next = if changes { passed(here, end as usize, record + 1) } else { here };
        [here, next].map(|passed| passed.saturating_sub(1) as u64)
    }
}

/// The n-grams of one order above the first.
#[derive(Clone)]
pub struct Level {
    records: Array<u8>,
    record_bits: u64,
    /// The number of n-grams.
    pub size: u64,
    word: Field,
    prob: Field,
    /// It has no bits in the highest order, and nor has `pointer`.
    backoff: Field,
    pointer: Field,
    bins: Option<Bins>,
    high_bits: Option<HighBits>,
}

impl Level {
    #[inline(always)]
    fn read(&self, record: u64, field: Field) -> u64 {
        let bit = record.wrapping_mul(self.record_bits).wrapping_add(field.start.into());
        let window = u64::from_le_bytes(bytes_at(&self.records, (bit / 8) as usize));
        window >> (bit % 8) & !(u64::MAX << field.bits)
    }

    /// Starts loading the word and the weights of a record.
    #[inline(always)]
    pub fn prefetch(&self, record: u64) {
        let start = (record.wrapping_mul(self.record_bits) / 8) as usize;
        prefetch(&self.records, start);
        prefetch(&self.records, start.wrapping_add(self.pointer.start as usize / 8 + 7));
    }

    /// Starts loading the rest of what [`Self::children`] reads.
    #[inline(always)]
    pub fn prefetch_children(&self, record: u64) {
        prefetch(&self.records, (record.wrapping_add(2).wrapping_mul(self.record_bits) / 8) as usize + 7);
        if let Some(bits) = &self.high_bits {
            let first = bits.directory.get((record >> bits.shift) as usize).copied().unwrap_or(0);
            prefetch(&bits.starts, first as usize);
        }
    }

    /// The first word of a record's n-gram.
    #[inline(always)]
    pub fn word(&self, record: u64) -> u32 {
        self.read(record, self.word) as u32
    }

    /// The weights of a record's n-gram.
    #[inline(always)]
    pub fn weights(&self, record: u64) -> Weights {
        let mut prob = self.read(record, self.prob) as u32;
        let mut backoff = self.read(record, self.backoff) as u32;
        if let Some(bins) = &self.bins {
            prob = u32::from_le_bytes(bytes_at(&bins.probs, 4 * prob as usize));
            backoff = u32::from_le_bytes(bytes_at(&bins.backoffs, 4 * backoff as usize));
        } else {
            prob |= SIGN;
        }
        let backoff = if self.backoff.bits == 0 { -0.0 } else { f32::from_bits(backoff) };
        Weights { prob: f32::from_bits(prob), backoff }
    }

    /// The children of a record.
    #[inline(always)]
    pub fn children(&self, record: u64) -> Range<u64> {
        let [high_bits, next_high_bits] = self.high_bits.as_ref().map_or([0; 2], |bits| bits.of_pair(record));
        let pointer =
            |record, high_bits: u64| high_bits << self.pointer.bits | self.read(record, self.pointer);
        pointer(record, high_bits)..pointer(record.wrapping_add(1), next_high_bits)
    }
}

/// The sizes of the codes of quantised scores.
#[derive(Clone, Copy)]
pub struct Quantisation {
    /// `build_binary -q`.
    pub prob_bits: u32,
    /// `build_binary -b`.
    pub backoff_bits: u32,
}

/// The n-grams of a trie's file.
#[derive(Clone)]
pub struct Trie {
    unigrams: Array<u8>,
    /// The number of words.
    pub words: u32,
    /// The bigrams, the trigrams and so on.
    pub levels: Vec<Level>,
    /// How the scores are quantised, if they are.
    pub quantisation: Option<Quantisation>,
    /// The most bits that a pointer may leave out, `build_binary -a`, if pointers are compressed.
    pub max_high_bits: Option<u32>,
}

impl Trie {
    pub(super) fn parse(cursor: &mut Cursor, counts: &[u64], compression: Compression) -> Result<Self> {
        let order = counts.len();
        let quantisation = compression.scores.then(|| parse_quantisation(cursor)).transpose()?;
        let mut all_bins = Vec::new();
        for level in 1..order {
            let bins = quantisation.map(|Quantisation { prob_bits, backoff_bits }| {
                let probs = cursor.section(1 << prob_bits, 4)?;
                Ok(Bins { probs, backoffs: cursor.section(u64::from(level + 1 < order) << backoff_bits, 4)? })
            });
            all_bins.push(bins.transpose()?);
        }
        // There is room for a missing `<unk>`, and for the pointer that ends the last word's children.
        let unigrams = cursor.section(counts[0] + 2, UNIGRAM_BYTES as u64)?;
        let mut max_high_bits = None;
        if compression.pointers && order > 2 {
            let [version, bits] = cursor.clone().bytes()?;
            cursor.require_version("pointer compression", version, 0)?;
            max_high_bits = Some(bits.into());
        }
        let mut levels = Vec::new();
        for (level, bins) in (1..order).zip(all_bins) {
            let size = counts[level];
            let children = counts.get(level + 1).copied();
            let mut pointer_bits = children.map_or(0, bits_for);
            let mut high_bits = None;
            if let (Some(children), Some(max_high_bits)) = (children, max_high_bits) {
                pointer_bits -= best_high_bits(size + 1, children, max_high_bits);
                high_bits = Some(HighBits::parse(cursor, (children >> pointer_bits) + 1, size)?);
            }
            let mut record_bits = 0;
            let mut field = |bits: u32| {
                record_bits += bits;
                Field { start: record_bits - bits, bits }
            };
            let word = field(bits_for(counts[0]));
            let has_backoffs = u32::from(children.is_some());
            let (prob, backoff);
            if let Some(Quantisation { prob_bits, backoff_bits }) = quantisation {
                backoff = field(has_backoffs * backoff_bits);
                prob = field(prob_bits);
            } else {
                prob = field(PLAIN_PROB_BITS);
                backoff = field(has_backoffs * u32::BITS);
            }
            let pointer = field(pointer_bits);
            let record_bits = u64::from(record_bits);
            // One more record holds the last pointer, and eight more bytes let any field be read as a word.
            let records = cursor.section((size + 1).saturating_mul(record_bits).div_ceil(8) + 8, 1)?;
            levels.push(Level { records, record_bits, size, word, prob, backoff, pointer, bins, high_bits });
        }
        let trie = Self { unigrams, words: counts[0] as u32, levels, quantisation, max_high_bits };
        cursor
            .require(trie.pointers_reach_their_ends(), "its pointers do not match its numbers of n-grams")?;
        Ok(trie)
    }

    /// Whether the last pointer of each level is the size of the next, which a false header would upset.
    fn pointers_reach_their_ends(&self) -> bool {
        let ends = self.levels.iter().map(|level| level.children(level.size).start);
        let ends = std::iter::once(self.unigram_children(self.words).start).chain(ends);
        ends.zip(&self.levels).all(|(end, next)| end == next.size)
    }

    /// Starts loading a unigram.
    #[inline(always)]
    pub fn prefetch_unigram(&self, word: u32) {
        prefetch(&self.unigrams, word as usize * UNIGRAM_BYTES);
    }

    /// The weights of the word with this id.
    #[inline(always)]
    pub fn unigram(&self, word: u32) -> Weights {
        let float =
            |offset| f32::from_le_bytes(bytes_at(&self.unigrams, word as usize * UNIGRAM_BYTES + offset));
        Weights { prob: float(0), backoff: float(4) }
    }

    /// The bigrams that end with this word.
    #[inline(always)]
    pub fn unigram_children(&self, word: u32) -> Range<u64> {
        let pointer = |word: usize| u64::from_le_bytes(bytes_at(&self.unigrams, word * UNIGRAM_BYTES + 8));
        pointer(word as usize)..pointer(word as usize + 1)
    }
}

fn parse_quantisation(cursor: &mut Cursor) -> Result<Quantisation> {
    let [version, prob_bits, backoff_bits, ..] = cursor.bytes::<8>()?.map(u32::from);
    cursor.require_version("quantisation", version, 2)?;
    let are_in_range = [prob_bits, backoff_bits].iter().all(|bits| (1..=MAX_BIN_BITS).contains(bits));
    cursor.require(are_in_range, "the bits of its quantised scores")?;
    Ok(Quantisation { prob_bits, backoff_bits })
}

/// How many high bits KenLM takes from so many `pointers`, which go up to `largest`. The file does not say:
/// it is the smallest number that saves the most, at 64 bits for each entry of the array.
fn best_high_bits(pointers: u64, largest: u64, max_high_bits: u32) -> u32 {
    let pointer_bits = bits_for(largest);
    let growth = |&high_bits: &u32| {
        64 * i128::from(largest >> (pointer_bits - high_bits)) - i128::from(pointers) * i128::from(high_bits)
    };
    (0..=pointer_bits.min(max_high_bits)).min_by_key(growth).unwrap_or(0)
}

//! Ascending numbers in Elias-Fano coding, in blocks that each choose their own split
//! (Ottaviano and Venturini 2014).
//!
//! A block stores each number's distance from its first: the low bits packed, then the high bits in
//! unary, where number `i` sets bit `high + i`.

use std::ops::Range;

use super::bits::{pack, read, select};
use crate::Result;
use crate::base::runtime::cpu::prefetch;
use crate::base::runtime::{Appender, Job};
use crate::base::store::{Array, Contents, ModelFile};

const BLOCK: usize = 128;
/// The high bits of a block are below `2 * BLOCK`, so their unary code fits in this many words.
const HIGH_WORDS: usize = 3 * BLOCK / 64;

#[derive(Clone)]
pub struct EliasFano {
    /// For each block: its first number, and `offset << 8 | width`, where the block starts at `words[offset]`
    /// and keeps `width` low bits of each number.
    headers: Array<[u64; 2]>,
    words: Array<u64>,
}

#[derive(Clone, Copy)]
struct Block<'a> {
    first: u64,
    width: u32,
    /// From the block's start to the end of the sequence.
    words: &'a [u64],
}

impl Block<'_> {
    #[inline(always)]
    fn highs(&self) -> &[u64; HIGH_WORDS] {
        let start = self.width as usize * BLOCK / 64;
        self.words.get(start..).and_then(<[u64]>::first_chunk).unwrap_or(&[0; HIGH_WORDS])
    }

    #[inline(always)]
    fn low(&self, index: usize) -> u64 {
        read(self.words, index * self.width as usize, self.width)
    }

    /// The position of the set bit that has `rank` set bits before it. With `flip` all ones, the same for clear bits.
    #[inline(always)]
    fn select(&self, rank: u32, flip: u64) -> Option<usize> {
        let highs = self.highs();
        let mut seen = 0;
        let mut index = 0;
        let mut before = 0;
        for word in highs {
            seen += (word ^ flip).count_ones();
            index += usize::from(seen <= rank);
            before = std::hint::select_unpredictable(seen <= rank, seen, before);
        }
        Some(index * 64 + select(highs.get(index)? ^ flip, rank - before) as usize)
    }

    #[inline(always)]
    fn value(&self, index: usize, position: usize) -> u64 {
        self.first.wrapping_add((position.wrapping_sub(index) as u64) << self.width | self.low(index))
    }

    #[inline(always)]
    fn is_set(&self, position: usize) -> bool {
        self.highs().get(position / 64).is_some_and(|word| word >> (position % 64) & 1 == 1)
    }
}

impl EliasFano {
    /// `values` never fall, and stay below 2^62.
    pub fn new(mut values: impl Iterator<Item = u64>, job: &Job) -> Result<Self> {
        let (mut headers, mut words) = (Appender::new(job), Appender::new(job));
        let mut block = Vec::with_capacity(BLOCK);
        loop {
            block.clear();
            block.extend(values.by_ref().take(BLOCK));
            let (Some(&first), Some(&last)) = (block.first(), block.last()) else { break };
            let width = ((last - first) / BLOCK as u64).checked_ilog2().unwrap_or(0);
            headers.push([first, (words.size() as u64) << 8 | u64::from(width)]);
            let lows = block.iter().map(|value| (value - first) & ((1 << width) - 1));
            pack(lows.chain(std::iter::repeat(0)).take(BLOCK), width, &mut words);
            let mut highs = [0; HIGH_WORDS];
            let mut position = 0;
            for (index, value) in block.iter().enumerate() {
                position = ((value - first) >> width) as usize + index;
                highs[position / 64] |= 1 << (position % 64);
            }
            highs[..=position / 64].iter().for_each(|&word| words.push(word));
            job.check()?;
        }
        (0..HIGH_WORDS).for_each(|_| words.push(0));
        Ok(Self {
            headers: Array::of_spillable(headers.finish()?, job)?,
            words: Array::of_spillable(words.finish()?, job)?,
        })
    }

    #[inline(always)]
    fn block(&self, number: usize) -> Block<'_> {
        let [first, offset_and_width] = *self.headers.get(number).unwrap_or(&[0; 2]);
        Block {
            first,
            width: offset_and_width as u32 % 64,
            words: self.words.get((offset_and_width >> 8) as usize..).unwrap_or_default(),
        }
    }

    #[inline(always)]
    pub fn get(&self, index: usize) -> u64 {
        let block = self.block(index / BLOCK);
        let index = index % BLOCK;
        block.value(index, block.select(index as u32, 0).unwrap_or(0))
    }

    /// The range from the number at `index` to the next number.
    #[inline(always)]
    pub fn range(&self, index: usize) -> Range<usize> {
        let block = self.block(index / BLOCK);
        let in_block = index % BLOCK;
        let position = block.select(in_block as u32, 0).unwrap_or(0);
        let rest = block.highs()[position / 64] >> (position % 64) >> 1;
        let next = if rest != 0 && in_block + 1 < BLOCK {
            block.value(in_block + 1, position + 1 + rest.trailing_zeros() as usize)
        } else {
            self.get(index + 1)
        };
        block.value(in_block, position) as usize..next as usize
    }

    /// The first index of the block in which `value` would be, among those that `range` touches.
    #[inline(always)]
    pub fn locate(&self, range: Range<usize>, value: u64) -> usize {
        let later = self.headers.get(range.start / BLOCK + 1..range.end.div_ceil(BLOCK)).unwrap_or_default();
        (range.start / BLOCK + later.partition_point(|&[first, _]| first <= value)) * BLOCK
    }

    /// The index of `value` in the block that starts at index `start`. The numbers must differ.
    /// An index past the last number may come back for a value that is absent.
    #[inline(always)]
    pub fn find(&self, start: usize, value: u64) -> Option<usize> {
        let block = self.block(start / BLOCK);
        let distance = value.checked_sub(block.first)?;
        let high = u32::try_from(distance >> block.width).ok()?;
        let low = distance & !(u64::MAX << block.width);
        let mut position = if high == 0 { 0 } else { block.select(high - 1, u64::MAX)? + 1 };
        let mut index = position - high as usize;
        while index < BLOCK && block.is_set(position) {
            match block.low(index) {
                stored if stored < low => (index, position) = (index + 1, position + 1),
                stored => return (stored == low).then_some(start + index),
            }
        }
        None
    }

    /// The first of two steps that bring number `index` into the cache.
    #[inline(always)]
    pub fn prefetch_header(&self, index: usize) {
        prefetch(&self.headers, index / BLOCK);
    }

    /// The second step, which reads the header.
    #[inline(always)]
    pub fn prefetch_body(&self, index: usize) {
        let Block { width, words, .. } = self.block(index / BLOCK);
        prefetch(words, index % BLOCK * width as usize / 64);
        prefetch(words, width as usize * BLOCK / 64);
        prefetch(words, width as usize * BLOCK / 64 + HIGH_WORDS - 1);
    }

    pub fn write<'a>(&'a self, name: &str, contents: &mut Contents<'a>) {
        contents.add(&format!("{name}.headers"), &self.headers);
        contents.add(&format!("{name}.words"), &self.words);
    }

    pub fn read(name: &str, file: &ModelFile) -> Result<Self> {
        Ok(Self {
            headers: file.array(&format!("{name}.headers"))?,
            words: file.array(&format!("{name}.words"))?,
        })
    }

    /// No more numbers than this are stored.
    pub fn capacity(&self) -> usize {
        self.headers.len() * BLOCK
    }
}

#[cfg(test)]
mod tests {
    use proptest::prelude::*;

    use super::*;
    use crate::testing::seeded;

    proptest! {
        #![proptest_config(seeded(100))]

        #[test]
        fn agrees_with_a_plain_array(gaps in prop::collection::vec((0_u64..4, 0_u32..40), 1..400), scale in 0_u32..40) {
            let step = |sum: &mut u64, &(gap, shift): &(u64, u32)| {
                *sum += 1 + (gap << shift.min(scale));
                Some(*sum)
            };
            let values: Vec<u64> = gaps.iter().scan(0, step).collect();
            let coded = EliasFano::new(values.iter().copied(), &Job::default()).unwrap();
            for (index, &value) in values.iter().enumerate() {
                prop_assert_eq!(coded.get(index), value);
                if let Some(&next) = values.get(index + 1) {
                    prop_assert_eq!(coded.range(index), value as usize..next as usize);
                }
                for query in [value - 1, value, value + 1, value * 2] {
                    let hit = coded.find(coded.locate(0..values.len(), query), query);
                    prop_assert_eq!(hit.filter(|&index| index < values.len()), values.binary_search(&query).ok());
                }
            }
        }
    }
}

//! Numbers packed into bits, and bit vectors with rank and select.

use crate::base::runtime::Appender;

/// The `width` bits, at most 56, from bit `start` on. Bits past the end read as zero.
#[inline(always)]
pub fn read(words: &[u64], start: usize, width: u32) -> u64 {
    let bytes: &[u8] = bytemuck::cast_slice(words);
    let window =
        bytes.get(start / 8..).and_then(<[u8]>::first_chunk).map_or(0, |&eight| u64::from_le_bytes(eight));
    window >> (start % 8) & !(u64::MAX << (width % 64))
}

/// Appends `values` of `width` bits each, then zeros up to a whole word.
pub fn pack(values: impl Iterator<Item = u64>, width: u32, words: &mut Appender<u64>) {
    let mut pending = 0_u128;
    let mut filled = 0;
    values.for_each(|value| {
        pending |= u128::from(value) << filled;
        filled += width;
        if filled >= 64 {
            words.push(pending as u64);
            pending >>= 64;
            filled -= 64;
        }
    });
    if filled > 0 {
        words.push(pending as u64);
    }
}

/// For each byte and rank, the position of that set bit.
static SELECT_IN_BYTE: [[u8; 8]; 256] = {
    let mut table = [[0; 8]; 256];
    let mut index = 0;
    while index < 256 * 8 {
        let byte = index / 8;
        let bit = index % 8;
        if byte >> bit & 1 == 1 {
            table[byte][(byte & ((1 << bit) - 1)).count_ones() as usize] = bit as u8;
        }
        index += 1;
    }
    table
};

/// The position of the set bit that has `rank` set bits below it, which must exist (Vigna 2008).
#[inline(always)]
pub fn select(word: u64, rank: u32) -> u32 {
    const ONES: u64 = 0x0101_0101_0101_0101;
    let pairs = word - (word >> 1 & (0x55 * ONES));
    let nibbles = (pairs & (0x33 * ONES)) + (pairs >> 2 & (0x33 * ONES));
    let running = ((nibbles + (nibbles >> 4)) & (0x0f * ONES)).wrapping_mul(ONES);
    let passed = (((u64::from(rank) * ONES) | (0x80 * ONES)) - running) & (0x80 * ONES);
    let shift = passed.count_ones() * 8 % 64;
    let rest = rank.wrapping_sub((running << 8 >> shift) as u32 & 0xff);
    shift + u32::from(SELECT_IN_BYTE[(word >> shift) as usize & 0xff][rest as usize % 8])
}

/// The number of flags that are set before this block, then 96 flags.
pub type Flags = [u32; 4];
pub const FLAGS: usize = 96;

pub fn pack_flags(flags: impl Iterator<Item = bool>, blocks: &mut Appender<Flags>) {
    let (mut block, mut filled, mut before) = ([0; 4], 0, 0);
    flags.for_each(|flag| {
        block[1 + filled / 32] |= u32::from(flag) << (filled % 32);
        before += u32::from(flag);
        filled += 1;
        if filled == FLAGS {
            blocks.push(std::mem::replace(&mut block, [before, 0, 0, 0]));
            filled = 0;
        }
    });
    if filled > 0 {
        blocks.push(block);
    }
}

/// Whether flag `index` is set, and how many are set before it.
#[inline(always)]
pub fn rank(blocks: &[Flags], index: usize) -> (bool, usize) {
    let block: u128 = bytemuck::cast(*blocks.get(index / FLAGS).unwrap_or(&[0; 4]));
    let flags = block >> 32;
    let offset = index % FLAGS;
    (flags >> offset & 1 == 1, block as u32 as usize + (flags & ((1 << offset) - 1)).count_ones() as usize)
}

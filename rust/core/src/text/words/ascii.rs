//! The words of ASCII text, found in bit masks of 64 bytes at a time.

use crate::base::runtime::cpu::space_mask;

/// Calls `emit` with the start and end of each token, by Unicode's rules or else by those of version 1.
#[inline]
pub fn split<const UNICODE: bool>(line: &[u8], mut emit: impl FnMut(usize, usize)) {
    // Two bytes on each side settle whether the first and the last are joined to their neighbours.
    const STEP: usize = 60;
    let mut open = None;
    for offset in (0..line.len()).step_by(STEP) {
        let (mut window, part) =
            ([b' '; 64], &line[offset.saturating_sub(2)..line.len().min(offset + STEP + 2)]);
        window[2 - offset.min(2)..][..part.len()].copy_from_slice(part);
        let mask = |test: fn(u8) -> bool| space_mask(&window.map(|byte| if test(byte) { b' ' } else { 0 }));
        let between = |class: u64| class << 1 & class >> 1;
        let digits = mask(|byte| byte.is_ascii_digit());
        let word = if UNICODE {
            // Rules WB6, WB7, WB11 and WB12. An underscore joins, but is neither a letter nor a digit.
            let letters = mask(|byte| byte.is_ascii_alphabetic());
            let in_word = mask(|byte| (byte == b'\'') | (byte == b'.') | (byte == b':')) & between(letters);
            let in_number = mask(|byte| (byte == b'\'') | (byte == b'.') | (byte == b',') | (byte == b';'))
                & between(digits);
            letters | digits | mask(|byte| byte == b'_') | in_word | in_number
        } else {
            let letters = mask(|byte| byte.is_ascii_alphabetic() | (byte == b'_'));
            let in_word = mask(|byte| byte == b'\'') & between(letters);
            let in_number = mask(|byte| (byte == b'.') | (byte == b',')) & between(digits);
            letters | digits | in_word | in_number
        };
        let filled = !space_mask(&window);
        let inner = |bits: u64| bits >> 2 & ((1 << STEP) - 1);
        let (mut starts, mut lasts) =
            (inner(filled & !(word & word << 1)), inner(filled & !(word & word >> 1)));
        while lasts != 0 {
            let start = open.take().unwrap_or_else(|| {
                let start = offset + starts.trailing_zeros() as usize;
                starts &= starts.wrapping_sub(1);
                start
            });
            emit(start, offset + lasts.trailing_zeros() as usize + 1);
            lasts &= lasts - 1;
        }
        open = open.or((starts != 0).then(|| offset + starts.trailing_zeros() as usize));
    }
}

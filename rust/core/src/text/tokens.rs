//! A reusable list of tokens, laid out for fast look-ups.

use std::ops::Range;

use crate::run::cpu::space_mask;

/// Spaces after the last token, so that a wide load at any token stays in bounds.
const PADDING: usize = 64;

/// Where a token lies in [`Tokens::bytes`].
#[derive(Clone, Copy, Default)]
pub(super) struct Span {
    pub start: usize,
    pub end: usize,
}

/// Tokens of any number of lines, with a copy of their text.
#[derive(Default)]
pub struct Tokens {
    pub(super) bytes: Vec<u8>,
    pub(super) spans: Vec<Span>,
}

impl Tokens {
    /// The number of tokens.
    pub fn len(&self) -> usize {
        self.spans.len()
    }

    /// Whether there are none.
    pub fn is_empty(&self) -> bool {
        self.spans.is_empty()
    }

    /// Token number `index`, in UTF-8.
    #[inline]
    pub fn get(&self, index: usize) -> &[u8] {
        let Span { start, end } = self.spans[index];
        &self.bytes[start..end]
    }

    /// Token number `index`.
    pub fn text(&self, index: usize) -> &str {
        std::str::from_utf8(self.get(index)).unwrap_or_default()
    }

    /// Forgets everything but keeps the memory.
    pub fn clear(&mut self) {
        self.bytes.clear();
        self.spans.clear();
    }

    /// Keeps the first `len` tokens.
    pub fn truncate(&mut self, len: usize) {
        self.spans.truncate(len);
    }

    /// Takes one token out.
    pub fn remove(&mut self, index: usize) {
        self.spans.remove(index);
    }

    /// Appends `token` as it is.
    pub fn push(&mut self, token: &str) {
        let Range { start, end } = self.store(token);
        self.spans.push(Span { start, end });
    }

    /// Appends the parts of `line` between ASCII white space.
    #[inline]
    pub fn split(&mut self, line: &str) {
        let range = self.store(line);
        self.split_stored(range);
    }

    /// Copies `text` in, and returns its place.
    #[inline]
    pub(super) fn store(&mut self, text: &str) -> Range<usize> {
        let start = self.bytes.len().saturating_sub(PADDING);
        self.bytes.truncate(start);
        self.bytes.extend_from_slice(text.as_bytes());
        self.bytes.extend_from_slice(&[b' '; PADDING]);
        start..start + text.len()
    }

    /// Splits the text that was stored last, 64 bytes at a time.
    #[inline]
    pub(super) fn split_stored(&mut self, range: Range<usize>) {
        let mut open = None;
        for offset in (range.start..=range.end).step_by(64) {
            let Some(window) = self.bytes[offset..].first_chunk() else { break };
            let filled = !space_mask(window);
            let after_filled = filled << 1 | u64::from(open.is_some());
            let (mut starts, mut ends) = (filled & !after_filled, !filled & after_filled);
            let take = |bits: &mut u64| {
                let place = offset + bits.trailing_zeros() as usize;
                *bits &= bits.wrapping_sub(1);
                place
            };
            if let Some(start) = open.take_if(|_| ends != 0) {
                self.spans.push(Span { start, end: take(&mut ends) });
            }
            let whole = 0..ends.count_ones();
            self.spans.extend(whole.map(|_| Span { start: take(&mut starts), end: take(&mut ends) }));
            if starts != 0 {
                open = Some(take(&mut starts));
            }
        }
    }
}

#[cfg(test)]
mod tests {
    use proptest::prelude::*;

    use super::*;
    use crate::testing::seeded;

    proptest! {
        #![proptest_config(seeded(200))]

        #[test]
        fn splits_as_the_standard_library_does(lines in prop::collection::vec("(é|\u{a0}|a{1,70}|[ \t\r\x0c]){0,30}", 0..4)) {
            let mut tokens = Tokens::default();
            for line in &lines {
                tokens.split(line);
            }
            let found: Vec<&str> = (0..tokens.len()).map(|index| tokens.text(index)).collect();
            prop_assert_eq!(found, lines.iter().flat_map(|line| line.split_ascii_whitespace()).collect::<Vec<_>>());
        }
    }
}

//! A reusable list of tokens, laid out for fast look-ups.

use std::ops::Range;

use super::features::{extend, hash};
use super::number::parse_number;
use crate::Result;
use crate::base::runtime::cpu::space_mask;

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

/// The fields of one line; see [`Tokens::split_rows`].
pub struct Row<'t, 'a> {
    text: &'a str,
    /// Where `text` starts in `bytes`.
    base: usize,
    bytes: &'t [u8],
    spans: &'t [Span],
}

impl<'a> Row<'_, 'a> {
    /// The number of fields, at least one.
    #[inline]
    pub fn width(&self) -> usize {
        self.spans.len()
    }

    /// A field, as a slice of the original text.
    #[inline]
    pub fn field(&self, index: usize) -> &'a str {
        &self.text[self.spans[index].start - self.base..self.spans[index].end - self.base]
    }

    /// A field as a number.
    #[inline(always)]
    pub fn number(&self, index: usize) -> Option<f32> {
        let Span { start, end } = self.spans[index];
        parse_number(&self.bytes[start..], end - start)
    }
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

    /// A hash of a token's first `max_bytes` bytes. It takes no branch on the length of a short token.
    #[inline(always)]
    pub fn hash(&self, index: usize, max_bytes: usize) -> u64 {
        let Span { start, end } = self.spans[index];
        let len = max_bytes.min(end - start);
        match self.bytes[start..].first_chunk() {
            Some(&window) if len < 16 => {
                let bits = u128::from_le_bytes(window) & !(u128::MAX << (8 * len));
                extend(extend(extend(len as u64 + 3, bits as u64), (bits >> 64) as u64), 0)
            }
            _ => hash(&self.bytes[start..start + len]),
        }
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
    pub(super) fn remove(&mut self, index: usize) {
        self.spans.remove(index);
    }

    /// Whether no space stood between token `index` and the one before it.
    #[inline]
    pub fn touches_previous(&self, index: usize) -> bool {
        index > 0 && self.spans[index - 1].end == self.spans[index].start
    }

    /// From token `first` on, joins each token to as many of the next as `extra_parts` says. That is given the token
    /// and up to four that touch it, padded with empty strings, and whether the token follows a space.
    pub(super) fn join_touching(&mut self, first: usize, extra_parts: impl Fn([&str; 5], bool) -> usize) {
        let (mut next, mut kept) = (first, first);
        while next < self.len() {
            let touching =
                (next + 1..self.len()).take(4).take_while(|&index| self.touches_previous(index)).count();
            let token = |ahead: usize| if ahead <= touching { self.text(next + ahead) } else { "" };
            let follows_space = next == first || !self.touches_previous(next);
            let last =
                next + if touching == 0 { 0 } else { extra_parts(std::array::from_fn(token), follows_space) };
            self.spans[kept] = Span { start: self.spans[next].start, end: self.spans[last].end };
            next = last + 1;
            kept += 1;
        }
        self.truncate(kept);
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

    /// Splits a table of many lines at once. `choose` gets each row that is not blank, and says
    /// which of its fields to append.
    #[inline]
    pub fn split_rows<'a>(
        &mut self,
        text: &'a str,
        mut choose: impl FnMut(&Row<'_, 'a>) -> Result<Range<usize>>,
    ) -> Result<()> {
        let mut next = self.len();
        let range = self.store(text);
        let mut kept = next;
        let base = range.start;
        self.split_stored(range);
        while next < self.len() {
            let ends_row = |pair: &[Span]| {
                let gap = &self.bytes[pair[0].end..pair[1].start];
                if gap.len() == 1 { gap[0] == b'\n' } else { gap.contains(&b'\n') }
            };
            let len =
                self.spans[next..].windows(2).position(ends_row).map_or(self.len() - next, |last| last + 1);
            let fields =
                choose(&Row { text, base, bytes: &self.bytes, spans: &self.spans[next..next + len] })?;
            for field in fields {
                self.spans[kept] = self.spans[next + field];
                kept += 1;
            }
            next += len;
        }
        self.truncate(kept);
        Ok(())
    }

    /// Copies `text` in, and returns its range in `bytes`.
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
            let mut starts = filled & !after_filled;
            let mut ends = !filled & after_filled;
            let take_lowest = |bits: &mut u64| {
                let position = offset + bits.trailing_zeros() as usize;
                *bits &= bits.wrapping_sub(1);
                position
            };
            if let Some(start) = open.take_if(|_| ends != 0) {
                self.spans.push(Span { start, end: take_lowest(&mut ends) });
            }
            let whole = 0..ends.count_ones();
            self.spans
                .extend(whole.map(|_| Span { start: take_lowest(&mut starts), end: take_lowest(&mut ends) }));
            if starts != 0 {
                open = Some(take_lowest(&mut starts));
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
            let actual: Vec<&str> = (0..tokens.len()).map(|index| tokens.text(index)).collect();
            prop_assert_eq!(actual, lines.iter().flat_map(|line| line.split_ascii_whitespace()).collect::<Vec<_>>());
        }
    }
}

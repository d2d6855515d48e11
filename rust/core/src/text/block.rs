//! Text as the core receives it: many lines at once, cut into pieces for the threads.

use std::fmt::Display;

use memchr::{memchr, memchr_iter};

use crate::base::runtime::cpu::{is_space, prefetch};
use crate::{Error, Result};

/// Bytes of text in one piece of parallel work.
const PIECE_BYTES: usize = 32 << 10;
/// Sentences in one block of [`as_text`].
const SENTENCES_PER_BLOCK: usize = 1 << 15;

/// Whole lines of a file, with their place in it.
///
/// ```
/// use corpuscle_core::text::Block;
///
/// let block = Block::new("first line\nsecond line\n");
/// let second = block.lines().nth(1).unwrap();
/// assert_eq!(block.error_at(second, "too long").to_string(), "the text, line 2: too long");
/// ```
#[derive(Clone, Copy)]
pub struct Block<'a> {
    /// Lines that end in `\n`; the last need not.
    pub text: &'a str,
    /// The name of the file, for messages.
    pub source: &'a str,
    /// The number of the first line, from 1.
    pub first_line: usize,
    /// Whether each line is a document, whose sentences are separated by `\r`.
    pub documents: bool,
}

impl<'a> Block<'a> {
    /// Sentences that come from no file.
    pub fn new(text: &'a str) -> Self {
        Self { text, source: "the text", first_line: 1, documents: false }
    }

    /// The lines.
    pub fn lines(&self) -> Lines<'a> {
        Lines::Joined(self.text)
    }

    /// The sentences of some of the lines.
    pub fn sentences<'l>(&self, lines: Lines<'l>) -> impl Iterator<Item = &'l str> + use<'l> {
        let parts = if self.documents { usize::MAX } else { 1 };
        lines.flat_map(move |line| line.splitn(parts, '\r'))
    }

    /// The number of the line on which `part`, a slice of the text, starts.
    pub fn line_of(&self, part: &str) -> usize {
        let offset = part.as_ptr().addr().saturating_sub(self.text.as_ptr().addr()).min(self.text.len());
        self.first_line + count_lines(&self.text.as_bytes()[..offset])
    }

    /// An error that names the file and the line of `part`.
    pub fn error_at(&self, part: &str, cause: impl Display) -> Error {
        Error::Input(format!("{}, line {}: {cause}", self.source, self.line_of(part)))
    }
}

/// The lines that were left out as malformed.
#[derive(Default)]
pub struct MalformedLines {
    /// How many lines were left out.
    pub count: usize,
    /// The line number of the first, and what is wrong with that line.
    pub first: Option<(usize, String)>,
}

impl MalformedLines {
    /// Counts a malformed line. If it is the first, `describe` gives its number and what is wrong with it.
    pub fn add(&mut self, describe: impl FnOnce() -> (usize, String)) {
        self.count += 1;
        self.first.get_or_insert_with(describe);
    }

    /// The outputs of consecutive pieces, and the faults of them all.
    pub fn gather<T>(pieces: Vec<(T, Self)>) -> (Vec<T>, Self) {
        let (outputs, faults): (_, Vec<_>) = pieces.into_iter().unzip();
        let mut all = Self::default();
        faults.into_iter().for_each(|later| all.extend(later));
        (outputs, all)
    }

    /// Adds the faults of later lines.
    pub fn extend(&mut self, later: Self) {
        self.count += later.count;
        self.first = self.first.take().or(later.first);
    }
}

/// Passes `sentences` to `read` as text, with each item written as its name.
pub fn as_text<'a>(
    sentences: impl Iterator<Item = &'a [u32]>,
    names: &[String],
    mut read: impl FnMut(&Block) -> Result<()>,
) -> Result<()> {
    let mut text = String::new();
    for (count, sentence) in (1..).zip(sentences) {
        sentence.iter().for_each(|&item| text.extend([&names[item as usize], " "]));
        text.push('\n');
        if count % SENTENCES_PER_BLOCK == 0 {
            read(&Block::new(&std::mem::take(&mut text)))?;
        }
    }
    read(&Block::new(&text))
}

/// The longest start of `bytes` that is valid UTF-8.
pub fn valid_utf8_prefix(bytes: &[u8]) -> &str {
    let valid = simdutf8::compat::from_utf8;
    valid(bytes).or_else(|error| valid(&bytes[..error.valid_up_to()])).unwrap_or_default()
}

/// The parts of `line` between ASCII white space.
#[inline]
pub fn split_spaces(mut line: &str) -> impl Iterator<Item = &str> {
    std::iter::from_fn(move || {
        line = &line[line.bytes().position(|byte| !is_space(byte))?..];
        let word;
        (word, line) = line.split_at(line.bytes().position(is_space).unwrap_or(line.len()));
        Some(word)
    })
}

/// The number of line ends in `bytes`.
pub fn count_lines(bytes: &[u8]) -> usize {
    memchr_iter(b'\n', bytes).count()
}

/// Whether `bytes` hold a byte-order mark.
pub fn has_byte_order_mark(bytes: &[u8]) -> bool {
    memchr::memmem::find(bytes, "\u{feff}".as_bytes()).is_some()
}

/// The offset at which the first `lines` lines of `bytes` end.
pub fn line_end(bytes: &[u8], lines: usize) -> usize {
    memchr_iter(b'\n', bytes).take(lines).fold(0, |_, newline| newline + 1)
}

/// The lines of `text` whose entry in `keep` is true, each with a line end.
pub fn select_lines(text: &str, keep: &[bool]) -> Vec<u8> {
    let mut kept = Vec::with_capacity(text.len() + 1);
    for (line, _) in Lines::Joined(text).zip(keep).filter(|&(_, &keep)| keep) {
        kept.extend_from_slice(line.as_bytes());
        kept.push(b'\n');
    }
    kept
}

/// An iterator over lines, without their line ends.
#[derive(Clone)]
pub enum Lines<'a> {
    /// Lines that end in `\n`; the last need not.
    Joined(&'a str),
    /// One string for each line.
    Listed(&'a [&'a str]),
}

impl<'a> Lines<'a> {
    /// The [`Self::pieces`] of a list, each with the index of its first line.
    pub fn numbered_pieces(lines: &'a [&'a str]) -> Vec<(usize, Self)> {
        let mut next = 0;
        let number = |piece: Self| {
            let len = if let Self::Listed(lines) = piece { lines.len() } else { 0 };
            next += len;
            (next - len, piece)
        };
        Self::Listed(lines).pieces().into_iter().map(number).collect()
    }

    /// Consecutive runs of lines. The cuts depend on the text alone.
    pub fn pieces(self) -> Vec<Self> {
        match self {
            Self::Joined(text) => pieces(text).map(Self::Joined).collect(),
            Self::Listed(lines) => {
                let mut bytes = 0;
                let ends_piece = |line: &&str| {
                    bytes = if bytes > PIECE_BYTES { 0 } else { bytes } + line.len() + 1;
                    bytes > PIECE_BYTES
                };
                lines.split_inclusive(ends_piece).map(Self::Listed).collect()
            }
        }
    }
}

/// Where the first piece of parallel work ends in joined lines.
pub fn piece_end(text: &str) -> usize {
    let end = text.as_bytes().get(PIECE_BYTES..).and_then(|rest| memchr(b'\n', rest));
    end.map_or(text.len(), |end| PIECE_BYTES + end + 1)
}

/// [`Lines::pieces`] of joined lines.
pub(crate) fn pieces(mut text: &str) -> impl Iterator<Item = &str> {
    std::iter::from_fn(move || {
        let piece;
        (piece, text) = text.split_at(piece_end(text));
        (!piece.is_empty()).then_some(piece)
    })
}

impl<'a> Iterator for Lines<'a> {
    type Item = &'a str;

    #[inline]
    fn next(&mut self) -> Option<&'a str> {
        match self {
            Self::Joined("") => None,
            Self::Joined(text) => {
                let (line, rest) = text.split_at(memchr(b'\n', text.as_bytes()).unwrap_or(text.len()));
                *text = rest.get(1..).unwrap_or(rest);
                Some(line)
            }
            Self::Listed(lines) => {
                let line = *lines.split_off_first()?;
                if let Some(ahead) = lines.get(4) {
                    (0..3).for_each(|index| prefetch(ahead.as_bytes(), 64 * index));
                }
                Some(line.strip_suffix('\n').map_or(line, |line| line.strip_suffix('\r').unwrap_or(line)))
            }
        }
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn pieces_hold_every_line_once() {
        let lines: Vec<String> = (0..5000).map(|index| "é".repeat(index % 40)).collect();
        let lines: Vec<&str> = lines.iter().map(String::as_str).collect();
        let joined = lines.join("\n");
        for whole in [Lines::Joined(&joined), Lines::Listed(&lines)] {
            let pieces = whole.pieces();
            assert!(pieces.len() > 2);
            assert_eq!(pieces.into_iter().flatten().collect::<Vec<_>>(), lines);
        }
    }

    #[test]
    fn an_error_names_its_line() {
        let block = Block { first_line: 10, ..Block::new("a\n\nb\n") };
        assert_eq!(
            block.error_at(block.lines().last().unwrap(), "bad").to_string(),
            "the text, line 12: bad"
        );
    }
}

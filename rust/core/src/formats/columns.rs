//! Column files, as the `CoNLL` shared tasks and CRF++ write them: a token a line, and a blank line after
//! each sentence.
//!
//! Columns are separated by white space; or by tabs, where only that gives the right number of them.
//! `-DOCSTART-` and the comments above a sentence are not tokens. [`super::conllu`] is a dialect of this
//! format, and plain text with a sentence a line is read into the same records.

use std::fmt;
use std::ops::Range;

use crate::text::{Block, Lines, TokenizerVersion, piece_end, split_spaces};

/// The columns of a file, and which of them to keep. Columns count from 0, and must be below `width`.
///
/// ```
/// use corpuscle_core::formats::columns::{Layout, Sentence};
///
/// let layout = Layout { width: 2, tabs: false, inputs: &[0], label: Some(1) };
/// let mut text = "dogs NOUN\nbark VERB\n\ncats NOUN\n";
/// let mut sentence = Sentence::default();
/// assert!(layout.read(&[], &mut text, &mut sentence));
/// assert_eq!(sentence.cells, ["dogs", "bark"]);
/// assert_eq!(sentence.labels, ["NOUN", "VERB"]);
/// assert_eq!(text, "cats NOUN\n");
/// ```
#[derive(Clone, Copy)]
pub struct Layout<'l> {
    /// The number of columns in a line.
    pub width: usize,
    /// Whether a line that has tabs is split at the tabs alone.
    pub tabs: bool,
    /// The columns that go into [`Sentence::cells`], in this order.
    pub inputs: &'l [usize],
    /// The column of the label, which may not be empty.
    pub label: Option<usize>,
}

/// A sentence of a file, as slices of the file's text. It may have no tokens. Reuse one to save allocations.
#[derive(Default)]
pub struct Sentence<'a> {
    /// All the lines of the sentence, with its comments and the blank line after it.
    pub text: &'a str,
    /// The input columns of the first token, then those of the second, and so on.
    pub cells: Vec<&'a str>,
    /// The label of each token. Without a column of labels, an empty slice at the token's end.
    pub labels: Vec<&'a str>,
    /// The line of each token, or the word itself if a line is a sentence.
    pub lines: Vec<&'a str>,
    /// How much the sentence counts in training, if it says so.
    pub weight: Option<f32>,
    first_malformed: Option<MalformedLine<'a>>,
    /// Scratch memory for all the columns of one line.
    row: Vec<&'a str>,
}

impl<'a> Sentence<'a> {
    /// The number of tokens.
    #[inline]
    pub fn len(&self) -> usize {
        self.lines.len()
    }

    /// Whether there are no tokens.
    #[inline]
    pub fn is_empty(&self) -> bool {
        self.lines.is_empty()
    }

    /// Whether the file ends without a blank line after this sentence.
    pub fn is_unterminated(&self) -> bool {
        !self.text.lines().next_back().is_none_or(is_blank)
    }

    /// The byte range in [`Self::text`] of `part`, which must be a slice of that text.
    pub fn range_of(&self, part: &str) -> Range<usize> {
        let start = part.as_ptr().addr() - self.text.as_ptr().addr();
        start..start + part.len()
    }

    /// If a line is malformed, a function that gives the line's number in `block` and what is wrong with it.
    /// Finding the number is slow, so that is left to a caller who needs it.
    pub fn fault<'b>(&self, block: &'b Block) -> Option<impl FnOnce() -> (usize, String) + use<'a, 'b>> {
        let malformed = self.first_malformed?;
        Some(move || (block.line_of(malformed.line), malformed.to_string()))
    }

    fn clear(&mut self) {
        self.cells.clear();
        self.labels.clear();
        self.lines.clear();
        self.weight = None;
        self.first_malformed = None;
    }

    /// Moves the lines of `text` up to the first blank one here, and passes each to `read_line`. Returns false
    /// if there is no more text.
    #[inline(always)]
    pub(super) fn read_lines(
        &mut self,
        text: &mut &'a str,
        mut read_line: impl FnMut(&'a str, &mut Self),
    ) -> bool {
        self.clear();
        let mut len = 0;
        for line in Lines::Joined(text) {
            len += line.len() + 1;
            if is_blank(line) {
                break;
            }
            read_line(line, self);
        }
        self.take_text(text, len)
    }

    /// Notes that a line is malformed for this `reason`.
    pub(super) fn refuse(&mut self, line: &'a str, reason: &'static str) {
        self.first_malformed.get_or_insert(MalformedLine { line, flaw: Flaw::Other(reason) });
    }

    /// Moves the first `len` bytes of `text` here. Returns false if there are none.
    fn take_text(&mut self, text: &mut &'a str, len: usize) -> bool {
        // The last line need not have its line end.
        (self.text, *text) = text.split_at(len.min(text.len()));
        len > 0
    }
}

/// A line that cannot be read.
#[derive(Clone, Copy)]
struct MalformedLine<'a> {
    line: &'a str,
    flaw: Flaw,
}

#[derive(Clone, Copy)]
enum Flaw {
    /// The wrong number of columns. For `expectation`, see [`Dialect::EXPECTATION`].
    Width {
        columns: usize,
        expected_columns: usize,
        expectation: &'static str,
    },
    Other(&'static str),
}

impl fmt::Display for MalformedLine<'_> {
    fn fmt(&self, out: &mut fmt::Formatter) -> fmt::Result {
        let line = self.line;
        let (columns, expected_columns, expectation) = match self.flaw {
            Flaw::Width { columns, expected_columns, expectation } => {
                (columns, expected_columns, expectation)
            }
            Flaw::Other(reason) => return out.write_str(reason),
        };
        let has_slashed_tags = columns > 1 && line.split_whitespace().all(|cell| cell.contains('/'));
        let hint = if has_slashed_tags { " (write one token a line, as word TAG)" } else { "" };
        write!(out, "{columns} column(s), where {expectation} {expected_columns}{hint}")
    }
}

/// Tells which lines of a kind of column file are tokens.
pub(super) trait Dialect {
    /// The words before the right number of columns, in the message about a malformed line.
    const EXPECTATION: &'static str;

    /// Whether `line`, which starts with `#` or `-`, is a comment.
    fn is_comment(&self, line: &str, is_above_sentence: bool) -> bool;

    /// Whether a line with these columns is a token.
    fn is_token(row: &[&str]) -> bool;
}

/// The dialect of a file that follows no standard, where `#` may also be a word.
struct Generic<'l> {
    width: usize,
    comment_prefixes: &'l [String],
}

impl Dialect for Generic<'_> {
    const EXPECTATION: &'static str = "the others have";

    #[cold]
    fn is_comment(&self, line: &str, is_above_sentence: bool) -> bool {
        let has_other_width =
            || split_spaces(line).count() != self.width && line.split('\t').count() != self.width.max(2);
        line.starts_with("-DOCSTART-")
            || is_above_sentence
                && (self.comment_prefixes.iter().any(|prefix| line.starts_with(prefix))
                    || line.starts_with("# ") && (line.contains(" = ") || has_other_width()))
    }

    #[inline(always)]
    fn is_token(_: &[&str]) -> bool {
        true
    }
}

fn is_blank(line: &str) -> bool {
    line.trim_ascii_start().is_empty()
}

/// Cuts a column file into runs of whole sentences, for parallel work. The cuts depend on the text alone.
pub fn pieces(mut text: &str) -> Vec<&str> {
    let mut pieces = Vec::new();
    while !text.is_empty() {
        let mut end = piece_end(text);
        for line in text[end..].split_inclusive('\n') {
            end += line.len();
            if is_blank(line) {
                break;
            }
        }
        pieces.push(&text[..end]);
        text = &text[end..];
    }
    pieces
}

impl Layout<'_> {
    /// The layout of plain text for [`Self::read_words`], where a token has only its word.
    pub const WORDS: Self = Self { width: 1, tabs: false, inputs: &[0], label: None };

    /// Moves the first sentence of `text` into `sentence`. Returns false if there is no more text.
    ///
    /// A line above a sentence is a comment if it starts with one of `comment_prefixes`, even though it could
    /// pass for a token.
    pub fn read<'a>(
        &self,
        comment_prefixes: &[String],
        text: &mut &'a str,
        sentence: &mut Sentence<'a>,
    ) -> bool {
        self.read_dialect(&Generic { width: self.width, comment_prefixes }, text, sentence)
    }

    /// As [`Self::read`], for plain text: a line is a sentence, and each word is a token of one column.
    pub fn read_words<'a>(
        &self,
        tokenizer: TokenizerVersion,
        text: &mut &'a str,
        sentence: &mut Sentence<'a>,
    ) -> bool {
        sentence.clear();
        let mut len = 0;
        if let Some(line) = Lines::Joined(text).next() {
            len = line.len() + 1;
            tokenizer.each_token(line, |word| self.push_token(word, &[word], sentence));
        }
        sentence.take_text(text, len)
    }

    pub(super) fn read_dialect<'a>(
        &self,
        dialect: &impl Dialect,
        text: &mut &'a str,
        sentence: &mut Sentence<'a>,
    ) -> bool {
        sentence.read_lines(text, |line, sentence| self.read_line(dialect, line, sentence))
    }

    #[inline(always)]
    fn read_line<'a, D: Dialect>(&self, dialect: &D, line: &'a str, sentence: &mut Sentence<'a>) {
        if line.starts_with(['#', '-']) && dialect.is_comment(line, sentence.is_empty()) {
            return;
        }
        let mut row = std::mem::take(&mut sentence.row);
        row.clear();
        let tabs_only = self.tabs && (self.width == 1 || line.contains('\t'));
        if !tabs_only {
            row.extend(split_spaces(line));
        }
        let columns_by_spaces = row.len();
        if columns_by_spaces != self.width && (tabs_only || line.contains('\t')) {
            row.clear();
            row.extend(line.split('\t').map(|cell| cell.trim_matches(' ')));
            while row.len() > self.width && row.pop_if(|cell| cell.is_empty()).is_some() {}
        }
        if row.len() != self.width || self.label.is_some_and(|label| row[label].is_empty()) {
            let columns = if tabs_only {
                row.iter().filter(|cell| !cell.is_empty()).count()
            } else {
                columns_by_spaces
            };
            let flaw = Flaw::Width { columns, expected_columns: self.width, expectation: D::EXPECTATION };
            sentence.first_malformed.get_or_insert(MalformedLine { line, flaw });
        } else if D::is_token(&row) {
            self.push_token(line, &row, sentence);
        }
        sentence.row = row;
    }

    #[inline(always)]
    fn push_token<'a>(&self, line: &'a str, row: &[&'a str], sentence: &mut Sentence<'a>) {
        sentence.cells.extend(self.inputs.iter().map(|&column| row[column]));
        sentence.labels.push(self.label.map_or(&line[line.len()..], |label| row[label]));
        sentence.lines.push(line);
    }
}

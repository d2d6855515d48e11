//! Sentences in files: a token a line with a blank line after each sentence, or a sentence a line.

use std::ops::Range;

use serde::{Deserialize, Serialize};

use super::sentence::Sentence;
use crate::text::{Block, Lines, TokenizerVersion, piece_end, split_spaces};
use crate::{Error, Result};

/// How a file writes its sentences.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize)]
#[serde(rename_all = "lowercase")]
pub enum Format {
    /// Columns between white space; or between tabs, where only that gives the right number. `-DOCSTART-` and
    /// the comments above a sentence are not tokens.
    Columns,
    /// CoNLL-U. Comments, multiword ranges and empty nodes are not tokens.
    Conllu,
    /// Words between white space.
    Lines,
}

/// A format, and which of its columns are used. They count from 0.
#[derive(Clone, Debug, Serialize, Deserialize)]
pub struct Fields {
    /// The format.
    pub format: Format,
    /// The columns of a line.
    pub width: usize,
    /// Whether a line with tabs is cut at those alone.
    pub tabs: bool,
    /// Those that a template sees, in its order.
    pub inputs: Vec<usize>,
    /// That of the label, if there is one.
    pub label: Option<usize>,
    /// The label that allows any, if there is one.
    pub unknown: Option<String>,
    /// Whether `A|B` allows either.
    pub alternatives: bool,
    /// How those comments of the file start that could pass for tokens. A model does not store them.
    #[serde(default, skip_serializing)]
    pub comments: Vec<String>,
    /// That of the model which reads the file.
    #[serde(skip)]
    pub tokenizer_version: TokenizerVersion,
}

/// A sentence of a file.
#[derive(Default)]
pub(crate) struct Paragraph<'a> {
    /// Its lines, with the blank one after them.
    pub text: &'a str,
    pub(super) sentence: Sentence<'a>,
    /// For each token, its label; or if there is none, nothing, at the place where one would go.
    pub labels: Vec<&'a str>,
    /// For each token, its line, or the word itself if a line is a sentence.
    pub lines: Vec<&'a str>,
    /// The first line that is malformed, and its number of columns.
    ragged: Option<(&'a str, usize)>,
    row: Vec<&'a str>,
}

impl<'a> Paragraph<'a> {
    /// One of the inputs, which are counted token by token.
    #[inline]
    pub fn cell(&self, number: usize) -> &'a str {
        self.sentence.cells[number].0
    }

    /// Whether its file ends without a blank line after it.
    pub fn is_open(&self) -> bool {
        !self.text.lines().next_back().is_none_or(is_blank)
    }

    /// Where a slice of the text lies in it.
    pub fn place(&self, part: &str) -> Range<usize> {
        let start = part.as_ptr().addr() - self.text.as_ptr().addr();
        start..start + part.len()
    }
}

/// Whether an id of CoNLL-U is a range, such as `1-2`, or that of an empty node, such as `1.1`.
fn is_no_word(id: &str) -> bool {
    let is_number = |part: &str| !part.is_empty() && part.bytes().all(|byte| byte.is_ascii_digit());
    id.split_once(['-', '.']).is_some_and(|(first, second)| is_number(first) && is_number(second))
}

fn is_blank(line: &str) -> bool {
    line.trim_ascii_start().is_empty()
}

impl Fields {
    /// Fails unless the columns exist, and the inputs are as many as a model has.
    pub(super) fn check(&self, columns: Option<usize>) -> Result<()> {
        if self.inputs.iter().chain(&self.label).any(|&column| column >= self.width) {
            return Err(Error::Option(format!("a column is beyond the {} of the file", self.width)));
        }
        match columns {
            Some(columns) if columns == self.inputs.len() => Ok(()),
            Some(columns) => Err(Error::Input(format!(
                "the model takes {columns} column(s) for each token, not {}",
                self.inputs.len()
            ))),
            None => Err(Error::Input(
                "the model was trained on features from Python, so it cannot read files".into(),
            )),
        }
    }

    /// The labels that a cell allows; none stands for all.
    pub(super) fn allowed<'a>(&self, cell: &'a str) -> impl Iterator<Item = &'a str> + Clone + use<'a> {
        let parts = match () {
            () if self.unknown.as_deref() == Some(cell) => 0,
            () if self.alternatives && cell.contains('|') && !cell.split('|').any(str::is_empty) => {
                usize::MAX
            }
            () => 1,
        };
        cell.splitn(parts, '|')
    }

    /// `text` in runs of whole sentences.
    pub(crate) fn pieces<'a>(&self, mut text: &'a str) -> Vec<&'a str> {
        let mut pieces = Vec::new();
        while !text.is_empty() {
            let mut end = piece_end(text);
            for line in text[end..].split_inclusive('\n').take_while(|_| self.format != Format::Lines) {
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

    /// Moves the first sentence of `text` into `own`. False if there is no more text.
    pub(crate) fn next<'a>(&self, text: &mut &'a str, own: &mut Paragraph<'a>) -> bool {
        own.sentence.clear();
        own.labels.clear();
        own.lines.clear();
        own.ragged = None;
        let mut end = 0;
        for line in Lines::Joined(text) {
            end += line.len() + 1;
            if self.format == Format::Lines {
                self.tokenizer_version.each_token(line, |word| self.push(word, &[word], own));
            }
            if self.format == Format::Lines || is_blank(line) {
                break;
            }
            self.read_line(line, own);
        }
        (own.text, *text) = text.split_at(end.min(text.len()));
        end > 0
    }

    /// Whether `line` is a comment or the mark of a new document.
    #[cold]
    fn is_remark(&self, line: &str, is_above_sentence: bool) -> bool {
        if self.format == Format::Conllu {
            return line.starts_with('#');
        }
        let is_no_row =
            || split_spaces(line).count() != self.width && line.split('\t').count() != self.width.max(2);
        line.starts_with("-DOCSTART-")
            || is_above_sentence
                && (self.comments.iter().any(|start| line.starts_with(start))
                    || line.starts_with("# ") && (line.contains(" = ") || is_no_row()))
    }

    #[inline(always)]
    fn read_line<'a>(&self, line: &'a str, own: &mut Paragraph<'a>) {
        if line.starts_with(['#', '-']) && self.is_remark(line, own.lines.is_empty()) {
            return;
        }
        let mut row = std::mem::take(&mut own.row);
        row.clear();
        let tabbed = self.tabs && (self.width == 1 || line.contains('\t'));
        if !tabbed {
            row.extend(split_spaces(line));
        }
        let spaced = row.len();
        if spaced != self.width && (tabbed || line.contains('\t')) {
            row.clear();
            row.extend(line.split('\t').map(|cell| cell.trim_matches(' ')));
            while row.len() > self.width && row.pop_if(|cell| cell.is_empty()).is_some() {}
        }
        let has_label = |row: &[&str]| self.label.is_none_or(|label| !row[label].is_empty());
        if row.len() != self.width || !has_label(&row) {
            let found = if tabbed { row.iter().filter(|cell| !cell.is_empty()).count() } else { spaced };
            own.ragged.get_or_insert((line, found));
        } else if self.format == Format::Columns || !is_no_word(row[0]) {
            self.push(line, &row, own);
        }
        own.row = row;
    }

    #[inline(always)]
    fn push<'a>(&self, line: &'a str, row: &[&'a str], own: &mut Paragraph<'a>) {
        own.sentence.cells.extend(self.inputs.iter().map(|&column| (row[column], 1.0)));
        own.sentence.ends.push(own.sentence.cells.len());
        own.labels.push(self.label.map_or(&line[line.len()..], |label| row[label]));
        own.lines.push(line);
    }

    /// If the sentence has a malformed line, a way to that line's number and fault.
    pub(crate) fn fault<'a>(
        &'a self,
        block: &'a Block,
        own: &Paragraph<'a>,
    ) -> Option<impl FnOnce() -> (usize, String) + use<'a>> {
        let (line, found) = own.ragged?;
        Some(move || {
            let others = if self.format == Format::Conllu { "CoNLL-U has" } else { "the others have" };
            let slashed = found > 1 && line.split_whitespace().all(|cell| cell.contains('/'));
            let hint = if slashed { " (write one token a line, as word TAG)" } else { "" };
            (block.line_of(line), format!("{found} column(s), where {others} {}{hint}", self.width))
        })
    }
}

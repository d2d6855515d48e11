//! Tokens as a tagger takes them: each is a list of cells, which are its columns or its features.

use std::ops::Range;

use crate::learn::crf::{Group, Sink, hash_part};

/// The labels that a token may have. An empty list allows any.
pub type Allowed = Vec<String>;

/// One sequence.
#[derive(Default)]
pub(super) struct Sentence<'a> {
    /// A text, and its value as a feature.
    pub cells: Vec<(&'a str, f32)>,
    /// Where each token's cells end.
    pub ends: Vec<usize>,
}

impl Sentence<'_> {
    pub fn len(&self) -> usize {
        self.ends.len()
    }

    pub fn clear(&mut self) {
        self.cells.clear();
        self.ends.clear();
    }

    /// Passes on each cell as a feature.
    pub fn as_features(&self, sink: &mut impl Sink) {
        const GIVEN: Group = Group { id: 0, span: 1 };
        for position in 0..self.len() {
            for &(name, value) in &self.cells[range(&self.ends, position)] {
                sink.add(GIVEN, GIVEN.key([hash_part(name)]), position as isize, value, || vec![name.into()]);
            }
        }
    }
}

fn range(ends: &[usize], index: usize) -> Range<usize> {
    index.checked_sub(1).map_or(0, |before| ends[before])..ends[index]
}

/// Sequences that own their text. Each list holds where the items of the one before it end.
#[derive(Clone, Default)]
pub struct Sequences {
    text: String,
    cells: Vec<usize>,
    values: Vec<f32>,
    tokens: Vec<usize>,
    ends: Vec<usize>,
}

impl Sequences {
    /// The number of sequences.
    pub fn size(&self) -> usize {
        self.ends.len()
    }

    /// The tokens of one.
    pub fn len_of(&self, sequence: usize) -> usize {
        range(&self.ends, sequence).len()
    }

    /// Appends a cell, whose text is that of all `parts`.
    pub fn push(&mut self, parts: &[&str], value: f32) {
        parts.iter().for_each(|part| self.text.push_str(part));
        self.cells.push(self.text.len());
        self.values.push(value);
    }

    /// Makes a token of the cells since the last.
    pub fn end_token(&mut self) {
        self.tokens.push(self.cells.len());
    }

    /// Makes a sequence of the tokens since the last.
    pub fn end_sequence(&mut self) {
        self.ends.push(self.tokens.len());
    }

    /// Appends the sequences of `other`.
    pub fn extend(&mut self, other: &Self) {
        for sequence in 0..other.size() {
            for cells in other.tokens(sequence) {
                cells.for_each(|(text, value)| self.push(&[text], value));
                self.end_token();
            }
            self.end_sequence();
        }
    }

    /// The cells of each token of one sequence.
    pub fn tokens(&self, sequence: usize) -> impl Iterator<Item = impl Iterator<Item = (&str, f32)>> {
        let cell = |cell| (&self.text[range(&self.cells, cell)], self.values[cell]);
        range(&self.ends, sequence).map(move |token| range(&self.tokens, token).map(cell))
    }

    /// Replaces `sentence` with one sequence, whose tokens must each have `columns` cells if that is given.
    pub(super) fn view<'a>(
        &'a self,
        sequence: usize,
        columns: Option<usize>,
        sentence: &mut Sentence<'a>,
    ) -> crate::Result<()> {
        sentence.clear();
        for (token, cells) in self.tokens(sequence).enumerate() {
            let before = sentence.cells.len();
            sentence.cells.extend(cells);
            sentence.ends.push(sentence.cells.len());
            if let Some(columns) = columns.filter(|&columns| columns != sentence.cells.len() - before) {
                let cause =
                    format!("token {token} has {} column(s), not {columns}", sentence.cells.len() - before);
                return Err(crate::Error::Row(sequence, cause));
            }
        }
        Ok(())
    }
}

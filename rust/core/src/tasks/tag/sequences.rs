//! Sequences that come from memory and not from a file. Each token is a list of cells, which are either its
//! columns or its features.

use std::ops::Range;

use crate::learn::crf::{AttributeGroup, FeatureSink, hash_part};

/// The labels that a token may have. An empty list allows any.
pub type AllowedLabels = Vec<String>;

/// The tokens of one sequence.
#[derive(Default)]
pub(super) struct Tokens<'a> {
    /// The text of each cell.
    pub cells: Vec<&'a str>,
    /// The value of each cell as a feature.
    pub values: Vec<f32>,
    /// Where each token's cells end.
    pub ends: Vec<usize>,
}

impl Tokens<'_> {
    pub fn len(&self) -> usize {
        self.ends.len()
    }

    pub fn clear(&mut self) {
        self.cells.clear();
        self.values.clear();
        self.ends.clear();
    }

    /// Adds each cell to `sink` as a feature.
    pub fn add_as_features(&self, sink: &mut impl FeatureSink) {
        for position in 0..self.len() {
            let cells = range(&self.ends, position);
            for (&name, &value) in self.cells[cells.clone()].iter().zip(&self.values[cells]) {
                add_given_feature(name, value, position, sink);
            }
        }
    }
}

/// The group of all the features that a caller gives.
pub(super) const GIVEN: AttributeGroup = AttributeGroup { id: 0, span: 1 };

#[inline(always)]
pub(super) fn add_given_feature(name: &str, value: f32, position: usize, sink: &mut impl FeatureSink) {
    sink.add(GIVEN, GIVEN.key([hash_part(name)]), position as isize, value, || vec![name.into()]);
}

fn range(ends: &[usize], index: usize) -> Range<usize> {
    index.checked_sub(1).map_or(0, |before| ends[before])..ends[index]
}

/// Sequences of tokens, which own their text.
#[derive(Clone, Default)]
pub struct Sequences {
    text: String,
    /// Where each cell ends in `text`.
    cell_ends: Vec<usize>,
    /// The value of each cell as a feature.
    values: Vec<f32>,
    /// Where each token ends among the cells.
    token_ends: Vec<usize>,
    /// Where each sequence ends among the tokens.
    sequence_ends: Vec<usize>,
}

impl Sequences {
    /// The number of sequences.
    pub fn size(&self) -> usize {
        self.sequence_ends.len()
    }

    /// The number of tokens in one sequence.
    pub fn len_of(&self, sequence: usize) -> usize {
        range(&self.sequence_ends, sequence).len()
    }

    /// No sequences yet, and room for so many `tokens` with a few dozen features each.
    pub fn with_capacity(tokens: usize) -> Self {
        Self {
            text: String::with_capacity(512 * tokens),
            cell_ends: Vec::with_capacity(32 * tokens),
            values: Vec::with_capacity(32 * tokens),
            token_ends: Vec::with_capacity(tokens),
            sequence_ends: Vec::new(),
        }
    }

    /// The bytes of all cells.
    pub fn bytes(&self) -> usize {
        self.text.len()
    }

    /// Appends a cell, whose text is the concatenation of `parts`.
    #[inline(always)]
    pub fn push(&mut self, parts: &[&str], value: f32) {
        parts.iter().for_each(|part| self.text.push_str(part));
        self.cell_ends.push(self.text.len());
        self.values.push(value);
    }

    /// Ends a token, which has the cells since the last token.
    pub fn end_token(&mut self) {
        self.token_ends.push(self.cell_ends.len());
    }

    /// Ends a sequence, which has the tokens since the last sequence.
    pub fn end_sequence(&mut self) {
        self.sequence_ends.push(self.token_ends.len());
    }

    /// Appends a whole sequence whose tokens have one column, the word.
    pub fn push_words<'w>(&mut self, words: impl IntoIterator<Item = &'w str>) {
        for word in words {
            self.push(&[word], 1.0);
            self.end_token();
        }
        self.end_sequence();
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

    /// The text and the value of each cell of each token of one sequence.
    pub fn tokens(&self, sequence: usize) -> impl Iterator<Item = impl Iterator<Item = (&str, f32)>> {
        let cell = |cell| (&self.text[range(&self.cell_ends, cell)], self.values[cell]);
        range(&self.sequence_ends, sequence).map(move |token| range(&self.token_ends, token).map(cell))
    }

    /// Replaces `tokens` with one sequence. Fails if `columns` is set and a token has another number of
    /// cells.
    pub(super) fn view<'a>(
        &'a self,
        sequence: usize,
        columns: Option<usize>,
        tokens: &mut Tokens<'a>,
    ) -> crate::Result<()> {
        tokens.clear();
        for (token, cells) in self.tokens(sequence).enumerate() {
            let before = tokens.cells.len();
            for (text, value) in cells {
                tokens.cells.push(text);
                tokens.values.push(value);
            }
            tokens.ends.push(tokens.cells.len());
            if let Some(columns) = columns.filter(|&columns| columns != tokens.cells.len() - before) {
                let cause =
                    format!("token {token} has {} column(s), not {columns}", tokens.cells.len() - before);
                return Err(crate::Error::Row(sequence, cause));
            }
        }
        Ok(())
    }
}

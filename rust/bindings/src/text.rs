//! Blocks and lists of lines, as they come from Python.

use corpuscle_core::text::{self, Lines, MalformedLines};
use corpuscle_core::{Error, Result};
use pyo3::inspect::PyStaticExpr;
use pyo3::prelude::*;
use pyo3::pybacked::PyBackedBytes;
use pyo3::types::PyBytes;
use pyo3::{type_hint_identifier, type_hint_union};

use crate::error::{InputError, to_python};
use crate::hints::{Hint, ReadonlyArray, Typed, Unchecked, hint};
use crate::memory::bytes_of;
use crate::strings::{TextColumn, TextColumnHint, are_strings, strings};

/// Whole lines in UTF-8, and where they come from.
pub type Block = Typed<BlockFields>;

#[derive(FromPyObject)]
pub struct BlockFields {
    data: PyBackedBytes,
    source: String,
    first_line: usize,
    documents: bool,
}

impl Hint for BlockFields {
    const HINT: PyStaticExpr = type_hint_identifier!("corpuscle.io", "Block");
}

impl BlockFields {
    pub fn view(&self) -> Result<text::Block<'_>> {
        let Self { source, first_line, documents, .. } = self;
        Ok(text::Block { text: utf8(&self.data)?, source, first_line: *first_line, documents: *documents })
    }
}

/// The number of malformed lines; and the first one's line number, with what is wrong with it.
pub type MalformedTuple = (usize, Option<(usize, String)>);

/// The malformed lines in the form that Python takes.
pub fn malformed_tuple(malformed: MalformedLines) -> MalformedTuple {
    (malformed.count, malformed.first)
}

fn utf8(data: &[u8]) -> Result<&str> {
    Some(text::valid_utf8_prefix(data))
        .filter(|text| text.len() == data.len())
        .ok_or_else(|| Error::Input("a block is not UTF-8".into()))
}

/// The same `bytes` objects as slices.
pub fn slices(parts: &[PyBackedBytes]) -> Vec<&[u8]> {
    parts.iter().map(|part| &part[..]).collect()
}

/// A tuple of texts, a `Strings` or a [`Block`].
pub type Batch<'a, 'py> = Unchecked<'a, 'py, BatchHint>;
hint!(pub BatchHint = type_hint_union!(BlockFields::HINT, TextColumnHint::HINT));

/// The texts of a [`Batch`], which can be read without the GIL.
pub enum Texts<'a> {
    Listed(Vec<&'a str>),
    Block(Block),
}

impl<'a> Texts<'a> {
    pub fn new(texts: &'a Batch) -> PyResult<Self> {
        if are_strings(texts) { strings(texts).map(Self::Listed) } else { texts.extract().map(Self::Block) }
    }

    /// The lines, and what separates the sentences within one.
    pub fn lines(&self) -> Result<(Lines<'_>, Option<u8>)> {
        match self {
            Self::Listed(lines) => Ok((Lines::Listed(lines), Some(b'\n'))),
            Self::Block(block) => Ok((block.view()?.lines(), block.documents.then_some(b'\r'))),
        }
    }
}

/// The parts as one `bytes`.
pub fn join<'py>(py: Python<'py>, parts: &[Vec<u8>]) -> PyResult<Bound<'py, PyBytes>> {
    PyBytes::new_with(py, parts.iter().map(Vec::len).sum(), |mut unfilled| {
        for part in parts {
            unfilled.split_off_mut(..part.len()).unwrap_or_default().copy_from_slice(part);
        }
        Ok(())
    })
}

#[pyfunction]
pub fn valid_length(data: &[u8]) -> usize {
    text::valid_utf8_prefix(data).len()
}

#[pyfunction]
pub fn has_byte_order_mark(data: &[u8]) -> bool {
    text::has_byte_order_mark(data)
}

#[pyfunction]
pub fn count_lines(data: &[u8]) -> usize {
    text::count_lines(data)
}

#[pyfunction]
pub fn join_lines<'py>(lines: TextColumn<'_, 'py>) -> PyResult<Bound<'py, PyBytes>> {
    let mut joined = Vec::new();
    for item in Lines::Listed(&strings(&lines)?) {
        // Looking for one character is far faster than for two.
        let parts = if item.contains('\r') { usize::MAX } else { 1 };
        for line in item.splitn(parts, "\r\n") {
            joined.extend_from_slice(line.as_bytes());
            joined.push(b'\n');
        }
    }
    bytes_of(lines.py(), &joined)
}

#[pyfunction]
pub fn select_lines<'py>(
    py: Python<'py>,
    data: &[u8],
    keep: ReadonlyArray<bool>,
) -> PyResult<Bound<'py, PyBytes>> {
    let keep = keep.as_slice()?;
    let kept = py.detach(|| utf8(data).map(|text| text::select_lines(text, keep))).map_err(to_python)?;
    bytes_of(py, &kept)
}

#[pyfunction]
pub fn split_tokens(line: &str, tokenizer_version: u32) -> PyResult<Vec<&str>> {
    let mut tokens = Vec::new();
    let version = text::TokenizerVersion::try_from(tokenizer_version).map_err(InputError::new_err)?;
    version.each_token(line, |token| tokens.push(token));
    Ok(tokens)
}

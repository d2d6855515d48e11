//! Blocks and lists of lines, as they come from Python.

use corpuscle_core::text::{self, Lines, MalformedLines};
use corpuscle_core::{Error, Result};
use numpy::PyReadonlyArray1;
use pyo3::prelude::*;
use pyo3::pybacked::PyBackedBytes;
use pyo3::types::{PyBytes, PyString, PyTuple};

use crate::error::{InputError, to_python};
use crate::memory::bytes_of;
use crate::strings::Strings;

/// A `corpuscle.io.Block`.
#[derive(FromPyObject)]
pub struct Block {
    data: PyBackedBytes,
    source: String,
    first_line: usize,
    documents: bool,
}

impl Block {
    pub fn view(&self) -> Result<text::Block<'_>> {
        let Self { source, first_line, documents, .. } = self;
        Ok(text::Block { text: utf8(&self.data)?, source, first_line: *first_line, documents: *documents })
    }
}

/// The number of malformed lines; and the first one's line number, with what is wrong with it.
pub type Told = (usize, Option<(usize, String)>);

/// The faults in the form that Python takes.
pub fn told(faults: MalformedLines) -> Told {
    (faults.count, faults.first)
}

fn utf8(data: &[u8]) -> Result<&str> {
    Some(text::valid_utf8_prefix(data))
        .filter(|text| text.len() == data.len())
        .ok_or_else(|| Error::Input("a block is not UTF-8".into()))
}

/// The start of an object's `repr`, for a message.
pub fn shown(item: &Bound<'_, PyAny>) -> PyResult<String> {
    Ok(item.repr()?.to_string().chars().take(60).collect())
}

/// The text of a `str`, in place.
#[inline]
pub fn string<'a>(item: Borrowed<'a, '_, PyAny>) -> PyResult<&'a str> {
    item.extract().or_else(|_| {
        let shown = shown(&item)?;
        Err(InputError::new_err(if item.is_instance_of::<PyString>() {
            format!("a text holds a lone surrogate, which is not valid Unicode: {shown}")
        } else {
            format!("a text must be a str, not {}: {shown}", item.get_type().name()?)
        }))
    })
}

/// Whether `items` is a tuple of `str` or a `Strings`, and not some named tuple.
pub fn are_strings(items: &Bound<'_, PyAny>) -> bool {
    items.is_exact_instance_of::<PyTuple>() || items.is_instance_of::<Strings>()
}

/// The texts of a tuple or of a `Strings`, in place.
pub fn strings<'a>(items: &'a Bound<'_, PyAny>) -> PyResult<Vec<&'a str>> {
    if let Ok(column) = items.cast::<Strings>() {
        return Ok(column.get().0.strings().collect());
    }
    let items = items.cast::<PyTuple>()?;
    let mut lines = Vec::with_capacity(items.len());
    for item in items.iter_borrowed() {
        lines.push(string(item)?);
    }
    Ok(lines)
}

/// The same strings as slices.
pub fn borrowed(strings: &[String]) -> Vec<&str> {
    strings.iter().map(String::as_str).collect()
}

/// The same `bytes` objects as slices.
pub fn slices(parts: &[PyBackedBytes]) -> Vec<&[u8]> {
    parts.iter().map(|part| &part[..]).collect()
}

/// Strings, or a block.
pub enum Texts<'a> {
    Listed(Vec<&'a str>),
    Block(Block),
}

impl<'a> Texts<'a> {
    pub fn new(texts: &'a Bound<'_, PyAny>) -> PyResult<Self> {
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
pub fn join_lines<'py>(lines: &Bound<'py, PyAny>) -> PyResult<Bound<'py, PyBytes>> {
    let mut joined = Vec::new();
    for item in Lines::Listed(&strings(lines)?) {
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
    keep: PyReadonlyArray1<bool>,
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

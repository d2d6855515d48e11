//! Strings as they come from Python: one `str`, a tuple of them, or a column that the core holds.

use corpuscle_core::text::{Column, valid_utf8_prefix};
use pyo3::prelude::*;
use pyo3::types::{PyBytes, PyIterator, PyList, PyString, PyTuple};
use pyo3::{PyTypeInfo, type_hint_subscript, type_hint_union};

use crate::error::{InputError, short_repr, to_python};
use crate::hints::{ELLIPSIS, ReadonlyArray, STR, TUPLE, Typed, Unchecked, abc, hint};
use crate::text::Block;

/// One text. See [`string`].
pub type Text<'a, 'py> = Unchecked<'a, 'py, TextHint>;
hint!(pub TextHint = STR);

/// A tuple of texts. See [`strings`].
pub type TextTuple<'py> = Typed<Bound<'py, PyTuple>, TextTupleHint>;
hint!(pub TextTupleHint = type_hint_subscript!(TUPLE, STR, ELLIPSIS));

/// A tuple of texts, or a [`Strings`].
pub type TextColumn<'a, 'py> = Unchecked<'a, 'py, TextColumnHint>;
hint!(pub TextColumnHint = type_hint_union!(TextTupleHint::HINT, Strings::TYPE_HINT));

hint!(IteratorHint = abc!(Iterator[STR]));

/// A column of strings that stands in for a tuple of `str`. Python's strings are made on demand.
#[pyclass(frozen, module = "corpuscle._core")]
pub struct Strings(pub Column);

#[pymethods]
impl Strings {
    #[new]
    fn new(items: TextColumn) -> PyResult<Self> {
        let mut column = Column::default();
        strings(&items)?.into_iter().for_each(|string| column.push(string));
        Ok(Self(column))
    }

    #[staticmethod]
    fn from_offsets(py: Python<'_>, data: ReadonlyArray<u8>, offsets: ReadonlyArray<i64>) -> PyResult<Self> {
        let data = data.as_slice()?;
        let offsets = offsets.as_slice()?;
        let column = py.detach(|| Column::from_offsets(data, offsets));
        column.map(Self).ok_or_else(|| InputError::new_err("a column of strings is not valid UTF-8"))
    }

    fn __len__(&self) -> usize {
        self.0.strings().len()
    }

    fn __iter__<'py>(&self, py: Python<'py>) -> PyResult<Typed<Bound<'py, PyIterator>, IteratorHint>> {
        Ok(PyList::new(py, self.0.strings())?.try_iter()?.into())
    }

    /// The lines of a block, without their ends.
    #[staticmethod]
    fn from_lines(block: Block) -> PyResult<Self> {
        let mut column = Column::default();
        block.view().map_err(to_python)?.lines().for_each(|line| column.push(line));
        Ok(Self(column))
    }

    /// The strings of these rows, each cut after `max_bytes`.
    #[pyo3(signature = (rows, max_bytes = None))]
    fn take(&self, rows: Vec<usize>, max_bytes: Option<usize>) -> Self {
        let mut column = Column::default();
        for string in rows.into_iter().filter(|&row| row < self.__len__()).map(|row| self.0.get(row)) {
            column.push(
                max_bytes
                    .map_or(string, |max| valid_utf8_prefix(&string.as_bytes()[..max.min(string.len())])),
            );
        }
        Self(column)
    }

    /// A line for each string, with CR for a line break. A CR is a space, unless it `keeps_returns`.
    #[pyo3(signature = (keeps_returns = false))]
    fn to_lines<'py>(&self, py: Python<'py>, keeps_returns: bool) -> PyResult<Bound<'py, PyBytes>> {
        let normalised = if keeps_returns { None } else { self.0.without_returns() };
        let column = normalised.as_ref().unwrap_or(&self.0);
        PyBytes::new_with(py, column.lines_size(), |lines| {
            py.detach(|| column.write_lines(lines));
            Ok(())
        })
    }
}

/// The text of a `str`, in place.
#[inline]
pub fn string<'a>(item: Borrowed<'a, '_, PyAny>) -> PyResult<&'a str> {
    item.extract().or_else(|_| {
        let repr = short_repr(&item)?;
        Err(InputError::new_err(if item.is_instance_of::<PyString>() {
            format!("a text holds a lone surrogate, which is not valid Unicode: {repr}")
        } else {
            format!("a text must be a str, not {}: {repr}", item.get_type().name()?)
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

//! Columns of strings, and the readers that make them.

use corpuscle_core::formats::jsonl::{self, Nesting};
use corpuscle_core::text::Column;
use numpy::PyReadonlyArray1;
use pyo3::prelude::*;
use pyo3::types::{PyBytes, PyIterator, PyList};

use crate::error::{InputError, to_python};
use crate::memory::bytes_of;
use crate::run::Job;
use crate::text::{Block, Told, strings, told};

/// A column of strings that stands in for a tuple of `str`. Python's strings are made only if it asks for them.
#[pyclass(frozen, module = "corpuscle._core")]
pub struct Strings(pub Column);

#[pymethods]
impl Strings {
    #[new]
    fn new(items: &Bound<'_, PyAny>) -> PyResult<Self> {
        let mut column = Column::default();
        strings(items)?.into_iter().for_each(|string| column.push(string));
        Ok(Self(column))
    }

    #[staticmethod]
    fn from_offsets(
        py: Python<'_>,
        data: PyReadonlyArray1<u8>,
        offsets: PyReadonlyArray1<i64>,
    ) -> PyResult<Self> {
        let (data, offsets) = (data.as_slice()?, offsets.as_slice()?);
        let column = py.detach(|| Column::from_offsets(data, offsets));
        column.map(Self).ok_or_else(|| InputError::new_err("a column of strings is not valid UTF-8"))
    }

    fn __len__(&self) -> usize {
        self.0.strings().len()
    }

    fn __iter__<'py>(&self, py: Python<'py>) -> PyResult<Bound<'py, PyIterator>> {
        PyList::new(py, self.0.strings())?.try_iter()
    }

    fn to_lines<'py>(&self, py: Python<'py>) -> PyResult<Bound<'py, PyBytes>> {
        let normalised = self.0.without_returns();
        let column = normalised.as_ref().unwrap_or(&self.0);
        PyBytes::new_with(py, column.lines_size(), |lines| {
            py.detach(|| column.write_lines(lines));
            Ok(())
        })
    }
}

#[pyfunction]
pub fn split_cells(
    py: Python<'_>,
    block: Block,
    delimiter: char,
    width: usize,
    wanted: Vec<usize>,
) -> PyResult<Option<Vec<Strings>>> {
    let columns =
        py.detach(|| block.view().map(|block| Column::split(block.text, delimiter as u8, width, &wanted)));
    Ok(columns.map_err(to_python)?.map(|columns| columns.into_iter().map(Strings).collect()))
}

#[pyfunction]
pub fn json_names(block: Block, most: usize) -> PyResult<Vec<String>> {
    Ok(jsonl::field_names(block.view().map_err(to_python)?.text, most))
}

#[pyfunction]
pub fn json_fields(
    py: Python<'_>,
    job: &Job,
    block: Block,
    fields: Vec<String>,
    required: usize,
) -> PyResult<(Vec<Strings>, Told)> {
    let (columns, faults) = job.run(py, |_| Ok(jsonl::read_fields(&block.view()?, &fields, required)))?;
    Ok((columns.into_iter().map(Strings).collect(), told(faults)))
}

#[pyclass(module = "corpuscle._core")]
#[derive(Default)]
pub struct JsonSplitter(Nesting);

#[pymethods]
impl JsonSplitter {
    #[new]
    fn new() -> Self {
        Self::default()
    }

    fn rewrite<'py>(
        &mut self,
        py: Python<'py>,
        chunk: &[u8],
        is_array: bool,
    ) -> PyResult<Bound<'py, PyBytes>> {
        bytes_of(py, &py.detach(|| self.0.rewrite_as_lines(chunk, is_array)))
    }

    fn is_closed(&self) -> bool {
        self.0.is_closed()
    }
}

//! Cutting delimited text and JSON records into columns of strings.

use corpuscle_core::formats::jsonl::{self, Nesting};
use corpuscle_core::text::Column;
use pyo3::prelude::*;
use pyo3::types::PyBytes;

use crate::error::to_python;
use crate::job::Job;
use crate::memory::bytes_of;
use crate::strings::Strings;
use crate::text::{Block, MalformedTuple, malformed_tuple};

#[pyfunction]
pub fn split_cells(
    py: Python<'_>,
    block: Block,
    delimiter: char,
    width: usize,
    column_numbers: Vec<usize>,
) -> PyResult<Option<Vec<Strings>>> {
    let columns = py.detach(|| {
        block.view().map(|block| Column::split(block.text, delimiter as u8, width, &column_numbers))
    });
    Ok(columns.map_err(to_python)?.map(|columns| columns.into_iter().map(Strings).collect()))
}

#[pyfunction]
pub fn json_names(block: Block, max_names: usize) -> PyResult<Vec<String>> {
    Ok(jsonl::field_names(block.view().map_err(to_python)?.text, max_names))
}

#[pyfunction]
pub fn json_fields(
    py: Python<'_>,
    job: &Job,
    block: Block,
    fields: Vec<String>,
    required: usize,
) -> PyResult<(Vec<Strings>, MalformedTuple)> {
    let (columns, malformed) = job.run(py, |_| Ok(jsonl::read_fields(&block.view()?, &fields, required)))?;
    Ok((columns.into_iter().map(Strings).collect(), malformed_tuple(malformed)))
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

//! Parallel text, and links between its words.

use corpuscle_core::base::ragged::Ragged;
use corpuscle_core::tasks::align::read_links;
use corpuscle_core::text::{self, Side, TextOptions};
use pyo3::prelude::*;
use pyo3::types::{PyBytes, PyList};

use crate::error::options;
use crate::once::Once;
use crate::run::Job;
use crate::text::{Block, Told, told};

/// Parallel text on its way to a trainer.
#[pyclass(module = "corpuscle._core")]
pub struct Parallel(pub Once<[Side; 2]>, TextOptions);

#[pymethods]
impl Parallel {
    #[new]
    fn new(json: &str) -> PyResult<Self> {
        Ok(Self(<[Side; 2]>::default().into(), options(json)?))
    }

    fn read(&mut self, py: Python<'_>, job: &Job, source: Block, target: Block) -> PyResult<()> {
        let sides = self.0.get()?;
        job.run(py, |job| text::read_pairs(sides, &[source.view()?, target.view()?], self.1, job))
    }
}

#[pyclass(module = "corpuscle._core")]
pub struct Links(pub Ragged<([u32; 2], bool)>);

#[pymethods]
impl Links {
    #[new]
    fn new() -> Self {
        Self(Ragged::default())
    }

    fn read(&mut self, py: Python<'_>, job: &Job, block: Block) -> PyResult<()> {
        job.run(py, |_| read_links(&block.view()?, &mut self.0))
    }

    fn lists<'py>(&self, py: Python<'py>) -> PyResult<Bound<'py, PyList>> {
        PyList::new(
            py,
            self.0.lists().map(|own| own.iter().map(|&([i, j], sure)| (i, j, sure)).collect::<Vec<_>>()),
        )
    }
}

/// Where the first `lines` lines end.
#[pyfunction]
pub fn line_end(data: &[u8], lines: usize) -> usize {
    text::line_end(data, lines)
}

#[pyfunction]
pub fn split_sides<'py>(
    py: Python<'py>,
    job: &Job,
    block: Block,
) -> PyResult<([Bound<'py, PyBytes>; 2], Told)> {
    let (sides, faults) = job.run(py, |_| Ok(text::split_sides(&block.view()?)))?;
    Ok((sides.map(|side| PyBytes::new(py, &side)), told(faults)))
}

//! Parallel text, and links between its words.

use corpuscle_core::base::ragged::Ragged;
use corpuscle_core::formats::pharaoh::{Link, read_links};
use corpuscle_core::text::{self, Side, TextOptions};
use pyo3::prelude::*;
use pyo3::types::{PyBytes, PyList};

use crate::consumable::Consumable;
use crate::hints::List;
use crate::job::Job;
use crate::json::options;
use crate::text::{Block, MalformedTuple, malformed_tuple};

/// Parallel text on its way to a trainer.
#[pyclass(module = "corpuscle._core")]
pub struct Parallel {
    pub sides: Consumable<[Side; 2]>,
    options: TextOptions,
}

#[pymethods]
impl Parallel {
    #[new]
    fn new(json: &str) -> PyResult<Self> {
        Ok(Self { sides: <[Side; 2]>::default().into(), options: options(json)? })
    }

    fn read(&mut self, py: Python<'_>, job: &Job, source: Block, target: Block) -> PyResult<()> {
        let sides = self.sides.get()?;
        job.run(py, |job| text::read_pairs(sides, &[source.view()?, target.view()?], self.options, job))
    }
}

/// The links of each line of a file in the Pharaoh format.
#[pyclass(module = "corpuscle._core")]
pub struct Links(pub Ragged<Link>);

#[pymethods]
impl Links {
    #[new]
    fn new() -> Self {
        Self(Ragged::default())
    }

    fn read(&mut self, py: Python<'_>, job: &Job, block: Block) -> PyResult<()> {
        job.run(py, |_| read_links(&block.view()?, &mut self.0))
    }

    /// For each line, each link's source position and target position, and whether it is sure.
    fn lists<'py>(&self, py: Python<'py>) -> PyResult<List<'py, Vec<(u32, u32, bool)>>> {
        let as_tuple = |&Link { positions: [source, target], is_sure }: &Link| (source, target, is_sure);
        PyList::new(py, self.0.lists().map(|links| links.iter().map(as_tuple).collect::<Vec<_>>()))
            .map(Into::into)
    }
}

/// Where the first `lines` lines end.
#[pyfunction]
pub fn line_end(data: &[u8], lines: usize) -> usize {
    text::line_end(data, lines)
}

/// Splits lines of the form `source ||| target` into the lines of each side.
#[pyfunction]
pub fn split_sides<'py>(
    py: Python<'py>,
    job: &Job,
    block: Block,
) -> PyResult<([Bound<'py, PyBytes>; 2], MalformedTuple)> {
    let (sides, malformed) = job.run(py, |_| Ok(text::split_sides(&block.view()?)))?;
    Ok((sides.map(|side| PyBytes::new(py, &side)), malformed_tuple(malformed)))
}

//! ARPA files.

use corpuscle_core::tasks::lm;
use pyo3::prelude::*;
use pyo3::types::PyBytes;

use super::Ngram;
use crate::consumable::Consumable;
use crate::job::Job;
use crate::text::{Block, join};

#[pyclass(module = "corpuscle._core")]
pub struct ArpaReader(Consumable<lm::ArpaReader>);

#[pymethods]
impl ArpaReader {
    #[new]
    fn new(source: String) -> Self {
        Self(lm::ArpaReader::new(source).into())
    }

    fn read(&mut self, py: Python<'_>, job: &Job, block: Block) -> PyResult<()> {
        let reader = self.0.get()?;
        job.run(py, |job| reader.read(&block.view()?, job))
    }

    fn finish(&mut self, py: Python<'_>, job: &Job) -> PyResult<Py<Ngram>> {
        let reader = self.0.take()?;
        Ngram::wrap(py, job.run(py, |job| reader.finish(job))?)
    }
}

#[pyclass(module = "corpuscle._core")]
pub struct ArpaWriter(lm::ArpaWriter);

#[pymethods]
impl ArpaWriter {
    #[new]
    fn new(py: Python<'_>, job: &Job, model: &Ngram) -> PyResult<Self> {
        job.run(py, |job| lm::ArpaWriter::new(&model.0, job)).map(Self)
    }

    fn next_block<'py>(&mut self, py: Python<'py>, job: &Job) -> PyResult<Bound<'py, PyBytes>> {
        join(py, &job.run(py, |job| self.0.next_parts(job))?)
    }
}

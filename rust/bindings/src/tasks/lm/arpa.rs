//! ARPA files.

use corpuscle_core::tasks::lm;
use pyo3::prelude::*;
use pyo3::types::PyBytes;

use super::NgramTrie;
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

    fn finish(&mut self, py: Python<'_>, job: &Job) -> PyResult<NgramTrie> {
        let reader = self.0.take()?;
        job.run(py, |job| reader.finish(job)).map(NgramTrie::from)
    }
}

#[pyclass(module = "corpuscle._core")]
pub struct ArpaWriter(lm::ArpaWriter);

#[pymethods]
impl ArpaWriter {
    #[new]
    fn new(py: Python<'_>, job: &Job, trie: &mut NgramTrie) -> PyResult<Self> {
        let trie = trie.0.take()?;
        job.run(py, |job| Ok(lm::ArpaWriter::new(trie, job))).map(Self)
    }

    fn next_block<'py>(&mut self, py: Python<'py>, job: &Job) -> PyResult<Bound<'py, PyBytes>> {
        join(py, &job.run(py, |job| self.0.next_parts(job))?)
    }
}

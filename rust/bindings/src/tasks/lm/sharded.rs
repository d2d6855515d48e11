//! The steps of training an n-gram model on a cluster.

use corpuscle_core::tasks::lm::sharded;
use corpuscle_core::text::{Interner, WordCounts};
use pyo3::prelude::*;
use pyo3::pybacked::PyBackedBytes;

use super::NgramTrie;
use crate::collector::Collector;
use crate::consumable::Consumable;
use crate::hints::{Array, ReadonlyArray, array};
use crate::job::Job;
use crate::json::options;
use crate::strings::borrowed;
use crate::text::slices;

/// The word counts of one shard, as a message.
#[pyfunction]
pub fn count_words(py: Python<'_>, job: &Job, text: &mut Collector) -> PyResult<Vec<u8>> {
    let text = text.0.take()?;
    job.run(py, |job| WordCounts::of(text, job)?.to_bytes(job))
}

/// The sum of such word counts.
#[pyfunction]
pub fn sum_word_counts(py: Python<'_>, job: &Job, parts: Vec<PyBackedBytes>) -> PyResult<Vec<u8>> {
    job.run(py, |job| WordCounts::sum(Interner::default(), &slices(&parts), job)?.to_bytes(job))
}

#[pyclass(frozen, module = "corpuscle._core")]
pub struct Plan(sharded::Plan);

#[pymethods]
impl Plan {
    /// The bytes of a plan with at least `min_ranges` ranges of keys.
    #[staticmethod]
    fn choose(
        py: Python<'_>,
        job: &Job,
        json: &str,
        vocabulary: Option<Vec<String>>,
        word_counts: Vec<PyBackedBytes>,
        min_ranges: usize,
    ) -> PyResult<Vec<u8>> {
        let options = options(json)?;
        let words = vocabulary.as_deref().map(borrowed);
        job.run(py, |job| {
            sharded::Plan::choose(options, words.as_deref(), &slices(&word_counts), min_ranges, job)
        })
    }

    #[new]
    fn new(py: Python<'_>, job: &Job, bytes: &[u8]) -> PyResult<Self> {
        job.run(py, |job| sharded::Plan::read(bytes, job)).map(Self)
    }

    fn ranges(&self) -> usize {
        self.0.ranges()
    }

    fn count(&self, py: Python<'_>, job: &Job, text: &mut Collector) -> PyResult<Vec<Vec<u8>>> {
        let text = text.0.take()?;
        job.run(py, |job| self.0.count(text, job))
    }

    fn merge<'py>(
        &self,
        py: Python<'py>,
        job: &Job,
        messages: Vec<PyBackedBytes>,
    ) -> PyResult<(Vec<u8>, Array<'py, u64>)> {
        let (merged, totals) = job.run(py, |job| self.0.merge(&slices(&messages), job))?;
        Ok((merged, array(py, totals)))
    }

    fn estimate(
        &self,
        py: Python<'_>,
        job: &Job,
        range: usize,
        merged: &[u8],
        totals: ReadonlyArray<u64>,
    ) -> PyResult<Vec<Vec<u8>>> {
        let totals = totals.as_array().to_vec();
        job.run(py, |job| self.0.estimate(range, merged, &totals, job))
    }

    fn arrange(
        &self,
        py: Python<'_>,
        job: &Job,
        range: usize,
        messages: Vec<PyBackedBytes>,
    ) -> PyResult<(Vec<u8>, Vec<usize>)> {
        job.run(py, |job| self.0.arrange(range, &slices(&messages), job))
    }
}

#[pyclass(module = "corpuscle._core")]
pub struct Assembly(Consumable<sharded::Assembly>);

#[pymethods]
impl Assembly {
    #[new]
    fn new(
        py: Python<'_>,
        job: &Job,
        plan: &Plan,
        totals: ReadonlyArray<u64>,
        sizes: Vec<Vec<usize>>,
    ) -> PyResult<Self> {
        let totals = totals.as_array().to_vec();
        Ok(Self(job.run(py, |job| sharded::Assembly::new(plan.0.clone(), &totals, &sizes, job))?.into()))
    }

    fn add(&mut self, py: Python<'_>, job: &Job, branch: &[u8]) -> PyResult<()> {
        let assembly = self.0.get()?;
        job.run(py, |job| assembly.add(branch, job))
    }

    fn finish(&mut self, py: Python<'_>, job: &Job) -> PyResult<NgramTrie> {
        let assembly = self.0.take()?;
        job.run(py, |job| assembly.finish(job)).map(NgramTrie::from)
    }
}

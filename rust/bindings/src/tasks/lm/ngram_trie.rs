//! An n-gram model that has no layout yet.

use corpuscle_core::tasks::lm;
use pyo3::prelude::*;
use serde_json::json;

use super::Ngram;
use crate::consumable::Consumable;
use crate::job::Job;
use crate::json::options;
use crate::preprocessing::Preprocessing;
use crate::store::Stored;

#[pyclass(module = "corpuscle._core")]
pub struct NgramTrie(pub Consumable<lm::NgramTrie>);

impl From<lm::NgramTrie> for NgramTrie {
    fn from(trie: lm::NgramTrie) -> Self {
        Self(trie.into())
    }
}

#[pymethods]
impl NgramTrie {
    fn description(&mut self) -> PyResult<String> {
        Ok(json!(self.0.get()?.description()).to_string())
    }

    /// The same n-grams, for raw text that these `steps` turn into the model's words.
    fn after(&mut self, py: Python<'_>, job: &Job, steps: Preprocessing) -> PyResult<Self> {
        let (trie, steps) = (self.0.take()?, steps.to_core()?);
        job.run(py, |_| trie.after(steps)).map(Self::from)
    }

    fn lay_out(&mut self, py: Python<'_>, job: &Job, storage: &str) -> PyResult<Py<Ngram>> {
        let (trie, storage) = (self.0.take()?, options(storage)?);
        Ngram::wrap(py, job.run(py, |job| trie.lay_out(storage, job))?)
    }

    /// A model that can be saved, but not queried.
    fn lay_out_to_save(&mut self, py: Python<'_>, job: &Job, storage: &str) -> PyResult<Stored> {
        let (trie, storage) = (self.0.take()?, options(storage)?);
        job.run(py, |job| trie.lay_out_to_save(storage, job)).map(Stored::new)
    }
}

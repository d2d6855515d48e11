//! The n-gram model.

use std::sync::Arc;

use corpuscle_core::tasks::lm;
use pyo3::prelude::*;
use serde_json::json;

use super::{LanguageModel, NgramTrie};
use crate::job::Job;
use crate::json::options;
use crate::preprocessing::Preprocessing;

#[pyclass(frozen, extends = LanguageModel, module = "corpuscle._core")]
pub struct Ngram(pub Arc<lm::Ngram>);

impl Ngram {
    pub fn wrap(py: Python<'_>, model: lm::Ngram) -> PyResult<Py<Self>> {
        let model = Arc::new(model);
        Py::new(py, LanguageModel::start(model.clone()).add_subclass(Self(model)))
    }
}

#[pymethods]
impl Ngram {
    #[staticmethod]
    fn default_options() -> String {
        json!({"NgramModel": lm::NgramOptions::default()}).to_string()
    }

    fn compile(&self, py: Python<'_>, job: &Job, storage: &str) -> PyResult<Py<Self>> {
        let storage = options(storage)?;
        Self::wrap(py, job.run(py, |job| self.0.compile(storage, job))?)
    }

    /// The same n-grams, for raw text that these `steps` turn into the model's words.
    fn after(&self, py: Python<'_>, job: &Job, steps: Preprocessing) -> PyResult<Py<Self>> {
        let steps = steps.to_core()?;
        Self::wrap(py, job.run(py, |_| self.0.after(steps))?)
    }

    fn trie(&self, py: Python<'_>, job: &Job) -> PyResult<NgramTrie> {
        job.run(py, |job| self.0.list(job)).map(NgramTrie::from)
    }

    fn uniform(&self, py: Python<'_>, job: &Job) -> PyResult<Py<Self>> {
        Self::wrap(py, job.run(py, |job| self.0.uniform(job))?)
    }

    fn prune(&self, py: Python<'_>, job: &Job, target: &str, storage: &str) -> PyResult<Py<Self>> {
        let target = options(target)?;
        let storage = options(storage)?;
        Self::wrap(py, job.run(py, |job| self.0.prune(target, storage, job))?)
    }
}

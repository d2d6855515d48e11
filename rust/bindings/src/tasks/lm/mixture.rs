//! Mixtures of language models.

use std::sync::Arc;

use corpuscle_core::tasks::lm;
use pyo3::prelude::*;

use super::{LanguageModel, Ngram, Scorer};
use crate::collector::Collector;
use crate::job::Job;

#[pyclass(frozen, extends = LanguageModel, module = "corpuscle._core")]
pub struct Mixture(pub Arc<lm::Mixture>);

#[pymethods]
impl Mixture {
    #[staticmethod]
    fn mix(
        py: Python<'_>,
        job: &Job,
        models: Vec<Py<LanguageModel>>,
        weights: Vec<f64>,
    ) -> PyResult<Py<Self>> {
        let models = models.iter().map(|model| model.get().0.clone()).collect();
        Scorer::wrap(py, Arc::new(job.run(py, |_| lm::Mixture::new(models, &weights))?))
    }

    fn best_weights(&self, py: Python<'_>, job: &Job, dev: &mut Collector) -> PyResult<Vec<f64>> {
        let dev = dev.0.take()?;
        job.run(py, |job| self.0.best_weights(dev, job))
    }

    fn models(&self, py: Python<'_>) -> PyResult<Vec<Py<LanguageModel>>> {
        self.0.models().map(|model| Scorer::wrap(py, model.clone())).collect()
    }

    fn flatten(&self, py: Python<'_>, job: &Job) -> PyResult<Py<Ngram>> {
        Ngram::wrap(py, job.run(py, |job| self.0.flatten(job))?)
    }
}

//! Training class and maximum-entropy language models.

use std::sync::Arc;

use corpuscle_core::tasks::lm::{self, Factored};
use pyo3::prelude::*;

use super::Scorer;
use crate::collector::Collector;
use crate::error;
use crate::run::Job;

#[pyclass(frozen, module = "corpuscle._core")]
pub struct Texts(lm::Texts);

#[pymethods]
impl Texts {
    #[new]
    fn new(py: Python<'_>, job: &Job, text: &mut Collector, dev: Option<&mut Collector>) -> PyResult<Self> {
        let text = text.0.take()?;
        let dev = dev.map(|dev| dev.0.take()).transpose()?;
        job.run(py, |job| lm::Texts::new(text, dev, job)).map(Self)
    }

    fn train_class(&self, py: Python<'_>, job: &Job, options: &str) -> PyResult<Py<PyAny>> {
        let options = error::options(options)?;
        Scorer::wrap(py, Arc::new(job.run(py, |job| Factored::train_class(&self.0, &options, job))?))
    }

    fn train_maxent(&self, py: Python<'_>, job: &Job, options: &str) -> PyResult<Py<PyAny>> {
        let options = error::options(options)?;
        Scorer::wrap(py, Arc::new(job.run(py, |job| Factored::train_maxent(&self.0, &options, job))?))
    }

    fn class_curve(&self, py: Python<'_>, job: &Job, options: &str) -> PyResult<Vec<(usize, f64)>> {
        let options = error::options(options)?;
        job.run(py, |job| Factored::class_curve(&self.0, &options, job))
    }
}

//! Training class and maximum-entropy language models.

use std::sync::Arc;

use corpuscle_core::tasks::lm::{self, ClassOptions, Factored, MaxentLmOptions};
use pyo3::prelude::*;
use serde_json::json;

use super::{LanguageModel, Scorer};
use crate::collector::Collector;
use crate::error::to_python;
use crate::job::Job;
use crate::json::options;

#[pyclass(frozen, module = "corpuscle._core")]
pub struct Texts(lm::Texts);

#[pymethods]
impl Texts {
    #[staticmethod]
    fn default_options() -> String {
        json!({"ClassModel": ClassOptions::default(), "MaxentModel": MaxentLmOptions::default()}).to_string()
    }

    /// Refuses bad options for a model of this `kind` before any text is read.
    #[staticmethod]
    fn check_options(kind: &str, json: &str) -> PyResult<()> {
        if kind == Factored::CLASS {
            options::<ClassOptions>(json)?.validate().map_err(to_python)
        } else {
            options::<MaxentLmOptions>(json)?.validate().map_err(to_python)
        }
    }

    #[new]
    fn new(py: Python<'_>, job: &Job, text: &mut Collector, dev: Option<&mut Collector>) -> PyResult<Self> {
        let text = text.0.take()?;
        let dev = dev.map(|dev| dev.0.take()).transpose()?;
        job.run(py, |job| lm::Texts::new(text, dev, job)).map(Self)
    }

    fn train_class(&self, py: Python<'_>, job: &Job, json: &str) -> PyResult<Py<LanguageModel>> {
        let options = options(json)?;
        Scorer::wrap(py, Arc::new(job.run(py, |job| Factored::train_class(&self.0, &options, job))?))
    }

    fn train_maxent(&self, py: Python<'_>, job: &Job, json: &str) -> PyResult<Py<LanguageModel>> {
        let options = options(json)?;
        Scorer::wrap(py, Arc::new(job.run(py, |job| Factored::train_maxent(&self.0, &options, job))?))
    }

    fn class_curve(&self, py: Python<'_>, job: &Job, json: &str) -> PyResult<Vec<(usize, f64)>> {
        let options = options(json)?;
        job.run(py, |job| Factored::class_curve(&self.0, &options, job))
    }
}

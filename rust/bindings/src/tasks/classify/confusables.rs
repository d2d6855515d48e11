//! The confusable-word checker.

use std::sync::Arc;

use corpuscle_core::tasks::classify;
use pyo3::prelude::*;
use serde_json::json;

use super::Classifier;
use crate::consumable::Consumable;
use crate::error::to_python;
use crate::job::Job;
use crate::json::options;
use crate::store::{ModelFile, Stored};
use crate::strings::{TextTuple, strings};
use crate::text::Block;

#[pyclass(module = "corpuscle._core")]
pub struct ConfusablesTrainer(Consumable<classify::ConfusablesTrainer>);

#[pymethods]
impl ConfusablesTrainer {
    #[new]
    fn new(sets: Vec<Vec<String>>, classes: usize) -> PyResult<Self> {
        Ok(Self(classify::ConfusablesTrainer::new(sets, classes).map_err(to_python)?.into()))
    }

    fn read(&mut self, py: Python<'_>, job: &Job, block: Block) -> PyResult<()> {
        let trainer = self.0.get()?;
        job.run(py, |job| trainer.read(&block.view()?, job))
    }

    fn examples(&mut self) -> PyResult<Vec<(Vec<String>, Vec<u32>)>> {
        let examples = self.0.get()?.examples().iter().cloned();
        Ok(examples.map(|set| (set.contexts, set.members)).collect())
    }

    fn finish(&mut self, py: Python<'_>, job: &Job, json: &str) -> PyResult<Py<Confusables>> {
        let trainer = self.0.take()?;
        let options = options(json)?;
        Stored::wrap(py, job.run(py, |job| trainer.finish(&options, job))?, Confusables)
    }
}

#[pyclass(frozen, extends = Stored, module = "corpuscle._core")]
pub struct Confusables(Arc<classify::Confusables>);

#[pymethods]
impl Confusables {
    #[staticmethod]
    fn default_options() -> String {
        json!({"ConfusableChecker": {"classes": classify::ConfusablesTrainer::CLASSES}}).to_string()
    }

    #[staticmethod]
    fn read(py: Python<'_>, file: &ModelFile) -> PyResult<Py<Self>> {
        Stored::wrap(py, classify::Confusables::read(&file.0).map_err(to_python)?, Self)
    }

    fn classifiers(&self, py: Python<'_>) -> PyResult<Vec<Option<Py<Classifier>>>> {
        self.0
            .classifiers()
            .iter()
            .map(|classifier| {
                classifier.clone().map(|classifier| Stored::wrap(py, classifier, Classifier)).transpose()
            })
            .collect()
    }

    fn correct(&self, job: &Job, texts: TextTuple, confidence: f64) -> PyResult<(Vec<String>, usize)> {
        let lines = strings(&texts)?;
        job.run(texts.py(), |job| self.0.correct(&lines, confidence, job))
    }

    fn evaluate(&self, py: Python<'_>, job: &Job, block: Block) -> PyResult<Vec<(Vec<usize>, usize, u128)>> {
        let sets = job.run(py, |job| self.0.evaluate(&block.view()?, job))?;
        Ok(sets.into_iter().map(|set| (set.counts, set.errors, set.loss)).collect())
    }
}

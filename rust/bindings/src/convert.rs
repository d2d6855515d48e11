//! Kana-kanji conversion.

use std::sync::Arc;

use corpuscle_core::tasks::convert::{self, Candidate};
use pyo3::prelude::*;

use crate::error::{self, to_python};
use crate::lm::{LanguageModel, Scorer};
use crate::once::Once;
use crate::run::Job;
use crate::store::{ModelFile, Stored};
use crate::text::{Block, Texts, Told, told};

#[pyfunction]
pub fn split_pairs(block: Block) -> PyResult<(Vec<(String, String)>, Told)> {
    let (sentences, faults) = convert::split_pairs(&block.view().map_err(to_python)?);
    Ok((sentences, told(faults)))
}

#[pyclass(module = "corpuscle._core")]
pub struct ConverterTrainer(Once<convert::ConverterTrainer>);

#[pymethods]
impl ConverterTrainer {
    #[new]
    fn new() -> Self {
        Self(convert::ConverterTrainer::default().into())
    }

    fn read(&mut self, py: Python<'_>, job: &Job, block: Block) -> PyResult<Told> {
        let trainer = self.0.get()?;
        job.run(py, |_| Ok(told(trainer.read(&block.view()?))))
    }

    fn finish(
        &mut self,
        py: Python<'_>,
        job: &Job,
        options: &str,
        words: Option<&LanguageModel>,
    ) -> PyResult<Py<Converter>> {
        let trainer = self.0.take()?;
        let options = error::options(options)?;
        let word_model = words.map(|model| model.0.clone());
        Stored::wrap(py, job.run(py, |job| trainer.finish(options, word_model, job))?, Converter)
    }
}

#[pyclass(frozen, extends = Stored, module = "corpuscle._core")]
pub struct Converter(Arc<convert::Converter>);

#[pymethods]
impl Converter {
    #[staticmethod]
    fn read(py: Python<'_>, file: &ModelFile) -> PyResult<Py<Self>> {
        Stored::wrap(py, convert::Converter::read(&file.0).map_err(to_python)?, Self)
    }

    /// The N-best list of each text, as pairs of a conversion and its score.
    fn convert(
        &self,
        job: &Job,
        texts: &Bound<'_, PyAny>,
        count: usize,
    ) -> PyResult<Vec<Vec<(String, f32)>>> {
        let inputs = Texts::new(texts)?;
        let lists = job.run(texts.py(), |job| self.0.convert(inputs.lines()?.0, count, job))?;
        let as_tuples =
            |list: Vec<Candidate>| list.into_iter().map(|Candidate { text, score }| (text, score)).collect();
        Ok(lists.into_iter().map(as_tuples).collect())
    }

    fn words(&self, py: Python<'_>) -> PyResult<Py<PyAny>> {
        Scorer::wrap(py, self.0.word_model().clone())
    }
}

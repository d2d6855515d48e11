//! Kana-kanji conversion.

use std::sync::Arc;

use corpuscle_core::tasks::convert::{self, Candidate};
use pyo3::prelude::*;
use serde_json::json;

use crate::consumable::Consumable;
use crate::error::to_python;
use crate::job::Job;
use crate::json::options;
use crate::store::{ModelFile, Stored};
use crate::tasks::lm::{LanguageModel, Scorer};
use crate::text::{Batch, Block, MalformedTuple, Texts, malformed_tuple};

#[pyfunction]
pub fn split_pairs(block: Block) -> PyResult<(Vec<(String, String)>, MalformedTuple)> {
    let (sentences, malformed) = convert::split_pairs(&block.view().map_err(to_python)?);
    Ok((sentences, malformed_tuple(malformed)))
}

#[pyclass(module = "corpuscle._core")]
pub struct ConverterTrainer(Consumable<convert::ConverterTrainer>);

#[pymethods]
impl ConverterTrainer {
    #[new]
    fn new() -> Self {
        Self(convert::ConverterTrainer::default().into())
    }

    fn read(&mut self, py: Python<'_>, job: &Job, block: Block) -> PyResult<MalformedTuple> {
        let trainer = self.0.get()?;
        job.run(py, |_| Ok(malformed_tuple(trainer.read(&block.view()?))))
    }

    fn finish(
        &mut self,
        py: Python<'_>,
        job: &Job,
        json: &str,
        words: Option<&LanguageModel>,
    ) -> PyResult<Py<Converter>> {
        let trainer = self.0.take()?;
        let options = options(json)?;
        let word_model = words.map(|model| model.0.clone());
        Stored::wrap(py, job.run(py, |job| trainer.finish(options, word_model, job))?, Converter)
    }
}

#[pyclass(frozen, extends = Stored, module = "corpuscle._core")]
pub struct Converter(Arc<convert::Converter>);

#[pymethods]
impl Converter {
    #[staticmethod]
    fn default_options() -> String {
        json!({"Converter": convert::ConverterOptions::default()}).to_string()
    }

    /// Refuses bad options before any text is read.
    #[staticmethod]
    fn check_options(json: &str) -> PyResult<()> {
        options::<convert::ConverterOptions>(json)?.validate().map_err(to_python)
    }

    #[staticmethod]
    fn read(py: Python<'_>, file: &ModelFile) -> PyResult<Py<Self>> {
        Stored::wrap(py, convert::Converter::read(&file.0).map_err(to_python)?, Self)
    }

    /// The N-best list of each text, as pairs of a conversion and its score.
    fn convert(&self, job: &Job, texts: Batch, count: usize) -> PyResult<Vec<Vec<(String, f32)>>> {
        let inputs = Texts::new(&texts)?;
        let lists = job.run(texts.py(), |job| self.0.convert(inputs.lines()?.0, count, job))?;
        let as_tuples =
            |list: Vec<Candidate>| list.into_iter().map(|Candidate { text, score }| (text, score)).collect();
        Ok(lists.into_iter().map(as_tuples).collect())
    }

    fn words(&self, py: Python<'_>) -> PyResult<Py<LanguageModel>> {
        Scorer::wrap(py, self.0.word_model().clone())
    }
}

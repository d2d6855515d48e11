//! The bindings of decipherment: reading the two texts, training by rounds, and translating.

use std::sync::Arc;

use corpuscle_core::tasks::decipher;
use pyo3::prelude::*;
use serde_json::json;

use crate::consumable::Consumable;
use crate::error::to_python;
use crate::job::Job;
use crate::json::options;
use crate::store::{ModelFile, Stored, querying};
use crate::text::Block;

#[pyclass(module = "corpuscle._core")]
pub struct DecipherTexts(Consumable<decipher::Texts>);

#[pymethods]
impl DecipherTexts {
    #[new]
    fn new(json: &str) -> PyResult<Self> {
        Ok(Self(decipher::Texts::new(options(json)?).map_err(to_python)?.into()))
    }

    /// Adds lines of the source text if `side` is 0, and otherwise of the target text.
    fn read(&mut self, py: Python<'_>, job: &Job, side: usize, block: Block) -> PyResult<()> {
        let texts = self.0.get()?;
        job.run(py, |job| {
            let block = block.view()?;
            if side == 0 { texts.read_source(&block, job) } else { texts.read_target(&block, job) }
        })
    }

    fn seed(&mut self, source: &str, target: &str) -> PyResult<bool> {
        self.0.get()?.add_seed(source, target).map_err(to_python)
    }

    fn finish(&mut self, py: Python<'_>, job: &Job) -> PyResult<DecipherTrainer> {
        let texts = self.0.take()?;
        job.run(py, |job| texts.finish(job)).map(DecipherTrainer)
    }
}

#[pyclass(module = "corpuscle._core")]
pub struct DecipherTrainer(decipher::Trainer);

#[pymethods]
impl DecipherTrainer {
    fn resume(&mut self, py: Python<'_>, job: &Job, earlier: &Decipherer) -> PyResult<Py<Decipherer>> {
        Stored::wrap(py, job.run(py, |job| self.0.resume(&earlier.0, job))?, Decipherer)
    }

    fn round(&mut self, py: Python<'_>, job: &Job) -> PyResult<Option<Py<Decipherer>>> {
        job.run(py, |job| self.0.round(job))?.map(|model| Stored::wrap(py, model, Decipherer)).transpose()
    }
}

#[pyclass(frozen, extends = Stored, module = "corpuscle._core")]
pub struct Decipherer(Arc<decipher::Decipherer>);

#[pymethods]
impl Decipherer {
    #[staticmethod]
    fn default_options() -> String {
        json!({"Decipherer": decipher::DecipherOptions::default()}).to_string()
    }

    #[staticmethod]
    fn read(py: Python<'_>, file: &ModelFile) -> PyResult<Py<Self>> {
        Stored::wrap(py, decipher::Decipherer::read(&file.0).map_err(to_python)?, Self)
    }

    fn translate(&self, py: Python<'_>, job: &Job, block: Block) -> PyResult<Vec<String>> {
        job.run(py, |job| self.0.translate(&block.view()?.lines().collect::<Vec<_>>(), job))
    }

    /// The source word, the target word, `p(target | source)` and the expected count of each entry.
    fn lexicon<'a>(slf: &'a Bound<'_, Self>, top: usize) -> PyResult<Vec<(&'a str, &'a str, f32, f32)>> {
        querying(slf, |model| {
            let entries = model.0.lexicon(top).into_iter();
            Ok(entries.map(|entry| (entry.source, entry.target, entry.probability, entry.count)).collect())
        })
    }
}

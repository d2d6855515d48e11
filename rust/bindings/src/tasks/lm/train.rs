//! Training n-gram models.

use corpuscle_core::tasks::lm;
use pyo3::prelude::*;

use super::NgramTrie;
use crate::consumable::Consumable;
use crate::error::to_python;
use crate::job::Job;
use crate::json::options;
use crate::preprocessing::Preprocessing;
use crate::strings::borrowed;
use crate::text::Block;

#[pyclass(module = "corpuscle._core")]
pub struct Trainer(Consumable<lm::Trainer>);

#[pymethods]
impl Trainer {
    #[new]
    fn new(json: &str, vocabulary: Option<Vec<String>>) -> PyResult<Self> {
        let words = vocabulary.as_deref().map(borrowed);
        Ok(Self(lm::Trainer::new(options(json)?, words.as_deref()).map_err(to_python)?.into()))
    }

    /// Sets what is done to all text, from now on and whenever the model is used.
    fn preprocess(&mut self, steps: Preprocessing) -> PyResult<()> {
        self.0.get()?.preprocess(steps.to_core()?).map_err(to_python)
    }

    fn read_text(&mut self, py: Python<'_>, job: &Job, block: Block) -> PyResult<()> {
        let trainer = self.0.get()?;
        job.run(py, |job| trainer.read_text(&block.view()?, job))
    }

    fn read_counts(&mut self, py: Python<'_>, job: &Job, block: Block) -> PyResult<()> {
        let trainer = self.0.get()?;
        job.run(py, |job| trainer.read_counts(&block.view()?, job))
    }

    fn estimate(&mut self, py: Python<'_>, job: &Job) -> PyResult<NgramTrie> {
        let trainer = self.0.take()?;
        job.run(py, |job| trainer.estimate(job)).map(NgramTrie::from)
    }
}

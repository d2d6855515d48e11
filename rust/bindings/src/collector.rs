//! The collector, which turns a training text into word ids.

use corpuscle_core::tasks::lm::check_text_options;
use corpuscle_core::text::{self, TextOptions, WordOptions};
use pyo3::prelude::*;
use serde_json::json;

use crate::consumable::Consumable;
use crate::error::to_python;
use crate::job::Job;
use crate::json::options;
use crate::preprocessing::Preprocessing;
use crate::strings::borrowed;
use crate::text::Block;

#[pyclass(module = "corpuscle._core")]
pub struct Collector(pub Consumable<text::Collector>);

#[pymethods]
impl Collector {
    #[new]
    fn new(json: &str, vocabulary: Option<Vec<String>>) -> PyResult<Self> {
        let words = vocabulary.as_deref().map(borrowed);
        Ok(Self(text::Collector::new(options(json)?, words.as_deref()).map_err(to_python)?.into()))
    }

    #[staticmethod]
    fn default_options() -> String {
        json!({"WordOptions": WordOptions::from(TextOptions::default())}).to_string()
    }

    /// Sets what is done to the text before it is split.
    fn preprocess(&mut self, steps: Preprocessing) -> PyResult<()> {
        let collector = self.0.get()?;
        collector.preprocessing = steps.to_core()?;
        check_text_options(&collector.preprocessing, collector.options.text).map_err(to_python)
    }

    fn read(&mut self, py: Python<'_>, job: &Job, block: Block) -> PyResult<()> {
        let collector = self.0.get()?;
        job.run(py, |job| collector.read(&block.view()?, job))
    }
}

//! The collector, which turns a training text into word ids.

use corpuscle_core::text;
use pyo3::prelude::*;

use crate::error::{self, to_python};
use crate::once::Once;
use crate::run::Job;
use crate::text::Block;

#[pyclass(module = "corpuscle._core")]
pub struct Collector(pub Once<text::Collector>);

#[pymethods]
impl Collector {
    #[new]
    fn new(options: &str, vocabulary: Option<Vec<String>>) -> PyResult<Self> {
        let words = vocabulary.as_deref().map(crate::text::borrowed);
        Ok(Self(text::Collector::new(error::options(options)?, words.as_deref()).map_err(to_python)?.into()))
    }

    fn read(&mut self, py: Python<'_>, job: &Job, block: Block) -> PyResult<()> {
        let collector = self.0.get()?;
        job.run(py, |job| collector.read(&block.view()?, job))
    }
}

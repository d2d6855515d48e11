//! Word clusters.

use std::borrow::Cow;
use std::sync::Arc;

use corpuscle_core::cluster;
use corpuscle_core::text::WordId;
use pyo3::prelude::*;

use crate::collector::Collector;
use crate::error::{self, to_python};
use crate::run::Job;
use crate::store::{ModelFile, Stored};
use crate::text::string;

#[pyclass(frozen, extends = Stored, module = "corpuscle._core")]
pub struct Clusters(Arc<cluster::Clusters>);

#[pymethods]
impl Clusters {
    #[staticmethod]
    fn read(py: Python<'_>, file: &ModelFile) -> PyResult<Py<Self>> {
        Stored::wrap(py, cluster::Clusters::read(&file.0).map_err(to_python)?, Self)
    }

    #[staticmethod]
    fn train(py: Python<'_>, job: &Job, text: &mut Collector, options: &str) -> PyResult<Py<Self>> {
        let (text, options) = (text.0.take()?, error::options(options)?);
        Stored::wrap(py, job.run(py, |job| cluster::Clusters::train(text, options, job))?, Self)
    }

    fn entries(&self) -> Vec<(Cow<'_, str>, u32, u32)> {
        let lexicon = self.0.lexicon();
        let entry = |id: WordId| self.0.entry(id).map(|[class, count]| (lexicon.spelling(id), class, count));
        (0..lexicon.vocabulary.size() as WordId).filter_map(entry).collect()
    }

    fn class_of(&self, word: &Bound<'_, PyAny>) -> PyResult<Option<u32>> {
        Ok(self.0.entry(self.0.lexicon().id(string(word.as_borrowed())?)).map(|[class, _]| class))
    }
}

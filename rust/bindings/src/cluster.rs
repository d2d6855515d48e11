//! Word clusters.

use std::borrow::Cow;
use std::sync::Arc;

use corpuscle_core::learn::cluster;
use corpuscle_core::text::WordId;
use pyo3::prelude::*;

use crate::collector::Collector;
use crate::error::{self, to_python};
use crate::run::Job;
use crate::store::{ModelFile, Stored, querying};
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
        let text = text.0.take()?;
        let options = error::options(options)?;
        Stored::wrap(py, job.run(py, |job| cluster::Clusters::train(text, options, job))?, Self)
    }

    fn entries<'a>(slf: &'a Bound<'_, Self>) -> PyResult<Vec<(Cow<'a, str>, u32, u32)>> {
        querying(slf, |model| {
            let lexicon = model.0.lexicon();
            let entry =
                |id: WordId| model.0.entry(id).map(|entry| (lexicon.spelling(id), entry.class, entry.count));
            Ok((0..lexicon.vocabulary.size() as WordId).filter_map(entry).collect())
        })
    }

    fn class_of(slf: &Bound<'_, Self>, word: &Bound<'_, PyAny>) -> PyResult<Option<u32>> {
        querying(slf, |model| {
            Ok(model.0.entry(model.0.lexicon().id(string(word.as_borrowed())?)).map(|entry| entry.class))
        })
    }
}

//! Word clusters.

use std::borrow::Cow;
use std::sync::Arc;

use corpuscle_core::learn::cluster;
use corpuscle_core::text::WordId;
use pyo3::prelude::*;
use serde_json::json;

use crate::collector::Collector;
use crate::error::to_python;
use crate::job::Job;
use crate::json::options;
use crate::store::{ModelFile, Stored, querying};
use crate::strings::{Text, string};

#[pyclass(frozen, extends = Stored, module = "corpuscle._core")]
pub struct Clusters(Arc<cluster::Clusters>);

#[pymethods]
impl Clusters {
    #[staticmethod]
    fn default_options() -> String {
        json!({"WordClusters": cluster::ClusterOptions::default()}).to_string()
    }

    #[staticmethod]
    fn read(py: Python<'_>, file: &ModelFile) -> PyResult<Py<Self>> {
        Stored::wrap(py, cluster::Clusters::read(&file.0).map_err(to_python)?, Self)
    }

    #[staticmethod]
    fn train(py: Python<'_>, job: &Job, text: &mut Collector, json: &str) -> PyResult<Py<Self>> {
        let text = text.0.take()?;
        let options = options(json)?;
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

    fn class_of(slf: &Bound<'_, Self>, word: Text) -> PyResult<Option<u32>> {
        querying(slf, |model| {
            Ok(model.0.entry(model.0.lexicon().id(string(word.0)?)).map(|entry| entry.class))
        })
    }
}

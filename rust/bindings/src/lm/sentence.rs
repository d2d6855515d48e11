//! The bindings of whole-sentence models.

use std::sync::Arc;

use corpuscle_core::learn::language_model::SampleRequest;
use corpuscle_core::tasks::lm::{self, FeatureFunction, SentenceModel, SentenceModelParts};
use corpuscle_core::{Error, base::runtime};
use numpy::{IntoPyArray, PyArray1, PyReadonlyArray1};
use pyo3::prelude::*;
use pyo3::types::PyBytes;

use super::{LanguageModel, Scorer};
use crate::collector::Collector;
use crate::error::{options, to_python};
use crate::run::Job;
use crate::store::{ModelFile, Stored, querying};
use crate::tag::Tagger;
use crate::text::join;

#[pyclass(frozen, extends = Scorer, module = "corpuscle._core")]
pub struct Sentence(pub Arc<SentenceModel>);

/// Wraps a Python callable that takes a list of strings and gives an array of floats.
fn function(callable: Py<PyAny>) -> FeatureFunction {
    Arc::new(move |sentences| {
        let call = |py: Python<'_>| -> PyResult<Vec<f64>> {
            Ok(callable.bind(py).call1((sentences,))?.extract::<PyReadonlyArray1<f64>>()?.as_array().to_vec())
        };
        runtime::outside_pool(|| Python::attach(call)).map_err(|error| Error::Foreign(Box::new(error)))
    })
}

#[pymethods]
impl Sentence {
    #[staticmethod]
    fn read(py: Python<'_>, file: &ModelFile) -> PyResult<Py<PyAny>> {
        Scorer::wrap(py, Arc::new(SentenceModel::read(&file.0).map_err(to_python)?))
    }

    #[staticmethod]
    fn train(
        job: &Bound<'_, Job>,
        base: &LanguageModel,
        taggers: [Option<Py<Tagger>>; 2],
        functions: Vec<(String, Py<PyAny>)>,
        text: &mut Collector,
        dev: Option<&mut Collector>,
        json: &str,
    ) -> PyResult<Py<PyAny>> {
        let [tagger, chunker] = taggers.map(|model| model.map(|model| model.get().0.clone()));
        let functions = functions.into_iter().map(|(name, callable)| (name, function(callable))).collect();
        let parts = SentenceModelParts { base: base.0.clone(), tagger, chunker, functions };
        let options = options(json)?;
        let text = text.0.take()?;
        let dev = dev.map(|dev| dev.0.take()).transpose()?;
        let model = job.get().run(job.py(), |job| SentenceModel::train(parts, text, dev, options, job))?;
        Scorer::wrap(job.py(), Arc::new(model))
    }

    fn attach(&self, functions: Vec<Py<PyAny>>) {
        self.0.attach(functions.into_iter().map(function).collect());
    }

    fn base(&self, py: Python<'_>) -> PyResult<Py<PyAny>> {
        Scorer::wrap(py, self.0.base().clone())
    }

    /// The tagger of parts of speech and the chunker, either of which may be missing.
    fn taggers(&self, py: Python<'_>) -> PyResult<Vec<Option<Py<Tagger>>>> {
        [self.0.tagger(), self.0.chunker()]
            .into_iter()
            .map(|model| model.map(|model| Stored::share(py, model.clone(), Tagger)).transpose())
            .collect()
    }

    fn explain(slf: &Bound<'_, Self>, count: usize, kind: Option<&str>) -> PyResult<String> {
        querying(slf, |model| {
            let kind = kind.map(|kind| options(&format!("{kind:?}"))).transpose()?;
            Ok(serde_json::json!(model.0.explain(count, kind)).to_string())
        })
    }

    fn sample<'py>(
        &self,
        py: Python<'py>,
        job: &Job,
        seed: u64,
        start: usize,
        stop: usize,
        max_length: usize,
    ) -> PyResult<Bound<'py, PyBytes>> {
        let request = SampleRequest { seed, numbers: start..stop, max_length };
        join(py, &job.run(py, |job| self.0.sample(&request, job))?)
    }

    fn weighted_sample<'py>(
        &self,
        py: Python<'py>,
        job: &Job,
        sampler: &str,
        seed: u64,
        count: usize,
    ) -> PyResult<(Vec<String>, Bound<'py, PyArray1<f64>>)> {
        let method: lm::SamplingMethod = options(&format!("{sampler:?}"))?;
        let (sentences, weights) = job.run(py, |job| self.0.weighted_sample(method, seed, count, job))?;
        Ok((sentences, weights.into_pyarray(py)))
    }
}

//! The bindings of whole-sentence models.

use std::sync::Arc;

use corpuscle_core::learn::language_model::SampleRequest;
use corpuscle_core::tasks::lm::{self, FeatureFunction, SentenceModel, SentenceModelParts};
use corpuscle_core::{Error, base::runtime};
use numpy::PyReadonlyArray1;
use pyo3::prelude::*;
use pyo3::type_hint_subscript;
use pyo3::types::PyBytes;
use serde_json::json;

use super::{LanguageModel, Scorer};
use crate::collector::Collector;
use crate::error::to_python;
use crate::hints::{Array, LIST, NdArray, STR, Typed, abc, array, hint};
use crate::job::Job;
use crate::json::{choice, options};
use crate::store::{ModelFile, Stored, querying};
use crate::tasks::tag::Tagger;
use crate::text::join;

#[pyclass(frozen, extends = Scorer, module = "corpuscle._core")]
pub struct Sentence(pub Arc<SentenceModel>);

/// A feature written in Python, which gives its value for each of a list of sentences.
type PythonFeature = Typed<Py<PyAny>, PythonFeatureHint>;
hint!(PythonFeatureHint = abc!(Callable[[type_hint_subscript!(LIST, STR)], NdArray::<f64>::HINT]));

fn function(callable: PythonFeature) -> FeatureFunction {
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
    fn default_options() -> String {
        json!({"SentenceModel": lm::SentenceOptions::default()}).to_string()
    }

    /// Refuses bad options before any text is read.
    #[staticmethod]
    fn check_options(json: &str) -> PyResult<()> {
        options::<lm::SentenceOptions>(json)?.validate().map_err(to_python)
    }

    #[staticmethod]
    fn read(py: Python<'_>, file: &ModelFile) -> PyResult<Py<Self>> {
        Scorer::wrap(py, Arc::new(SentenceModel::read(&file.0).map_err(to_python)?))
    }

    #[staticmethod]
    fn train(
        job: &Bound<'_, Job>,
        base: &LanguageModel,
        taggers: [Option<Py<Tagger>>; 2],
        functions: Vec<(String, PythonFeature)>,
        text: &mut Collector,
        dev: Option<&mut Collector>,
        json: &str,
    ) -> PyResult<Py<Self>> {
        let [tagger, chunker] = taggers.map(|model| model.map(|model| model.get().0.clone()));
        let functions = functions.into_iter().map(|(name, callable)| (name, function(callable))).collect();
        let parts = SentenceModelParts { base: base.0.clone(), tagger, chunker, functions };
        let options = options(json)?;
        let text = text.0.take()?;
        let dev = dev.map(|dev| dev.0.take()).transpose()?;
        let model = job.get().run(job.py(), |job| SentenceModel::train(parts, text, dev, options, job))?;
        Scorer::wrap(job.py(), Arc::new(model))
    }

    fn attach(&self, functions: Vec<PythonFeature>) {
        self.0.attach(functions.into_iter().map(function).collect());
    }

    fn base(&self, py: Python<'_>) -> PyResult<Py<LanguageModel>> {
        Scorer::wrap(py, self.0.base().clone())
    }

    /// The tagger of parts of speech and the chunker, either of which may be missing.
    fn taggers(&self, py: Python<'_>) -> PyResult<Vec<Option<Py<Tagger>>>> {
        [self.0.tagger(), self.0.chunker()]
            .into_iter()
            .map(|model| model.map(|model| Stored::share(py, model.clone(), Tagger::new)).transpose())
            .collect()
    }

    fn explain(slf: &Bound<'_, Self>, count: usize, kind: Option<&str>) -> PyResult<String> {
        querying(slf, |model| {
            let kind = kind.map(choice).transpose()?;
            Ok(json!(model.0.explain(count, kind)).to_string())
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
    ) -> PyResult<(Vec<String>, Array<'py, f64>)> {
        let method: lm::SamplingMethod = choice(sampler)?;
        let (sentences, weights) = job.run(py, |job| self.0.weighted_sample(method, seed, count, job))?;
        Ok((sentences, array(py, weights)))
    }
}

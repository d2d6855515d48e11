//! The n-gram model and its states.

use std::sync::{Arc, OnceLock};

use corpuscle_core::lm::{self, LanguageModel, NgramState, Scorer as _};
use corpuscle_core::text::UNKNOWN;
use pyo3::exceptions::PyValueError;
use pyo3::prelude::*;
use pyo3::types::PyType;

use super::Scorer;
use crate::error::{options, to_python};
use crate::run::Job;
use crate::store::{ModelFile, Stored};
use crate::text::string;

/// What a language model remembers of a history. A new one is the empty history.
#[pyclass(eq, ord, module = "corpuscle._core")]
#[derive(PartialEq, PartialOrd)]
pub struct State(NgramState);

#[pymethods]
impl State {
    #[new]
    #[pyo3(signature = (nodes = Vec::new()))]
    fn new(nodes: Vec<u32>) -> PyResult<Self> {
        NgramState::from_nodes(&nodes).map(Self).ok_or_else(|| PyValueError::new_err("too many nodes"))
    }

    fn __hash__(&self) -> u64 {
        self.0
            .nodes()
            .iter()
            .fold(1, |hash: u64, &node| hash.wrapping_mul(0x9e37_79b9_7f4a_7c15) ^ u64::from(node))
    }

    fn __copy__(&self) -> Self {
        Self(self.0)
    }

    fn __reduce__<'py>(&self, py: Python<'py>) -> (Bound<'py, PyType>, (Vec<u32>,)) {
        (py.get_type::<Self>(), (self.0.nodes().to_vec(),))
    }

    fn __repr__(&self) -> String {
        format!("State({:?})", self.0.nodes())
    }
}

/// A model, and its sampler once that has been needed.
#[pyclass(frozen, extends = Scorer, module = "corpuscle._core")]
pub struct Ngram(pub Arc<lm::Ngram>, OnceLock<lm::Sampler>);

impl Ngram {
    pub fn wrap(py: Python<'_>, model: lm::Ngram) -> PyResult<Py<Self>> {
        let model = Arc::new(model);
        Py::new(
            py,
            PyClassInitializer::from(Stored(model.clone()))
                .add_subclass(Scorer(model.clone()))
                .add_subclass(Self(model, OnceLock::new())),
        )
    }
}

#[pymethods]
impl Ngram {
    #[staticmethod]
    fn read(py: Python<'_>, file: &ModelFile) -> PyResult<Py<Self>> {
        Self::wrap(py, lm::Ngram::read(&file.0).map_err(to_python)?)
    }

    fn compile(&self, py: Python<'_>, job: &Job, storage: &str) -> PyResult<Py<Self>> {
        let storage = options(storage)?;
        Self::wrap(py, job.run(py, |job| self.0.compile(storage, job))?)
    }

    fn next_words(&self, context: &Bound<'_, PyAny>, count: usize) -> PyResult<Vec<(String, f64)>> {
        let text = string(context.as_borrowed())?;
        let words = context.py().detach(|| lm::next_words(&*self.0, text, count));
        Ok(words.into_iter().map(|(id, prob)| (self.0.lexicon().spelling(id).into_owned(), prob)).collect())
    }

    fn reset(&self, state: &mut State, begin: bool) {
        state.0 = if begin { self.0.begin() } else { NgramState::default() };
    }

    /// `after` may be `before` itself.
    fn step(
        &self,
        before: &Bound<'_, State>,
        word: &Bound<'_, PyAny>,
        after: &Bound<'_, State>,
    ) -> PyResult<(f32, u8, bool)> {
        let id = self.0.lexicon().id(string(word.as_borrowed())?);
        let (score, next) = self.0.score(&before.try_borrow()?.0, id);
        after.try_borrow_mut()?.0 = next;
        Ok((score.log_prob, score.length, id == UNKNOWN))
    }

    fn sample(
        &self,
        py: Python<'_>,
        job: &Job,
        seed: u64,
        start: usize,
        stop: usize,
        max_length: usize,
    ) -> PyResult<Vec<String>> {
        job.run(py, |job| {
            let sampler = match self.1.get() {
                Some(sampler) => sampler,
                None => lm::Sampler::new(&self.0, job).map(|sampler| self.1.get_or_init(|| sampler))?,
            };
            sampler.sentences(seed, start..stop, max_length, job)
        })
    }
}

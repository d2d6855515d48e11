//! Models that score from left to right, and their states.

use std::sync::Arc;

use corpuscle_core::lm;
use corpuscle_core::text::UNKNOWN;
use pyo3::exceptions::PyValueError;
use pyo3::prelude::*;
use pyo3::types::PyType;

use super::{Mixture, Ngram, Scorer};
use crate::error::to_python;
use crate::run::Job;
use crate::store::{ModelFile, Stored};
use crate::text::string;

/// What a language model remembers of a history. A new one is the empty history.
#[pyclass(eq, ord, module = "corpuscle._core")]
#[derive(PartialEq, PartialOrd)]
pub struct State(lm::State);

#[pymethods]
impl State {
    #[new]
    #[pyo3(signature = (items = Vec::new()))]
    fn new(items: Vec<u32>) -> PyResult<Self> {
        lm::State::from_items(&items).map(Self).ok_or_else(|| PyValueError::new_err("too many items"))
    }

    fn __hash__(&self) -> u64 {
        self.0
            .items()
            .iter()
            .fold(1, |hash: u64, &node| hash.wrapping_mul(0x9e37_79b9_7f4a_7c15) ^ u64::from(node))
    }

    fn __copy__(&self) -> Self {
        Self(self.0)
    }

    fn __reduce__<'py>(&self, py: Python<'py>) -> (Bound<'py, PyType>, (Vec<u32>,)) {
        (py.get_type::<Self>(), (self.0.items().to_vec(),))
    }

    fn __repr__(&self) -> String {
        format!("State({:?})", self.0.items())
    }
}

#[pyclass(frozen, subclass, extends = Scorer, module = "corpuscle._core")]
pub struct LanguageModel(pub Arc<dyn lm::LanguageModel>);

impl LanguageModel {
    pub fn start(model: Arc<dyn lm::LanguageModel>) -> PyClassInitializer<Self> {
        PyClassInitializer::from(Stored(model.clone()))
            .add_subclass(Scorer(model.clone()))
            .add_subclass(Self(model))
    }

    /// The model as an object of the narrowest class that fits it.
    pub fn wrap(py: Python<'_>, model: Arc<dyn lm::LanguageModel>) -> PyResult<Py<PyAny>> {
        let (any, base) = (model.clone() as Arc<dyn std::any::Any + Send + Sync>, Self::start(model));
        Ok(match any.downcast().map_err(Arc::downcast) {
            Ok(own) => Py::new(py, base.add_subclass(Ngram(own)))?.into_any(),
            Err(Ok(own)) => Py::new(py, base.add_subclass(Mixture(own)))?.into_any(),
            Err(Err(_)) => Py::new(py, base)?.into_any(),
        })
    }
}

#[pymethods]
impl LanguageModel {
    #[staticmethod]
    fn read(py: Python<'_>, file: &ModelFile) -> PyResult<Py<PyAny>> {
        Self::wrap(py, lm::read_model(&file.0).map_err(to_python)?)
    }

    fn next_words(&self, context: &Bound<'_, PyAny>, count: usize) -> PyResult<Vec<(String, f64)>> {
        let text = string(context.as_borrowed())?;
        let words = context.py().detach(|| lm::next_words(&*self.0, text, count));
        Ok(words.into_iter().map(|(id, prob)| (self.0.lexicon().spelling(id).into_owned(), prob)).collect())
    }

    fn reset(&self, state: &mut State, begin: bool) {
        state.0 = if begin { self.0.begin() } else { lm::State::default() };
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
        job.run(py, |job| lm::sample(&*self.0, seed, start..stop, max_length, job))
    }
}

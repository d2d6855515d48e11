//! Models that score from left to right, and their states.

use std::sync::Arc;

use corpuscle_core::learn::language_model;
use corpuscle_core::tasks::lm;
use corpuscle_core::text::UNKNOWN;
use pyo3::exceptions::PyValueError;
use pyo3::prelude::*;
use pyo3::types::{PyBytes, PyType};

use super::Scorer;
use crate::error::to_python;
use crate::job::Job;
use crate::store::{ModelFile, querying};
use crate::strings::{Text, string};
use crate::text::join;

/// What a language model remembers of a history. A new one is the empty history.
#[pyclass(eq, ord, module = "corpuscle._core")]
#[derive(PartialEq, PartialOrd)]
pub struct State(language_model::State);

#[pymethods]
impl State {
    #[new]
    #[pyo3(signature = (items = Vec::new()))]
    fn new(items: Vec<u32>) -> PyResult<Self> {
        language_model::State::from_items(&items)
            .map(Self)
            .ok_or_else(|| PyValueError::new_err("too many items"))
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
pub struct LanguageModel(pub Arc<dyn language_model::LanguageModel>);

impl LanguageModel {
    pub fn start(model: Arc<dyn language_model::LanguageModel>) -> PyClassInitializer<Self> {
        Scorer::start(model.clone()).add_subclass(Self(model))
    }
}

#[pymethods]
impl LanguageModel {
    #[staticmethod]
    fn read(py: Python<'_>, file: &ModelFile) -> PyResult<Py<Self>> {
        Scorer::wrap(py, py.detach(|| lm::read_model(&file.0)).map_err(to_python)?)
    }

    fn next_words(slf: &Bound<'_, Self>, context: Text, count: usize) -> PyResult<Vec<(String, f64)>> {
        querying(slf, |model| {
            let text = string(context.0)?;
            model.0.lexicon().vocabulary.require_spellings("predicting the next word").map_err(to_python)?;
            let words = context.py().detach(|| lm::next_words(&*model.0, text, count));
            Ok(words
                .into_iter()
                .map(|(id, prob)| (model.0.lexicon().spelling(id).into_owned(), prob))
                .collect())
        })
    }

    fn reset(slf: &Bound<'_, Self>, state: &mut State, begin: bool) -> PyResult<()> {
        querying(slf, |model| {
            state.0 = if begin { model.0.begin() } else { language_model::State::default() };
            Ok(())
        })
    }

    /// Scores `word` and sets the state `after`, which may be `before` itself. Returns the log10 probability,
    /// the length of the n-gram that matched, and whether the word is unknown.
    fn step(
        slf: &Bound<'_, Self>,
        before: &Bound<'_, State>,
        word: Text,
        after: &Bound<'_, State>,
    ) -> PyResult<(f32, u8, bool)> {
        querying(slf, |model| {
            let id = model.0.lexicon().id(string(word.0)?);
            let (score, next) = model.0.score(&before.try_borrow()?.0, id);
            after.try_borrow_mut()?.0 = next;
            Ok((score.log_prob, score.length, id == UNKNOWN))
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
        join(
            py,
            &job.run(py, |job| {
                lm::sample(
                    &*self.0,
                    &language_model::SampleRequest { seed, numbers: start..stop, max_length },
                    job,
                )
            })?,
        )
    }
}

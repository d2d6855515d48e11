//! The bindings of rescoring: reading N-best lists, tuning, ranking and evaluating.

use std::sync::Arc;

use corpuscle_core::formats::nbest::Syntax;
use corpuscle_core::tasks::rescore::{self, Outcome};
use pyo3::prelude::*;
use pyo3::types::PyList;
use serde_json::json;

use crate::error::to_python;
use crate::hints::List;
use crate::job::Job;
use crate::json::options;
use crate::store::{ModelFile, Stored};
use crate::tasks::lm::Scorer;
use crate::text::{Block, MalformedTuple, malformed_tuple};

/// The fields of an [`Outcome`], in their order. Python makes an array of such rows.
type OutcomeRow = [usize; 6];

/// The id of an N-best list, and its best hypotheses with their scores.
type Ranking = (String, Vec<(String, f64)>);

fn outcome_rows(outcomes: &[Outcome]) -> Vec<OutcomeRow> {
    let row = |outcome: &Outcome| {
        [
            outcome.reference_words,
            outcome.first_pass_errors,
            outcome.rescored_errors,
            outcome.oracle_errors,
            outcome.first_pass_oracle_rank,
            outcome.rescored_oracle_rank,
        ]
    };
    outcomes.iter().map(row).collect()
}

#[pyclass(module = "corpuscle._core")]
pub struct ListReader(rescore::ListReader);

#[pymethods]
impl ListReader {
    #[new]
    fn new(model: Option<&Rescorer>) -> Self {
        Self(model.map(|model| model.0.reader()).unwrap_or_default())
    }

    fn read(&mut self, py: Python<'_>, job: &Job, block: Block) -> PyResult<MalformedTuple> {
        job.run(py, |job| self.0.read(&block.view()?, job)).map(malformed_tuple)
    }

    fn finish(&mut self, py: Python<'_>, job: &Job) -> PyResult<()> {
        job.run(py, |job| {
            self.0.finish(job);
            Ok(())
        })
    }

    fn ids(&self) -> Vec<&str> {
        self.0.lists.iter().map(|list| &*list.id).collect()
    }

    fn is_moses(&self) -> bool {
        self.0.syntax() == Some(Syntax::Moses)
    }
}

#[pyclass(frozen, extends = Stored, module = "corpuscle._core")]
pub struct Rescorer(Arc<rescore::Rescorer>);

#[pymethods]
impl Rescorer {
    #[staticmethod]
    fn default_options() -> String {
        json!({"Rescorer": rescore::RescorerOptions::default()}).to_string()
    }

    #[staticmethod]
    fn read(py: Python<'_>, file: &ModelFile) -> PyResult<Py<Self>> {
        Stored::wrap(py, rescore::Rescorer::read(&file.0).map_err(to_python)?, Self)
    }

    #[staticmethod]
    fn train(
        py: Python<'_>,
        job: &Job,
        models: Vec<Py<Scorer>>,
        reader: &ListReader,
        references: Vec<Option<String>>,
        json: &str,
    ) -> PyResult<(Py<Self>, Vec<OutcomeRow>)> {
        let models = models.iter().map(|model| model.get().0.clone()).collect();
        let options = options(json)?;
        let (model, outcomes) =
            job.run(py, |job| rescore::Rescorer::train(models, &reader.0, &references, options, job))?;
        Ok((Stored::wrap(py, model, Self)?, outcome_rows(&outcomes)))
    }

    fn models(&self, py: Python<'_>) -> PyResult<Vec<Py<Scorer>>> {
        self.0.models().iter().map(|model| Scorer::wrap(py, model.clone())).collect()
    }

    /// Takes the complete lists out of `reader`, and gives the best `count` hypotheses of each.
    fn rank<'py>(
        &self,
        py: Python<'py>,
        job: &Job,
        reader: &mut ListReader,
        count: usize,
    ) -> PyResult<List<'py, Ranking>> {
        let lists = std::mem::take(&mut reader.0.lists);
        let rankings = job.run(py, |job| self.0.rank(&lists, count, job))?;
        PyList::new(py, lists.iter().map(|list| &list.id).zip(rankings)).map(Into::into)
    }

    fn evaluate(
        &self,
        py: Python<'_>,
        job: &Job,
        reader: &ListReader,
        references: Vec<Option<String>>,
    ) -> PyResult<Vec<OutcomeRow>> {
        job.run(py, |job| self.0.evaluate(&reader.0.lists, &references, job))
            .map(|outcomes| outcome_rows(&outcomes))
    }
}

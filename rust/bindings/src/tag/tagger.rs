//! Training and using a tagger.

use std::sync::Arc;

use corpuscle_core::learn::crf::{LabelId, Role};
use corpuscle_core::tasks::tag::{self, Answer, Question};
use pyo3::prelude::*;
use pyo3::types::{PyBytes, PyDict, PyList, PyString};

use super::input::{self, Sequences};
use crate::error::{options, to_python};
use crate::once::Once;
use crate::run::Job;
use crate::store::{ModelFile, Stored, querying};
use crate::text::{Block, Told, join, told};

/// A sequence without a weight is held out.
fn role(weight: Option<f32>) -> Role {
    weight.map_or(Role::HeldOut, Role::Train)
}

#[pyclass(module = "corpuscle._core")]
pub struct TaggerTrainer(Once<tag::TaggerTrainer>);

#[pymethods]
impl TaggerTrainer {
    #[new]
    fn new(chosen: &str, features: &str, start: Option<&Tagger>) -> PyResult<Self> {
        let trainer = tag::TaggerTrainer::new(
            options(chosen)?,
            options(features)?,
            start.map(|tagger| tagger.0.clone()),
        );
        Ok(Self(trainer.map_err(to_python)?.into()))
    }

    fn read(
        &mut self,
        py: Python<'_>,
        job: &Job,
        block: Block,
        fields: &str,
        weight: Option<f32>,
        skip: bool,
    ) -> PyResult<Told> {
        let (trainer, fields) = (self.0.get()?, options(fields)?);
        job.run(py, |job| trainer.read(&block.view()?, &fields, role(weight), skip, job).map(told))
    }

    fn add(
        &mut self,
        job: &Job,
        sequences: &Sequences,
        labels: &Bound<'_, PyAny>,
        weights: Vec<Option<f32>>,
    ) -> PyResult<()> {
        let (trainer, allowed, roles) =
            (self.0.get()?, input::labels(labels)?, weights.into_iter().map(role).collect::<Vec<_>>());
        job.run(labels.py(), |job| trainer.add(&sequences.0, &allowed, &roles, job))
    }

    #[allow(clippy::type_complexity)]
    fn finish(&mut self, py: Python<'_>, job: &Job) -> PyResult<(Py<Tagger>, Vec<(f64, f64)>)> {
        let trainer = self.0.take()?;
        let (tagger, trace) = job.run(py, |job| trainer.finish(job))?;
        Ok((Stored::wrap(py, tagger, Tagger)?, trace))
    }
}

#[pyclass(frozen, extends = Stored, module = "corpuscle._core")]
pub struct Tagger(pub Arc<tag::Tagger>);

/// What Python wants of each sequence.
#[derive(Clone, Copy)]
enum Wanted {
    Labels,
    Marginals,
    /// So many pairs of labels and their probability.
    Paths(usize),
}

impl Wanted {
    fn new(paths: Option<usize>, marginals: bool) -> Self {
        if marginals { Self::Marginals } else { paths.map_or(Self::Labels, Self::Paths) }
    }

    fn question(self) -> Question {
        Question {
            paths: if let Self::Paths(count) = self { count } else { 1 },
            probabilities: !matches!(self, Self::Labels),
        }
    }

    fn convert<'py>(
        self,
        py: Python<'py>,
        answer: &Answer,
        names: &[Bound<'py, PyString>],
    ) -> PyResult<Bound<'py, PyList>> {
        let labels = |path: &Vec<LabelId>| PyList::new(py, path.iter().map(|&label| &names[label as usize]));
        let shares = |row: &[f32]| {
            let dict = PyDict::new(py);
            names.iter().zip(row).try_for_each(|(name, share)| dict.set_item(name, share)).map(|()| dict)
        };
        match self {
            Self::Labels => labels(&answer.paths[0]),
            Self::Marginals => PyList::new(
                py,
                answer.marginals.chunks(names.len()).map(shares).collect::<PyResult<Vec<_>>>()?,
            ),
            Self::Paths(_) => PyList::new(
                py,
                answer
                    .paths
                    .iter()
                    .map(labels)
                    .collect::<PyResult<Vec<_>>>()?
                    .iter()
                    .zip(&answer.probabilities),
            ),
        }
    }
}

type Labelled<'py> = (Bound<'py, PyList>, Option<Vec<String>>);

#[pymethods]
impl Tagger {
    #[staticmethod]
    fn read(py: Python<'_>, file: &ModelFile) -> PyResult<Py<Self>> {
        Stored::wrap(py, py.detach(|| tag::Tagger::read(&file.0)).map_err(to_python)?, Self)
    }

    fn labels<'py>(&self, py: Python<'py>) -> Vec<Bound<'py, PyString>> {
        self.0.model().labels().iter().map(|label| PyString::new(py, label)).collect()
    }

    fn columns(&self) -> Option<usize> {
        self.0.columns()
    }

    fn tag<'py>(
        &self,
        py: Python<'py>,
        job: &Job,
        sequences: &Sequences,
        constraints: Option<&Bound<'py, PyAny>>,
        paths: Option<usize>,
        marginals: bool,
    ) -> PyResult<Vec<Bound<'py, PyList>>> {
        let (wanted, constraints, names) =
            (Wanted::new(paths, marginals), constraints.map(input::labels).transpose()?, self.labels(py));
        let answers =
            job.run(py, |job| self.0.tag(&sequences.0, constraints.as_deref(), wanted.question(), job))?;
        answers.iter().map(|answer| wanted.convert(py, answer, &names)).collect()
    }

    fn tag_block<'py>(
        &self,
        py: Python<'py>,
        job: &Job,
        block: Block,
        fields: &str,
        paths: Option<usize>,
        marginals: bool,
    ) -> PyResult<(Vec<Labelled<'py>>, Told)> {
        let (wanted, fields, names) = (Wanted::new(paths, marginals), options(fields)?, self.labels(py));
        let (answers, faults) =
            job.run(py, |job| self.0.tag_block(&block.view()?, &fields, wanted.question(), job))?;
        let found =
            answers.into_iter().map(|(answer, gold)| Ok((wanted.convert(py, &answer, &names)?, gold)));
        Ok((found.collect::<PyResult<_>>()?, told(faults)))
    }

    fn run<'py>(
        &self,
        py: Python<'py>,
        job: &Job,
        block: Block,
        fields: &str,
        report: &str,
    ) -> PyResult<(Bound<'py, PyBytes>, Told)> {
        let (fields, report) = (options(fields)?, options(report)?);
        let (pieces, faults) = job.run(py, |job| self.0.run(&block.view()?, &fields, report, job))?;
        Ok((join(py, &pieces)?, told(faults)))
    }

    fn log_probabilities(
        &self,
        job: &Job,
        sequences: &Sequences,
        labels: &Bound<'_, PyAny>,
    ) -> PyResult<Vec<f64>> {
        let allowed = input::labels(labels)?;
        job.run(labels.py(), |job| self.0.log_probabilities(&sequences.0, &allowed, job))
    }

    fn transitions(slf: &Bound<'_, Self>) -> PyResult<Vec<f32>> {
        querying(slf, |model| Ok(model.0.model().transitions().to_vec()))
    }

    fn weights(slf: &Bound<'_, Self>, py: Python<'_>) -> PyResult<Vec<(String, LabelId, f32)>> {
        querying(slf, |model| {
            let mut all = Vec::new();
            py.detach(|| model.0.each_weight(|label, weight, name| all.push((name(), label, weight))));
            Ok(all)
        })
    }

    fn top_features(
        slf: &Bound<'_, Self>,
        py: Python<'_>,
        count: usize,
    ) -> PyResult<Vec<Vec<(String, f32)>>> {
        querying(slf, |model| Ok(py.detach(|| model.0.top_features(count))))
    }
}

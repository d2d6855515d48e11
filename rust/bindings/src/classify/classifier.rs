//! The classifier.

use std::sync::Arc;

use corpuscle_core::tasks::classify::{self, Reason, Targets};
use numpy::{IntoPyArray, PyArray1, PyArrayMethods, PyReadonlyArray1};
use pyo3::prelude::*;

use super::input::{Csr, Instances};
use crate::error::{self, to_python};
use crate::run::Job;
use crate::store::{ModelFile, Stored, querying};

type Array<'py, T> = Bound<'py, PyArray1<T>>;
type Explanation = (Vec<f64>, Option<usize>, Vec<Reason>);
type Trace = Vec<(f64, f64)>;
/// The number of outputs, and the output, attribute and value of each weight that is not zero.
type Weights<'py> = (usize, Array<'py, u32>, Array<'py, u32>, Array<'py, f32>);

#[pyclass(frozen, extends = Stored, module = "corpuscle._core")]
pub struct Classifier(pub(super) Arc<classify::Classifier>);

#[pymethods]
impl Classifier {
    #[staticmethod]
    fn read(py: Python<'_>, file: &ModelFile) -> PyResult<Py<Self>> {
        Stored::wrap(py, classify::Classifier::read(&file.0).map_err(to_python)?, Self)
    }

    /// `kept` is the JSON of the labels and the notes.
    #[staticmethod]
    fn train(
        job: &Job,
        input: &Bound<'_, PyAny>,
        targets: &Bound<'_, PyAny>,
        weights: PyReadonlyArray1<f32>,
        kept: &str,
        options: &str,
    ) -> PyResult<(Py<Self>, Trace)> {
        let (instances, weights) = (Instances::new(input)?, weights.to_vec()?);
        let (kept, options) = (error::options(kept)?, error::options(options)?);
        let (one, many);
        let targets = if let Ok((matrix, hide_own)) = targets.extract::<(Csr, bool)>() {
            many = matrix.to_matrix()?;
            Targets::Many(&many, hide_own)
        } else {
            one = targets.extract::<PyReadonlyArray1<u32>>()?.to_vec()?;
            Targets::One(&one)
        };
        let train =
            |job: &_| classify::Classifier::train(instances.view(), targets, &weights, kept, &options, job);
        let (model, trace) = job.run(input.py(), train)?;
        Ok((Stored::wrap(input.py(), model, Self)?, trace))
    }

    fn probabilities<'py>(&self, job: &Job, input: &Bound<'py, PyAny>) -> PyResult<Array<'py, f64>> {
        let instances = Instances::new(input)?;
        Ok(job.run(input.py(), |job| self.0.probabilities(instances.view(), job))?.into_pyarray(input.py()))
    }

    fn predict<'py>(&self, job: &Job, input: &Bound<'py, PyAny>) -> PyResult<Array<'py, u32>> {
        let instances = Instances::new(input)?;
        Ok(job.run(input.py(), |job| self.0.predict(instances.view(), job))?.into_pyarray(input.py()))
    }

    fn rules(slf: &Bound<'_, Self>, first: usize, count: usize) -> PyResult<Vec<(Option<String>, Vec<f64>)>> {
        querying(slf, |model| Ok(model.0.rules(first).take(count).collect()))
    }

    fn top_features(slf: &Bound<'_, Self>, py: Python<'_>, count: usize) -> PyResult<Vec<Vec<Reason>>> {
        querying(slf, |model| Ok(py.detach(|| model.0.top_features(count))))
    }

    fn explain(slf: &Bound<'_, Self>, input: &Bound<'_, PyAny>) -> PyResult<Vec<Explanation>> {
        querying(slf, |model| {
            let instances = Instances::new(input)?;
            let explain = |at| model.0.explain(instances.view(), at);
            input
                .py()
                .detach(|| (0..instances.view().size()).map(explain).collect::<Result<_, _>>())
                .map_err(to_python)
        })
    }

    fn names(slf: &Bound<'_, Self>) -> PyResult<Vec<String>> {
        querying(slf, |model| {
            Ok((0..model.0.description().attributes).map(|attribute| model.0.name(attribute)).collect())
        })
    }

    fn weights<'py>(slf: &Bound<'_, Self>, py: Python<'py>) -> PyResult<Weights<'py>> {
        querying(slf, |model| {
            let (mut count, mut entries) = (0, (Vec::new(), Vec::new(), Vec::new()));
            if let Some(weights) = model.0.weights() {
                count = weights.outputs();
                let row = |at: usize| weights.row(at).map(move |(output, value)| (output, at as u32, value));
                entries.extend((0..weights.attributes()).flat_map(row));
            }
            Ok((count, entries.0.into_pyarray(py), entries.1.into_pyarray(py), entries.2.into_pyarray(py)))
        })
    }
}

//! The classifier of texts and of matrix rows.

use std::sync::Arc;

use corpuscle_core::learn::maxent::Truth;
use corpuscle_core::learn::rules::{Learner, ListOptions, PerceptronOptions};
use corpuscle_core::tasks::classify::{self, ClassifierOptions, Metadata, Method, RegressionOptions};
use numpy::{PyArrayMethods, PyReadonlyArray1};
use pyo3::prelude::*;
use serde_json::{Value, json};

use super::input::{Csr, Instances, InstancesHint, TargetsHint};
use crate::error::to_python;
use crate::hints::{Array, ReadonlyArray, Unchecked, array};
use crate::job::Job;
use crate::json::{from_json, options};
use crate::store::{ModelFile, Stored, querying};

/// A feature's name, and what it adds to a label's score.
type Contribution = (String, f64);
/// The probability of each label, the number of the rule that answered, and the features' contributions.
pub(super) type Explanation = (Vec<f64>, Option<usize>, Vec<Contribution>);
/// The seconds and the objective after each iteration.
type Trace = Vec<(f64, f64)>;
/// The number of outputs, and the output, attribute and value of each weight that is not zero.
type Weights<'py> = (usize, Array<'py, u32>, Array<'py, u32>, Array<'py, f32>);

fn as_tuples(contributions: Vec<classify::Contribution>) -> Vec<Contribution> {
    contributions.into_iter().map(|contribution| (contribution.feature, contribution.score)).collect()
}

pub(super) fn explanation_tuple(explanation: classify::Explanation) -> Explanation {
    (explanation.probs, explanation.rule, as_tuples(explanation.contributions))
}

fn remove_key(object: &mut Value, key: &str) {
    if let Value::Object(entries) = object {
        entries.remove(key);
    }
}

#[pyclass(frozen, extends = Stored, module = "corpuscle._core")]
pub struct Classifier(pub Arc<classify::Classifier>);

#[pymethods]
impl Classifier {
    #[staticmethod]
    fn default_options() -> String {
        // Only maxent has `groups` and `calibrate`, and a transformation list has no `discount`.
        let grouped = |learning| {
            let mut options = json!(ClassifierOptions { learning, ..ClassifierOptions::default() });
            ["char_ngrams", "calibrate", "max_size"]
                .into_iter()
                .for_each(|unwritten| options[unwritten] = Value::Null);
            options
        };
        let ungrouped = |learning| {
            let mut options = grouped(learning);
            remove_key(&mut options, "groups");
            remove_key(&mut options, "calibrate");
            options
        };
        let mut transformation_list =
            ungrouped(Method::DecisionList(ListOptions { learner: Learner::Tbl, ..ListOptions::default() }));
        remove_key(&mut transformation_list["learning"], "discount");
        json!({
            "MaxentClassifier": grouped(ClassifierOptions::default().learning),
            "MultilabelMaxent": grouped(ClassifierOptions::default().learning),
            "DecisionList": ungrouped(Method::DecisionList(ListOptions::default())),
            "TransformationList": transformation_list,
            "RidgeRegressor": ungrouped(Method::Regression(RegressionOptions::default())),
            "MarginPerceptron": ungrouped(Method::Perceptron(PerceptronOptions::default())),
        })
        .to_string()
    }

    /// Refuses bad options before any text is read.
    #[staticmethod]
    fn check_options(json: &str) -> PyResult<()> {
        options::<ClassifierOptions>(json)?.validate().map_err(to_python)
    }

    #[staticmethod]
    fn read(py: Python<'_>, file: &ModelFile) -> PyResult<Py<Self>> {
        Stored::wrap(py, classify::Classifier::read(&file.0).map_err(to_python)?, Self)
    }

    /// `metadata` is the JSON of the labels and the notes, which the model stores as they are.
    #[staticmethod]
    fn train(
        job: &Job,
        input: Unchecked<InstancesHint>,
        targets: Unchecked<TargetsHint>,
        weights: ReadonlyArray<f32>,
        metadata: &str,
        json: &str,
    ) -> PyResult<(Py<Self>, Trace)> {
        let instances = Instances::new(&input)?;
        let weights = weights.to_vec()?;
        let (labels, notes) = from_json(metadata)?;
        let metadata = Metadata { labels, notes };
        let options = options(json)?;
        let truth = if targets.is_none() {
            None
        } else if let Ok(label_sets) = targets.extract::<Csr>() {
            Some(Truth::Labels(label_sets.to_matrix()?))
        } else if let Ok(scores) = targets.extract::<PyReadonlyArray1<f32>>() {
            Some(Truth::Score(scores.to_vec()?))
        } else {
            Some(Truth::Label(targets.extract::<PyReadonlyArray1<u32>>()?.to_vec()?))
        };
        let train =
            |job: &_| classify::Classifier::train(instances.view(), truth, &weights, metadata, &options, job);
        let trained = job.run(input.py(), train)?;
        let trace = trained.trace.iter().map(|iteration| (iteration.seconds, iteration.objective)).collect();
        Ok((Stored::wrap(input.py(), trained.classifier, Self)?, trace))
    }

    fn probabilities<'py>(
        &self,
        job: &Job,
        input: Unchecked<'_, 'py, InstancesHint>,
    ) -> PyResult<Array<'py, f64>> {
        let instances = Instances::new(&input)?;
        Ok(array(input.py(), job.run(input.py(), |job| self.0.probabilities(instances.view(), job))?))
    }

    fn predict<'py>(&self, job: &Job, input: Unchecked<'_, 'py, InstancesHint>) -> PyResult<Array<'py, u32>> {
        let instances = Instances::new(&input)?;
        Ok(array(input.py(), job.run(input.py(), |job| self.0.predict(instances.view(), job))?))
    }

    fn rules(slf: &Bound<'_, Self>, first: usize, count: usize) -> PyResult<Vec<(Option<String>, Vec<f64>)>> {
        querying(slf, |model| {
            Ok(model.0.rules(first).take(count).map(|rule| (rule.question, rule.probs)).collect())
        })
    }

    fn top_features(slf: &Bound<'_, Self>, py: Python<'_>, count: usize) -> PyResult<Vec<Vec<Contribution>>> {
        querying(slf, |model| {
            Ok(py.detach(|| model.0.top_features(count).into_iter().map(as_tuples).collect()))
        })
    }

    fn explain(
        slf: &Bound<'_, Self>,
        input: Unchecked<InstancesHint>,
        label: Option<usize>,
    ) -> PyResult<Vec<Explanation>> {
        querying(slf, |model| {
            let instances = Instances::new(&input)?;
            let explain = |row| model.0.explain(instances.view(), row, label).map(explanation_tuple);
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
            let mut outputs = Vec::new();
            let mut attributes = Vec::new();
            let mut values = Vec::new();
            model.0.each_weight(|attribute, output, value| {
                outputs.push(output as u32);
                attributes.push(attribute as u32);
                values.push(value);
            });
            Ok((model.0.outputs(), array(py, outputs), array(py, attributes), array(py, values)))
        })
    }
}

//! The classifiers that fastText trained.

use std::borrow::Cow;
use std::sync::Arc;

use corpuscle_core::tasks::classify::{self, RankRequest, Rankings};
use pyo3::prelude::*;
use pyo3::types::PyBytes;

use super::classifier::{Explanation, explanation_tuple};
use super::input::InstancesHint;
use crate::error::{InputError, to_python};
use crate::hints::{Array, Unchecked, array};
use crate::job::{Job, detached_if_long};
use crate::memory::bytes_of;
use crate::store::{ModelFile, Stored, querying};
use crate::strings::{Text, are_strings, string, strings};

/// The ids of the best labels of one text after another, their probabilities, and how many each text has.
type RankingArrays<'py> = (Array<'py, u32>, Array<'py, f32>, Array<'py, u32>);

fn texts_of<'a>(instances: &'a Bound<'_, PyAny>) -> PyResult<Vec<&'a str>> {
    if are_strings(instances) {
        strings(instances)
    } else {
        Err(InputError::new_err("a fastText model takes texts, not a matrix"))
    }
}

#[pyclass(frozen, extends = Stored, module = "corpuscle._core")]
pub struct FastText(pub Arc<classify::FastText>);

#[pymethods]
impl FastText {
    #[staticmethod]
    fn read(py: Python<'_>, file: &ModelFile) -> PyResult<Py<Self>> {
        Stored::wrap(py, py.detach(|| classify::FastText::read(&file.0)).map_err(to_python)?, Self)
    }

    fn probabilities<'py>(
        &self,
        job: &Job,
        texts: Unchecked<'_, 'py, InstancesHint>,
    ) -> PyResult<Array<'py, f64>> {
        let lines = texts_of(&texts)?;
        Ok(array(texts.py(), job.run(texts.py(), |job| self.0.probabilities(&lines, job))?))
    }

    fn predict<'py>(&self, job: &Job, texts: Unchecked<'_, 'py, InstancesHint>) -> PyResult<Array<'py, u32>> {
        self.rank(job, texts, 1, 0.0, false).map(|(labels, _, _)| labels)
    }

    fn rank<'py>(
        &self,
        job: &Job,
        texts: Unchecked<'_, 'py, InstancesHint>,
        count: usize,
        threshold: f32,
        as_fasttext: bool,
    ) -> PyResult<RankingArrays<'py>> {
        let py = texts.py();
        let lines = texts_of(&texts)?;
        let request = RankRequest { count, threshold, as_fasttext };
        let Rankings { predictions, counts } = job.run(py, |job| self.0.rank(&lines, request, job))?;
        let (labels, probabilities) = predictions.iter().map(|best| (best.label, best.probability)).unzip();
        Ok((array(py, labels), array(py, probabilities), array(py, counts)))
    }

    /// fastText's answer for one text, on this thread: the ids of the labels, and their probabilities.
    fn rank_one<'py>(
        slf: &Bound<'py, Self>,
        text: Text,
        count: usize,
        threshold: f32,
    ) -> PyResult<(Vec<u32>, Array<'py, f64>)> {
        querying(slf, |model| {
            let line = string(text.0)?;
            let request = RankRequest { count, threshold, as_fasttext: true };
            let best =
                detached_if_long(slf.py(), line.len(), || model.0.rank_here(&[line], request))?.predictions;
            let (labels, probabilities) =
                best.iter().map(|best| (best.label, f64::from(best.probability))).unzip();
            Ok((labels, array(slf.py(), probabilities)))
        })
    }

    fn explain(slf: &Bound<'_, Self>, texts: Unchecked<InstancesHint>) -> PyResult<Vec<Explanation>> {
        querying(slf, |model| {
            let lines = texts_of(&texts)?;
            let explain = |line: &&str| model.0.explain(line).map(explanation_tuple);
            slf.py().detach(|| lines.iter().map(explain).collect::<Result<_, _>>()).map_err(to_python)
        })
    }

    fn sentence_vector<'py>(slf: &Bound<'py, Self>, text: Text) -> PyResult<Array<'py, f32>> {
        querying(slf, |model| Ok(array(slf.py(), model.0.sentence_vector(string(text.0)?))))
    }

    fn word_vector<'py>(slf: &Bound<'py, Self>, word: Text) -> PyResult<Array<'py, f32>> {
        querying(slf, |model| Ok(array(slf.py(), model.0.word_vector(string(word.0)?))))
    }

    /// The bytes and the count of each word of the dictionary, or of each label.
    fn dictionary<'a>(slf: &'a Bound<'_, Self>, labels: bool) -> PyResult<Vec<(Cow<'a, [u8]>, u64)>> {
        querying(slf, |model| {
            let file = model.0.file().map_err(to_python)?;
            let entries = if labels { file.labels } else { file.words };
            Ok(entries.into_iter().map(|entry| (entry.text.into(), entry.count)).collect())
        })
    }

    /// Up to `size` bytes of fastText's own file, from `start`.
    fn file_bytes<'py>(slf: &Bound<'py, Self>, start: usize, size: usize) -> PyResult<Bound<'py, PyBytes>> {
        querying(slf, |model| {
            let rest = model.0.bytes().get(start..).unwrap_or_default();
            bytes_of(slf.py(), &rest[..size.min(rest.len())])
        })
    }
}

//! Word segmentation.

use std::ops::Range;
use std::sync::Arc;

use corpuscle_core::formats::wikitext;
use corpuscle_core::tasks::segment;
use pyo3::intern;
use pyo3::prelude::*;
use pyo3::types::{PyBytes, PyList, PyString};

use crate::error::{options, to_python};
use crate::once::Once;
use crate::run::Job;
use crate::store::{ModelFile, Stored, querying};
use crate::text::{Block, Texts, Told, borrowed, join, string, told};

/// A text of more bytes is worth releasing the GIL for.
const LONG: usize = 4096;

#[pyfunction]
pub fn strip_markup(py: Python<'_>, job: &Job, block: Block) -> PyResult<(String, Told)> {
    let (text, faults) = job.run(py, |job| wikitext::strip_markup(&block.view()?, job))?;
    Ok((text, told(faults)))
}

/// The words of each sentence that has any.
#[pyfunction]
pub fn gold_words(block: Block) -> PyResult<Vec<Vec<String>>> {
    let block = block.view().map_err(to_python)?;
    let sentences = block
        .sentences(block.lines())
        .map(|line| segment::gold_words(line).map(String::from).collect::<Vec<_>>());
    Ok(sentences.filter(|words| !words.is_empty()).collect())
}

#[pyclass(module = "corpuscle._core")]
pub struct SegmenterTrainer(Once<segment::SegmenterTrainer>);

#[pymethods]
impl SegmenterTrainer {
    #[new]
    fn new(chosen: &str) -> PyResult<Self> {
        Ok(Self(segment::SegmenterTrainer::new(options(chosen)?).map_err(to_python)?.into()))
    }

    /// Returns the sentences of that text so far.
    fn read(&mut self, py: Python<'_>, job: &Job, block: Block, text: &str) -> PyResult<usize> {
        let (trainer, text) = (self.0.get()?, options(text)?);
        job.run(py, |job| trainer.read(&block.view()?, text, job))
    }

    fn finish(&mut self, py: Python<'_>, job: &Job, dictionary: Vec<String>) -> PyResult<Py<Segmenter>> {
        let trainer = self.0.take()?;
        Stored::wrap(py, job.run(py, |job| trainer.finish(&borrowed(&dictionary), job))?, Segmenter)
    }
}

#[pyclass(frozen, extends = Stored, module = "corpuscle._core")]
pub struct Segmenter(pub Arc<segment::Segmenter>);

/// The words, or where each starts and ends in characters.
fn listed<'py>(
    py: Python<'py>,
    line: &str,
    words: &[Range<usize>],
    offsets: bool,
) -> PyResult<Bound<'py, PyList>> {
    if !offsets && !words.is_empty() {
        // Python splits one string several times as fast as it decodes many.
        let mut spaced = Vec::with_capacity(2 * line.len());
        segment::push_spaced(line, words, &mut spaced);
        return Ok(PyString::from_bytes(py, &spaced)?
            .call_method1(intern!(py, "split"), (intern!(py, " "),))?
            .cast_into()?);
    }
    let (mut bytes, mut characters) = (0, 0);
    let mut count = |to: usize| {
        characters += line[std::mem::replace(&mut bytes, to)..to].chars().count();
        characters
    };
    PyList::new(py, words.iter().map(|word| (count(word.start), count(word.end))))
}

#[pymethods]
impl Segmenter {
    #[staticmethod]
    fn read(py: Python<'_>, file: &ModelFile) -> PyResult<Py<Self>> {
        Stored::wrap(py, py.detach(|| segment::Segmenter::read(&file.0)).map_err(to_python)?, Self)
    }

    fn vocabulary<'a>(slf: &'a Bound<'_, Self>) -> PyResult<Vec<&'a str>> {
        querying(slf, |model| Ok(model.0.vocabulary().collect()))
    }

    fn with_words(&self, py: Python<'_>, job: &Job, words: Vec<String>) -> PyResult<Py<Self>> {
        Stored::wrap(py, job.run(py, |_| Ok(self.0.with_words(&borrowed(&words))))?, Self)
    }

    fn split<'py>(
        slf: &Bound<'_, Self>,
        text: &Bound<'py, PyAny>,
        offsets: bool,
    ) -> PyResult<Bound<'py, PyList>> {
        querying(slf, |model| {
            let (py, line) = (text.py(), string(text.as_borrowed())?);
            let split = || model.0.splitter().split(line).to_vec();
            listed(py, line, &if line.len() > LONG { py.detach(split) } else { split() }, offsets)
        })
    }

    fn split_batch<'py>(
        &self,
        job: &Job,
        texts: &Bound<'py, PyAny>,
        offsets: bool,
    ) -> PyResult<Vec<Bound<'py, PyList>>> {
        let (py, own) = (texts.py(), Texts::new(texts)?);
        let lines = own.lines().map_err(to_python)?.0;
        let take = |line, words: &[Range<usize>], found: &mut Vec<_>| found.push((line, words.to_vec()));
        let pieces = job.run(py, |job| self.0.each_line(lines, job, take))?;
        pieces.into_iter().flatten().map(|(line, words)| listed(py, line, &words, offsets)).collect()
    }

    fn run<'py>(&self, job: &Job, texts: &Bound<'py, PyAny>) -> PyResult<Bound<'py, PyBytes>> {
        let own = Texts::new(texts)?;
        join(texts.py(), &job.run(texts.py(), |job| self.0.run(own.lines()?.0, job))?)
    }
}

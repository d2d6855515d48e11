//! The bindings of word segmentation.

use std::ops::Range;
use std::sync::Arc;

use corpuscle_core::formats::conllu;
use corpuscle_core::formats::wikitext;
use corpuscle_core::tasks::segment;
use pyo3::intern;
use pyo3::prelude::*;
use pyo3::types::{PyBytes, PyList, PyString};
use serde_json::json;

use crate::consumable::Consumable;
use crate::error::to_python;
use crate::hints::List;
use crate::job::Job;
use crate::json::{choice, options};
use crate::store::{ModelFile, Stored, querying};
use crate::strings::{Text, borrowed, string};
use crate::text::{Batch, Block, MalformedTuple, Texts, join, malformed_tuple};

/// A text of more bytes than this is worth releasing the GIL for.
const MAX_BYTES_WITH_GIL: usize = 4096;

/// The plain text of a block of wikitext or HTML, and its lines with unbalanced markup.
#[pyfunction]
pub fn strip_markup(py: Python<'_>, job: &Job, block: Block) -> PyResult<(String, MalformedTuple)> {
    let (text, malformed) = job.run(py, |job| wikitext::strip_markup(&block.view()?, job))?;
    Ok((text, malformed_tuple(malformed)))
}

/// A line for each sentence of a block of CoNLL-U, with spaces between its tokens.
#[pyfunction]
pub fn conllu_as_lines(block: Block) -> PyResult<(String, MalformedTuple)> {
    let (lines, malformed) = conllu::as_lines(&block.view().map_err(to_python)?);
    Ok((lines, malformed_tuple(malformed)))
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
pub struct SegmenterTrainer(Consumable<segment::SegmenterTrainer>);

#[pymethods]
impl SegmenterTrainer {
    #[new]
    fn new(json: &str) -> PyResult<Self> {
        Ok(Self(segment::SegmenterTrainer::new(options(json)?).map_err(to_python)?.into()))
    }

    /// Adds lines to the text that has this `role`, and returns its number of sentences so far.
    fn read(&mut self, py: Python<'_>, job: &Job, block: Block, role: &str) -> PyResult<usize> {
        let trainer = self.0.get()?;
        let role = choice(role)?;
        job.run(py, |job| trainer.read(&block.view()?, role, job))
    }

    fn finish(&mut self, py: Python<'_>, job: &Job, dictionary: Vec<String>) -> PyResult<Py<Segmenter>> {
        let trainer = self.0.take()?;
        Stored::wrap(py, job.run(py, |job| trainer.finish(&borrowed(&dictionary), job))?, Segmenter)
    }
}

#[pyclass(frozen, extends = Stored, module = "corpuscle._core")]
pub struct Segmenter(pub Arc<segment::Segmenter>);

/// The `words` of `line` as strings or, with `offsets`, as where each starts and ends in characters.
fn word_list<'py>(py: Python<'py>, line: &str, words: &[Range<usize>], offsets: bool) -> PyResult<List<'py>> {
    if !offsets && !words.is_empty() {
        // Python splits one string several times as fast as it decodes many.
        let mut spaced = Vec::with_capacity(2 * line.len());
        segment::push_spaced(line, words, &mut spaced);
        return Ok(PyString::from_bytes(py, &spaced)?
            .call_method1(intern!(py, "split"), (intern!(py, " "),))?
            .cast_into::<PyList>()?
            .into());
    }
    let mut bytes = 0;
    let mut characters = 0;
    let mut character_offset = |byte_offset: usize| {
        characters += line[std::mem::replace(&mut bytes, byte_offset)..byte_offset].chars().count();
        characters
    };
    PyList::new(py, words.iter().map(|word| (character_offset(word.start), character_offset(word.end))))
        .map(Into::into)
}

#[pymethods]
impl Segmenter {
    #[staticmethod]
    fn default_options() -> String {
        json!({"Segmenter": segment::SegmenterOptions::default()}).to_string()
    }

    #[staticmethod]
    fn read(py: Python<'_>, file: &ModelFile) -> PyResult<Py<Self>> {
        Stored::wrap(py, py.detach(|| segment::Segmenter::read(&file.0)).map_err(to_python)?, Self)
    }

    fn vocabulary<'a>(slf: &'a Bound<'_, Self>) -> PyResult<Vec<&'a str>> {
        querying(slf, |model| Ok(model.0.vocabulary().collect()))
    }

    /// The units, and how many are constrained, and inconsistent; and the labels that are removed.
    fn consistency(&self, py: Python<'_>, job: &Job, block: Block) -> PyResult<[usize; 4]> {
        let counts = job.run(py, |job| self.0.consistency(&block.view()?, job))?;
        Ok([counts.units, counts.constrained, counts.inconsistent, counts.removed_labels])
    }

    fn with_words(&self, py: Python<'_>, job: &Job, words: Vec<String>) -> PyResult<Py<Self>> {
        Stored::wrap(py, job.run(py, |_| Ok(self.0.with_words(&borrowed(&words))))?, Self)
    }

    fn split<'py>(slf: &Bound<'_, Self>, text: Text<'_, 'py>, offsets: bool) -> PyResult<List<'py>> {
        querying(slf, |model| {
            let py = text.py();
            let line = string(text.0)?;
            let split = || model.0.splitter().split(line).to_vec();
            word_list(
                py,
                line,
                &if line.len() > MAX_BYTES_WITH_GIL { py.detach(split) } else { split() },
                offsets,
            )
        })
    }

    fn split_batch<'py>(&self, job: &Job, texts: Batch<'_, 'py>, offsets: bool) -> PyResult<Vec<List<'py>>> {
        let py = texts.py();
        let batch = Texts::new(&texts)?;
        let (lines, _) = batch.lines().map_err(to_python)?;
        let collect = |line, words: &[Range<usize>], piece: &mut Vec<_>| piece.push((line, words.to_vec()));
        let pieces = job.run(py, |job| self.0.each_line(lines, job, collect))?;
        pieces.into_iter().flatten().map(|(line, words)| word_list(py, line, &words, offsets)).collect()
    }

    fn run<'py>(&self, job: &Job, texts: Batch<'_, 'py>) -> PyResult<Bound<'py, PyBytes>> {
        let batch = Texts::new(&texts)?;
        join(texts.py(), &job.run(texts.py(), |job| self.0.run(batch.lines()?.0, job))?)
    }
}

//! Editing transcripts. Options, and results that have many fields, travel as JSON.

use std::sync::Arc;

use corpuscle_core::tasks::edit::{self, Comparison, DiffSpan, Documents, Skipped, SkippedInTraining};
use corpuscle_core::{Error, Result};
use pyo3::prelude::*;
use pyo3::types::PyTuple;

use crate::error::{options, to_python};
use crate::run::Job;
use crate::store::{ModelFile, Stored, querying};
use crate::text::strings;

/// Three columns: the transcripts, the documents and the speakers.
type Pairs<'py> = [Bound<'py, PyTuple>; 3];
/// A [`Skipped`] for Python: the pairs with an empty side, and the pairs whose sides are unrelated.
type SkippedTuple = (Vec<usize>, Vec<usize>);
/// A [`DiffSpan`] for Python: the text of the hypothesis, and that of the reference if it differs.
type DiffTuple = (String, Option<String>);

fn columns<'a>([spoken, written, speakers]: &'a Pairs) -> PyResult<[Vec<&'a str>; 3]> {
    Ok([strings(spoken)?, strings(written)?, strings(speakers)?])
}

fn documents<'a>([spoken, written, speakers]: &'a [Vec<&'a str>; 3]) -> Documents<'a> {
    Documents { spoken, written, speakers }
}

fn skipped_tuple(Skipped { empty, unrelated }: Skipped) -> SkippedTuple {
    (empty, unrelated)
}

fn json(value: &impl serde::Serialize) -> Result<String> {
    serde_json::to_string(value).map_err(|error| Error::Foreign(error.into()))
}

/// Lets an editor refuse its options before its text is read.
#[pyfunction]
pub fn check_editing(training: &str, request: &str) -> PyResult<()> {
    let training: edit::EditorOptions = options(training)?;
    let request: edit::DecodingOptions = options(request)?;
    training.validate().and(request.validate(training.method)).map_err(to_python)
}

#[pyfunction]
pub fn document_tokens(text: &str) -> PyResult<String> {
    json(&edit::tokenize(text)).map_err(to_python)
}

#[pyfunction]
pub fn render_tokens(tokens: &str) -> PyResult<String> {
    Ok(edit::render(&options::<Vec<_>>(tokens)?))
}

/// Compares the hypotheses `found` with the references `wanted`. Returns the error counts of each document as
/// JSON, and its diff if that is to be `listed`.
#[pyfunction]
pub fn compare_documents(
    job: &Job,
    found: &Bound<'_, PyTuple>,
    wanted: &Bound<'_, PyTuple>,
    listed: bool,
) -> PyResult<(String, Vec<Vec<DiffTuple>>)> {
    let hypotheses = strings(found)?;
    let references = strings(wanted)?;
    job.run(found.py(), |job| {
        let mut all_counts = Vec::new();
        let mut diffs = Vec::new();
        for Comparison { counts, diff } in edit::compare(&hypotheses, &references, listed, job)? {
            all_counts.push(counts);
            diffs.push(
                diff.into_iter().map(|DiffSpan { hypothesis, reference }| (hypothesis, reference)).collect(),
            );
        }
        Ok((json(&all_counts)?, diffs))
    })
}

#[pyclass(frozen, extends = Stored, module = "corpuscle._core")]
pub struct Editor(Arc<edit::Editor>);

#[pymethods]
impl Editor {
    #[staticmethod]
    fn read(py: Python<'_>, file: &ModelFile) -> PyResult<Py<Self>> {
        Stored::wrap(py, edit::Editor::read(&file.0).map_err(to_python)?, Self)
    }

    #[staticmethod]
    fn train(
        py: Python<'_>,
        job: &Job,
        json: &str,
        pairs: Pairs,
        held_out: Option<Pairs>,
    ) -> PyResult<(Py<Self>, [SkippedTuple; 2])> {
        let options = options(json)?;
        let pairs = columns(&pairs)?;
        let held_out = held_out.as_ref().map(columns).transpose()?;
        let (editor, SkippedInTraining { training, held_out }) = job.run(py, |job| {
            edit::Editor::train(documents(&pairs), held_out.as_ref().map(documents), options, job)
        })?;
        Ok((Stored::wrap(py, editor, Self)?, [training, held_out].map(skipped_tuple)))
    }

    fn add_speakers(&self, py: Python<'_>, job: &Job, pairs: Pairs) -> PyResult<(Py<Self>, SkippedTuple)> {
        let pairs = columns(&pairs)?;
        let (editor, skipped) = job.run(py, |job| self.0.add_speakers(documents(&pairs), job))?;
        Ok((Stored::wrap(py, editor, Self)?, skipped_tuple(skipped)))
    }

    /// Edits each transcript. `form` asks for the plain `text`, the text on one `line`, or JSON with every
    /// `detail`.
    fn edit(
        &self,
        job: &Job,
        transcripts: &Bound<'_, PyTuple>,
        speakers: &Bound<'_, PyTuple>,
        request: &str,
        form: &str,
    ) -> PyResult<Vec<String>> {
        let texts = strings(transcripts)?;
        let speakers = strings(speakers)?;
        let request = options(request)?;
        job.run(transcripts.py(), |job| {
            let documents = self.0.edit(&texts, &speakers, request, form == "detail", job)?;
            let outputs = documents.into_iter().map(|document| match form {
                "detail" => json(&document),
                "line" => Ok(edit::as_line(document.text)),
                _ => Ok(document.text),
            });
            outputs.collect()
        })
    }

    fn speakers<'a>(editor: &'a Bound<'_, Self>) -> PyResult<Vec<&'a str>> {
        querying(editor, |editor| Ok(editor.0.speakers()))
    }

    fn knows_any(&self, speakers: &Bound<'_, PyTuple>) -> PyResult<bool> {
        Ok(strings(speakers)?.into_iter().any(|name| self.0.has_speaker(name)))
    }

    fn rules(editor: &Bound<'_, Self>, speaker: Option<&str>) -> PyResult<String> {
        querying(editor, |editor| editor.0.rules(speaker).and_then(|rules| json(&rules)).map_err(to_python))
    }
}

//! Editing transcripts. Options, and results that have many fields, travel as JSON.

use std::sync::Arc;

use corpuscle_core::tasks::edit::{self, Comparison, DiffSpan, Documents, Skipped, SkippedInTraining};
use corpuscle_core::{Error, Result};
use pyo3::prelude::*;
use serde_json::json;

use crate::error::to_python;
use crate::job::Job;
use crate::json::{from_json, options};
use crate::store::{ModelFile, Stored, querying};
use crate::strings::{TextTuple, strings};

/// Three columns: the transcripts, the documents and the speakers.
type Pairs<'py> = [TextTuple<'py>; 3];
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

fn to_json(value: &impl serde::Serialize) -> Result<String> {
    serde_json::to_string(value).map_err(|error| Error::Foreign(error.into()))
}

#[pyfunction]
pub fn document_tokens(text: &str) -> PyResult<String> {
    to_json(&edit::tokenize(text)).map_err(to_python)
}

#[pyfunction]
pub fn render_tokens(tokens: &str) -> PyResult<String> {
    Ok(edit::render(&from_json::<Vec<_>>(tokens)?))
}

/// The error counts of each document as JSON and, if asked `with_diffs`, its diff.
#[pyfunction]
pub fn compare_documents(
    py: Python<'_>,
    job: &Job,
    hypotheses: TextTuple,
    references: TextTuple,
    with_diffs: bool,
) -> PyResult<(String, Vec<Vec<DiffTuple>>)> {
    let hypotheses = strings(&hypotheses)?;
    let references = strings(&references)?;
    job.run(py, |job| {
        let mut all_counts = Vec::new();
        let mut diffs = Vec::new();
        for Comparison { counts, diff } in edit::compare(&hypotheses, &references, with_diffs, job)? {
            all_counts.push(counts);
            diffs.push(
                diff.into_iter().map(|DiffSpan { hypothesis, reference }| (hypothesis, reference)).collect(),
            );
        }
        Ok((to_json(&all_counts)?, diffs))
    })
}

#[pyclass(frozen, extends = Stored, module = "corpuscle._core")]
pub struct Editor(Arc<edit::Editor>);

#[pymethods]
impl Editor {
    #[staticmethod]
    fn default_options() -> String {
        json!({
            "Editor": edit::EditorOptions::default(),
            "Editor.decoding": edit::DecodingOptions::default(),
        })
        .to_string()
    }

    /// Refuses bad options before any text is read.
    #[staticmethod]
    fn check_options(training: &str, decoding: &str) -> PyResult<()> {
        let training: edit::EditorOptions = options(training)?;
        let decoding: edit::DecodingOptions = options(decoding)?;
        training.validate().and(decoding.validate(training.method)).map_err(to_python)
    }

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
        transcripts: TextTuple,
        speakers: TextTuple,
        request: &str,
        form: &str,
    ) -> PyResult<Vec<String>> {
        let texts = strings(&transcripts)?;
        let speakers = strings(&speakers)?;
        let request = options(request)?;
        job.run(transcripts.py(), |job| {
            let documents = self.0.edit(&texts, &speakers, request, form == "detail", job)?;
            let outputs = documents.into_iter().map(|document| match form {
                "detail" => to_json(&document),
                "line" => Ok(edit::as_line(document.text)),
                _ => Ok(document.text),
            });
            outputs.collect()
        })
    }

    fn speakers<'a>(editor: &'a Bound<'_, Self>) -> PyResult<Vec<&'a str>> {
        querying(editor, |editor| Ok(editor.0.speakers()))
    }

    fn knows_any(&self, speakers: TextTuple) -> PyResult<bool> {
        Ok(strings(&speakers)?.into_iter().any(|name| self.0.has_speaker(name)))
    }

    fn rules(editor: &Bound<'_, Self>, speaker: Option<&str>) -> PyResult<String> {
        querying(editor, |editor| {
            editor.0.rules(speaker).and_then(|rules| to_json(&rules)).map_err(to_python)
        })
    }
}

//! Editing transcripts. What has many fields travels as JSON.

use std::sync::Arc;

use corpuscle_core::tasks::edit::{self, Change, Documents, Skipped};
use corpuscle_core::{Error, Result};
use pyo3::prelude::*;
use pyo3::types::PyTuple;

use crate::error::{options, to_python};
use crate::run::Job;
use crate::store::{ModelFile, Stored, querying};
use crate::text::strings;

/// The transcripts, the documents and the speakers.
type Pairs<'py> = [Bound<'py, PyTuple>; 3];
/// The pairs with an empty side, and those whose sides are unrelated.
type Left = (Vec<usize>, Vec<usize>);

fn columns<'a>(pairs: &'a Pairs) -> PyResult<[Vec<&'a str>; 3]> {
    Ok([strings(&pairs[0])?, strings(&pairs[1])?, strings(&pairs[2])?])
}

fn documents<'a>([spoken, written, speakers]: &'a [Vec<&'a str>; 3]) -> Documents<'a> {
    Documents { spoken, written, speakers }
}

fn left(Skipped { empty, unrelated }: Skipped) -> Left {
    (empty, unrelated)
}

fn json(value: &impl serde::Serialize) -> Result<String> {
    serde_json::to_string(value).map_err(|error| Error::Foreign(error.into()))
}

/// Lets an editor refuse its options before its text is read.
#[pyfunction]
pub fn check_editing(training: &str, request: &str) -> PyResult<()> {
    let (training, request): (edit::EditorOptions, edit::Request) = (options(training)?, options(request)?);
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

/// The counts of each document, and its stretches.
#[pyfunction]
pub fn compare_documents(
    job: &Job,
    found: &Bound<'_, PyTuple>,
    wanted: &Bound<'_, PyTuple>,
    listed: bool,
) -> PyResult<(String, Vec<Vec<Change>>)> {
    let texts = [strings(found)?, strings(wanted)?];
    job.run(found.py(), |job| {
        let (counts, changes): (Vec<_>, _) =
            edit::compare(&texts[0], &texts[1], listed, job)?.into_iter().unzip();
        Ok((json(&counts)?, changes))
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
    ) -> PyResult<(Py<Self>, [Left; 2])> {
        let (options, pairs, held_out) =
            (options(json)?, columns(&pairs)?, held_out.as_ref().map(columns).transpose()?);
        let (editor, skipped) = job.run(py, |job| {
            edit::Editor::train(documents(&pairs), held_out.as_ref().map(documents), options, job)
        })?;
        Ok((Stored::wrap(py, editor, Self)?, skipped.map(left)))
    }

    fn add_speakers(&self, py: Python<'_>, job: &Job, pairs: Pairs) -> PyResult<(Py<Self>, Left)> {
        let pairs = columns(&pairs)?;
        let (editor, skipped) = job.run(py, |job| self.0.add_speakers(documents(&pairs), job))?;
        Ok((Stored::wrap(py, editor, Self)?, left(skipped)))
    }

    /// Each document as `text`, as a `line`, or in `detail`.
    fn edit(
        &self,
        job: &Job,
        transcripts: &Bound<'_, PyTuple>,
        speakers: &Bound<'_, PyTuple>,
        request: &str,
        form: &str,
    ) -> PyResult<Vec<String>> {
        let (texts, speakers, request) = (strings(transcripts)?, strings(speakers)?, options(request)?);
        job.run(transcripts.py(), |job| {
            let written =
                self.0.edit(&texts, &speakers, request, form == "detail", job)?.into_iter().map(|own| {
                    match form {
                        "detail" => json(&own),
                        "line" => Ok(edit::as_line(own.text)),
                        _ => Ok(own.text),
                    }
                });
            written.collect()
        })
    }

    fn speakers<'a>(slf: &'a Bound<'_, Self>) -> PyResult<Vec<&'a str>> {
        querying(slf, |model| Ok(model.0.speakers()))
    }

    fn knows_any(&self, speakers: &Bound<'_, PyTuple>) -> PyResult<bool> {
        Ok(strings(speakers)?.into_iter().any(|name| self.0.knows(name)))
    }

    fn rules(slf: &Bound<'_, Self>, speaker: Option<&str>) -> PyResult<String> {
        querying(slf, |model| model.0.rules(speaker).and_then(|rules| json(&rules)).map_err(to_python))
    }
}

//! Word alignment.

use std::sync::Arc;

use corpuscle_core::tasks::align::{self, Aligned, AlignerOptions, Entry, Format, Request, Room};
use corpuscle_core::text::{self, usable_pairs};
use corpuscle_core::{Result, base::runtime};
use pyo3::prelude::*;
use pyo3::types::PyBytes;

use crate::error::{options, to_python};
use crate::parallel::Parallel;
use crate::run::Job;
use crate::store::{ModelFile, Stored, querying};
use crate::text::{Block, join, string};

/// The text that an aligner was trained on.
#[pyclass(frozen, module = "corpuscle._core")]
pub struct Bitext(text::Bitext);

#[pymethods]
impl Bitext {
    fn __len__(&self) -> usize {
        self.0.sides[0].size()
    }
}

#[pyclass(frozen, extends = Stored, module = "corpuscle._core")]
pub struct Aligner(Arc<align::Aligner>);

/// The sizes, the links and the score of a pair.
type Found = ([usize; 2], Vec<(u32, u32)>, f32);

fn found(aligned: &Aligned) -> Found {
    (aligned.sizes, aligned.links.iter().map(|link| link.words.into()).collect(), aligned.score)
}

fn pairs<'a>(source: &'a Block, target: &'a Block) -> Result<Vec<[&'a str; 2]>> {
    Ok(source.view()?.lines().zip(target.view()?.lines()).map(Into::into).collect())
}

impl Aligner {
    fn one(slf: &Bound<'_, Self>, lines: &[Bound<'_, PyAny>; 2], request: &str) -> PyResult<Aligned> {
        querying(slf, |model| {
            let (texts, request) =
                ([string(lines[0].as_borrowed())?, string(lines[1].as_borrowed())?], options(request)?);
            let mut room = Room::default();
            lines[0]
                .py()
                .detach(|| model.0.align(texts, request, &mut room, &runtime::Job::default()))
                .map_err(to_python)?;
            Ok(room.aligned)
        })
    }
}

#[pymethods]
impl Aligner {
    #[staticmethod]
    fn read(py: Python<'_>, file: &ModelFile) -> PyResult<Py<Self>> {
        Stored::wrap(py, align::Aligner::read(&file.0).map_err(to_python)?, Self)
    }

    #[staticmethod]
    fn train(py: Python<'_>, job: &Job, text: &mut Parallel, json: &str) -> PyResult<(Py<Self>, Bitext)> {
        let (sides, options): (_, AlignerOptions) = (text.0.take()?, options(json)?);
        let (model, text) = job.run(py, |job| {
            let used = usable_pairs(sides.each_ref().map(|side| &side.sentences), options.max_length, job)?;
            let text = text::Bitext::new(sides, used);
            Ok((align::Aligner::train(&text, options, job)?, text))
        })?;
        Ok((Stored::wrap(py, model, Self)?, Bitext(text)))
    }

    fn tokens(slf: &Bound<'_, Self>, line: &Bound<'_, PyAny>) -> PyResult<Vec<String>> {
        querying(slf, |model| Ok(model.0.tokens(string(line.as_borrowed())?)))
    }

    fn align(slf: &Bound<'_, Self>, lines: [Bound<'_, PyAny>; 2], request: &str) -> PyResult<Found> {
        Ok(found(&Self::one(slf, &lines, request)?))
    }

    /// The sizes, and each link with its posteriors.
    #[allow(clippy::type_complexity)]
    fn weigh(
        slf: &Bound<'_, Self>,
        lines: [Bound<'_, PyAny>; 2],
        request: &str,
    ) -> PyResult<([usize; 2], Vec<([u32; 2], [f32; 2])>)> {
        let aligned = Self::one(slf, &lines, request)?;
        Ok((aligned.sizes, aligned.links.iter().map(|link| (link.words, link.posteriors)).collect()))
    }

    fn align_blocks(
        &self,
        py: Python<'_>,
        job: &Job,
        source: Block,
        target: Block,
        request: &str,
    ) -> PyResult<Vec<Found>> {
        let (request, add) = (options(request)?, |all: &mut Vec<_>, own: &Aligned| all.push(found(own)));
        let pieces = job.run(py, |job| self.0.align_lines(&pairs(&source, &target)?, request, add, job))?;
        Ok(pieces.into_iter().flatten().collect())
    }

    fn run<'py>(
        &self,
        py: Python<'py>,
        job: &Job,
        blocks: [Block; 2],
        request: &str,
        format: &str,
    ) -> PyResult<Bound<'py, PyBytes>> {
        let (request, format): (Request, Format) = (options(request)?, options(format)?);
        let add = |out: &mut Vec<u8>, own: &Aligned| own.write(format, out);
        join(py, &job.run(py, |job| self.0.align_lines(&pairs(&blocks[0], &blocks[1])?, request, add, job))?)
    }

    fn run_on_own<'py>(
        &self,
        py: Python<'py>,
        job: &Job,
        text: &Bitext,
        lines: [u32; 2],
        request: &str,
    ) -> PyResult<Bound<'py, PyBytes>> {
        let (request, pairs): (Request, Vec<u32>) = (options(request)?, (lines[0]..lines[1]).collect());
        let add = |out: &mut Vec<u8>, own: &Aligned| own.write(Format::Links, out);
        join(py, &job.run(py, |job| self.0.align_own(&text.0.sides, &pairs, request, add, job))?)
    }

    fn word_list(&self, py: Python<'_>, job: &Job, top: usize, least: f32) -> PyResult<Vec<Entry<'_>>> {
        job.run(py, |job| self.0.word_list(top, least, job))
    }
}

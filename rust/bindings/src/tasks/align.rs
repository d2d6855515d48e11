//! Word alignment.

use std::sync::Arc;

use corpuscle_core::tasks::align::{
    self, AlignedPair, AlignerOptions, Format, Request, WordTranslation, Workspace,
};
use corpuscle_core::text::{self, usable_pairs};
use corpuscle_core::{Result, base::runtime};
use pyo3::prelude::*;
use pyo3::types::PyBytes;
use serde_json::json;

use crate::error::to_python;
use crate::job::Job;
use crate::json::{choice, options};
use crate::parallel::Parallel;
use crate::store::{ModelFile, Stored, querying};
use crate::strings::{Text, string};
use crate::text::{Block, join};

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

/// The lengths of the two sides, each link's source and target positions, and the score.
type AlignmentTuple = ([usize; 2], Vec<(u32, u32)>, f32);

fn alignment_tuple(pair: &AlignedPair) -> AlignmentTuple {
    (pair.lengths, pair.links.iter().map(|link| link.positions.into()).collect(), pair.score)
}

/// The lengths of the two sides, and each link's positions and its posteriors in the two directions.
type PosteriorsTuple = ([usize; 2], Vec<([u32; 2], [f32; 2])>);

/// The source word, the target word, `p(target | source)` and `p(source | target)`.
type WordTranslationTuple<'a> = (&'a str, &'a str, f32, f32);

fn line_pairs<'a>(source: &'a Block, target: &'a Block) -> Result<Vec<[&'a str; 2]>> {
    Ok(source.view()?.lines().zip(target.view()?.lines()).map(Into::into).collect())
}

impl Aligner {
    fn align_one(slf: &Bound<'_, Self>, source: Text, target: Text, request: &str) -> PyResult<AlignedPair> {
        querying(slf, |model| {
            let texts = [string(source.0)?, string(target.0)?];
            let request = options(request)?;
            let mut workspace = Workspace::default();
            slf.py()
                .detach(|| model.0.align(texts, request, &mut workspace, &runtime::Job::default()))
                .map_err(to_python)?;
            Ok(workspace.result)
        })
    }
}

#[pymethods]
impl Aligner {
    #[staticmethod]
    fn default_options() -> String {
        json!({"Aligner": AlignerOptions::default(), "Symmetrization": Request::default()}).to_string()
    }

    #[staticmethod]
    fn read(py: Python<'_>, file: &ModelFile) -> PyResult<Py<Self>> {
        Stored::wrap(py, align::Aligner::read(&file.0).map_err(to_python)?, Self)
    }

    #[staticmethod]
    fn train(py: Python<'_>, job: &Job, text: &mut Parallel, json: &str) -> PyResult<(Py<Self>, Bitext)> {
        let sides = text.sides.take()?;
        let options: AlignerOptions = options(json)?;
        let (model, text) = job.run(py, |job| {
            let used = usable_pairs(sides.each_ref().map(|side| &side.sentences), options.max_length, job)?;
            let text = text::Bitext::new(sides, used);
            Ok((align::Aligner::train(&text, options, job)?, text))
        })?;
        Ok((Stored::wrap(py, model, Self)?, Bitext(text)))
    }

    fn tokens(slf: &Bound<'_, Self>, line: Text) -> PyResult<Vec<String>> {
        querying(slf, |model| Ok(model.0.tokens(string(line.0)?)))
    }

    fn align(slf: &Bound<'_, Self>, source: Text, target: Text, request: &str) -> PyResult<AlignmentTuple> {
        Ok(alignment_tuple(&Self::align_one(slf, source, target, request)?))
    }

    fn link_posteriors(
        slf: &Bound<'_, Self>,
        source: Text,
        target: Text,
        request: &str,
    ) -> PyResult<PosteriorsTuple> {
        let pair = Self::align_one(slf, source, target, request)?;
        Ok((pair.lengths, pair.links.iter().map(|link| (link.positions, link.posteriors)).collect()))
    }

    fn align_blocks(
        &self,
        py: Python<'_>,
        job: &Job,
        source: Block,
        target: Block,
        request: &str,
    ) -> PyResult<Vec<AlignmentTuple>> {
        let request: Request = options(request)?;
        let add = |piece: &mut Vec<_>, pair: &AlignedPair| piece.push(alignment_tuple(pair));
        let pieces =
            job.run(py, |job| self.0.align_lines(&line_pairs(&source, &target)?, request, add, job))?;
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
        let [source, target] = &blocks;
        let request: Request = options(request)?;
        let format: Format = choice(format)?;
        let add = |out: &mut Vec<u8>, pair: &AlignedPair| pair.write(format, out);
        join(py, &job.run(py, |job| self.0.align_lines(&line_pairs(source, target)?, request, add, job))?)
    }

    /// The lines of links for a range of the training text's lines.
    fn run_on_training_text<'py>(
        &self,
        py: Python<'py>,
        job: &Job,
        text: &Bitext,
        lines: [u32; 2],
        request: &str,
    ) -> PyResult<Bound<'py, PyBytes>> {
        let request: Request = options(request)?;
        let [start, end] = lines;
        let pairs: Vec<u32> = (start..end).collect();
        let add = |out: &mut Vec<u8>, pair: &AlignedPair| pair.write(Format::Links, out);
        join(py, &job.run(py, |job| self.0.align_training_pairs(&text.0.sides, &pairs, request, add, job))?)
    }

    fn word_list(
        &self,
        py: Python<'_>,
        job: &Job,
        top: usize,
        min_probability: f32,
    ) -> PyResult<Vec<WordTranslationTuple<'_>>> {
        let translations = job.run(py, |job| self.0.word_list(top, min_probability, job))?;
        let as_tuple = |WordTranslation { source, target, target_given_source, source_given_target }| {
            (source, target, target_given_source, source_given_target)
        };
        Ok(translations.into_iter().map(as_tuple).collect())
    }
}

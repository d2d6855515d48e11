//! Dependency parsers.

use std::sync::Arc;

use corpuscle_core::tasks::parse::{self, HeadPosterior, ParsedSentence, ParserOptions, SentenceToParse};
use pyo3::prelude::*;
use pyo3::types::{PyBytes, PyList, PyTuple};

use crate::error::{options, to_python};
use crate::run::Job;
use crate::store::{ModelFile, Stored};
use crate::text::{Block, Told, join, strings, told};

#[pyclass(module = "corpuscle._core")]
pub struct Treebank {
    sentences: parse::Treebank,
    options: ParserOptions,
}

#[pymethods]
impl Treebank {
    #[new]
    fn new(json: &str, trees: bool) -> PyResult<Self> {
        let options: ParserOptions = options(json)?;
        options.resolve(trees).map_err(to_python)?;
        Ok(Self { sentences: parse::Treebank::new(trees), options })
    }

    fn read(&mut self, py: Python<'_>, job: &Job, block: Block, conllu: bool) -> PyResult<Told> {
        job.run(py, |job| self.sentences.read(&block.view()?, conllu, job)).map(told)
    }

    fn train(&self, py: Python<'_>, job: &Job) -> PyResult<(Py<Parser>, Vec<f64>)> {
        let (parser, trace) = job.run(py, |job| parse::Parser::train(&self.sentences, self.options, job))?;
        Ok((Stored::wrap(py, parser, Parser)?, trace))
    }
}

#[pyclass(frozen, extends = Stored, module = "corpuscle._core")]
pub struct Parser(Arc<parse::Parser>);

/// A tuple for each sentence: its words, tags, heads, relations and posteriors.
fn trees<'py, 'a>(
    py: Python<'py>,
    sentences: impl ExactSizeIterator<Item = (Vec<&'a str>, ParsedSentence<'a>)>,
) -> PyResult<Bound<'py, PyList>> {
    let to_tuple = |(words, parsed): (Vec<&'a str>, ParsedSentence<'a>)| {
        let pairs = |heads: Vec<HeadPosterior>| {
            heads.into_iter().map(|HeadPosterior { head, probability }| (head, probability)).collect()
        };
        let posteriors: Vec<Vec<_>> = parsed.posteriors.into_iter().map(pairs).collect();
        (words, parsed.tags, parsed.heads, parsed.relations, posteriors)
    };
    PyList::new(py, sentences.map(to_tuple))
}

#[pymethods]
impl Parser {
    #[staticmethod]
    fn read(py: Python<'_>, file: &ModelFile) -> PyResult<Py<Self>> {
        Stored::wrap(py, parse::Parser::read(&file.0).map_err(to_python)?, Self)
    }

    fn parse<'py>(
        &self,
        py: Python<'py>,
        job: &Job,
        sentences: Vec<[Bound<'py, PyTuple>; 2]>,
        request: &str,
    ) -> PyResult<Bound<'py, PyList>> {
        let sentences: Vec<_> = sentences
            .iter()
            .map(|[words, tags]| Ok(SentenceToParse { words: strings(words)?, tags: strings(tags)? }))
            .collect::<PyResult<_>>()?;
        let request = options(request)?;
        let parsed = job.run(py, |job| self.0.parse(&sentences, request, job))?;
        trees(py, sentences.into_iter().map(|sentence| sentence.words).zip(parsed))
    }

    fn parse_block<'py>(
        &self,
        py: Python<'py>,
        job: &Job,
        block: Block,
        conllu: bool,
        request: &str,
    ) -> PyResult<(Bound<'py, PyList>, Told)> {
        let request = options(request)?;
        let (parsed, faults) = job.run(py, |job| self.0.parse_block(&block.view()?, conllu, request, job))?;
        Ok((trees(py, parsed.into_iter())?, told(faults)))
    }

    fn run<'py>(
        &self,
        py: Python<'py>,
        job: &Job,
        block: Block,
        conllu: bool,
        request: &str,
    ) -> PyResult<(Bound<'py, PyBytes>, Told)> {
        let request = options(request)?;
        let (pieces, faults) = job.run(py, |job| self.0.run(&block.view()?, conllu, request, job))?;
        Ok((join(py, &pieces)?, told(faults)))
    }

    fn evaluate(
        &self,
        py: Python<'_>,
        job: &Job,
        block: Block,
        request: &str,
        judging: &str,
    ) -> PyResult<(String, Told)> {
        let request = options(request)?;
        let evaluation = options(judging)?;
        let (counts, faults) =
            job.run(py, |job| self.0.evaluate(&block.view()?, request, evaluation, job))?;
        Ok((serde_json::json!(counts).to_string(), told(faults)))
    }
}

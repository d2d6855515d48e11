//! Dependency parsers.

use std::sync::Arc;

use corpuscle_core::tasks::parse::{
    self, HeadPosterior, ParsedSentence, ParserOptions, Request, SentenceToParse,
};
use pyo3::prelude::*;
use pyo3::types::{PyBytes, PyList};
use serde_json::json;

use crate::error::to_python;
use crate::hints::List;
use crate::job::Job;
use crate::json::options;
use crate::store::{ModelFile, Stored};
use crate::strings::{TextTuple, strings};
use crate::text::{Block, MalformedTuple, join, malformed_tuple};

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

    fn read(&mut self, py: Python<'_>, job: &Job, block: Block, conllu: bool) -> PyResult<MalformedTuple> {
        job.run(py, |job| self.sentences.read(&block.view()?, conllu, job)).map(malformed_tuple)
    }

    fn train(&self, py: Python<'_>, job: &Job) -> PyResult<(Py<Parser>, Vec<f64>)> {
        let (parser, trace) = job.run(py, |job| parse::Parser::train(&self.sentences, self.options, job))?;
        Ok((Stored::wrap(py, parser, Parser)?, trace))
    }
}

#[pyclass(frozen, extends = Stored, module = "corpuscle._core")]
pub struct Parser(Arc<parse::Parser>);

/// A sentence's words, tags, heads and relations; each word's possible heads with their posteriors; and its lemmas,
/// features and XPOS.
type TreeTuple = (Column, Column, Vec<usize>, Column, Vec<Vec<(usize, f32)>>, Column, Column, Column);
type Column = Vec<String>;

fn trees<'py, 'a>(
    py: Python<'py>,
    sentences: impl ExactSizeIterator<Item = (Vec<&'a str>, ParsedSentence<'a>)>,
) -> PyResult<List<'py, TreeTuple>> {
    let to_tuple = |(words, parsed): (Vec<&'a str>, ParsedSentence<'a>)| {
        let pairs = |heads: Vec<HeadPosterior>| {
            heads.into_iter().map(|HeadPosterior { head, probability }| (head, probability)).collect()
        };
        let posteriors: Vec<Vec<_>> = parsed.posteriors.into_iter().map(pairs).collect();
        (
            words,
            parsed.tags,
            parsed.heads,
            parsed.relations,
            posteriors,
            parsed.lemmas,
            parsed.features,
            parsed.xpos,
        )
    };
    PyList::new(py, sentences.map(to_tuple)).map(Into::into)
}

#[pymethods]
impl Parser {
    #[staticmethod]
    fn default_options() -> String {
        let parsing = Request { use_tags: false, posteriors: false, max_length: Request::MAX_LENGTH };
        json!({
            "Parser": ParserOptions::default(),
            "ParsingOptions": parsing,
            "EvaluationOptions": parse::EvaluationOptions::default(),
        })
        .to_string()
    }

    #[staticmethod]
    fn read(py: Python<'_>, file: &ModelFile) -> PyResult<Py<Self>> {
        Stored::wrap(py, parse::Parser::read(&file.0).map_err(to_python)?, Self)
    }

    fn parse<'py>(
        &self,
        py: Python<'py>,
        job: &Job,
        sentences: Vec<[TextTuple<'py>; 2]>,
        request: &str,
    ) -> PyResult<List<'py, TreeTuple>> {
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
    ) -> PyResult<(List<'py, TreeTuple>, MalformedTuple)> {
        let request = options(request)?;
        let (parsed, malformed) =
            job.run(py, |job| self.0.parse_block(&block.view()?, conllu, request, job))?;
        Ok((trees(py, parsed.into_iter())?, malformed_tuple(malformed)))
    }

    fn run<'py>(
        &self,
        py: Python<'py>,
        job: &Job,
        block: Block,
        conllu: bool,
        request: &str,
    ) -> PyResult<(Bound<'py, PyBytes>, MalformedTuple)> {
        let request = options(request)?;
        let (pieces, malformed) = job.run(py, |job| self.0.run(&block.view()?, conllu, request, job))?;
        Ok((join(py, &pieces)?, malformed_tuple(malformed)))
    }

    /// The words of each sentence of running text.
    fn split<'py>(&self, py: Python<'py>, job: &Job, block: Block) -> PyResult<List<'py, Column>> {
        let split = job.run(py, |job| self.0.split(&block.view()?, job))?;
        PyList::new(py, split.sentences().collect::<Vec<_>>()).map(Into::into)
    }

    fn parse_text<'py>(
        &self,
        py: Python<'py>,
        job: &Job,
        block: Block,
        request: &str,
    ) -> PyResult<List<'py, TreeTuple>> {
        let request = options(request)?;
        let split = job.run(py, |job| self.0.split(&block.view()?, job))?;
        let parsed = job.run(py, |job| self.0.parse_split(&split, request, job))?;
        trees(py, split.sentences().collect::<Vec<_>>().into_iter().zip(parsed))
    }

    /// Without a `request`, only the tokens are found.
    fn run_on_text<'py>(
        &self,
        py: Python<'py>,
        job: &Job,
        block: Block,
        request: Option<&str>,
    ) -> PyResult<Bound<'py, PyBytes>> {
        let request = request.map(options).transpose()?;
        join(py, &job.run(py, |job| self.0.run_on_text(&block.view()?, request, job))?)
    }

    /// The name and the counts of each score, as JSON.
    fn score_from_text(&self, py: Python<'_>, job: &Job, gold: &Treebank) -> PyResult<String> {
        Ok(json!(job.run(py, |job| self.0.score_from_text(&gold.sentences, job))?).to_string())
    }

    fn evaluate(
        &self,
        py: Python<'_>,
        job: &Job,
        block: Block,
        request: &str,
        evaluation: &str,
    ) -> PyResult<(String, MalformedTuple)> {
        let request = options(request)?;
        let evaluation = options(evaluation)?;
        let (counts, malformed) =
            job.run(py, |job| self.0.evaluate(&block.view()?, request, evaluation, job))?;
        Ok((json!(counts).to_string(), malformed_tuple(malformed)))
    }
}

//! Dependency parsers.

use std::sync::Arc;

use corpuscle_core::tasks::parse::{self, Parsed, ParserOptions};
use pyo3::prelude::*;
use pyo3::types::{PyBytes, PyList, PyTuple};

use crate::error::{options, to_python};
use crate::run::Job;
use crate::store::{ModelFile, Stored};
use crate::text::{Block, Told, join, strings, told};

#[pyclass(module = "corpuscle._core")]
pub struct Treebank(parse::Treebank, ParserOptions);

#[pymethods]
impl Treebank {
    #[new]
    fn new(json: &str, trees: bool) -> PyResult<Self> {
        let options: ParserOptions = options(json)?;
        options.resolve(trees).map_err(to_python)?;
        Ok(Self(parse::Treebank::new(trees), options))
    }

    fn read(&mut self, py: Python<'_>, job: &Job, block: Block, conllu: bool) -> PyResult<Told> {
        job.run(py, |job| self.0.read(&block.view()?, conllu, job)).map(told)
    }

    fn train(&self, py: Python<'_>, job: &Job) -> PyResult<(Py<Parser>, Vec<f64>)> {
        let (parser, trace) = job.run(py, |job| parse::Parser::train(&self.0, self.1, job))?;
        Ok((Stored::wrap(py, parser, Parser)?, trace))
    }
}

#[pyclass(frozen, extends = Stored, module = "corpuscle._core")]
pub struct Parser(Arc<parse::Parser>);

fn trees<'py, 'a>(
    py: Python<'py>,
    found: impl ExactSizeIterator<Item = (Vec<&'a str>, Parsed<'a>)>,
) -> PyResult<Bound<'py, PyList>> {
    PyList::new(py, found.map(|(words, own)| (words, own.tags, own.heads, own.relations, own.posteriors)))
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
            .map(|[words, tags]| Ok([strings(words)?, strings(tags)?]))
            .collect::<PyResult<_>>()?;
        let request = options(request)?;
        let found = job.run(py, |job| self.0.parse(&sentences, request, job))?;
        trees(py, sentences.into_iter().map(|[words, _]| words).zip(found))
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
        let (found, faults) = job.run(py, |job| self.0.parse_block(&block.view()?, conllu, request, job))?;
        Ok((trees(py, found.into_iter())?, told(faults)))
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
        let (request, judging) = (options(request)?, options(judging)?);
        let (sums, faults) = job.run(py, |job| self.0.evaluate(&block.view()?, request, judging, job))?;
        Ok((serde_json::json!(sums).to_string(), told(faults)))
    }
}

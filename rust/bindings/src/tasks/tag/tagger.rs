//! Training and using a tagger.

use std::sync::Arc;

use corpuscle_core::learn::crf::{self, CrfOptions, LabelId, Role};
use corpuscle_core::tasks::tag::{self, DecodeOptions, Decoded, TaggedSentence};
use pyo3::prelude::*;
use pyo3::sync::PyOnceLock;
use pyo3::types::{PyBytes, PyDict, PyList, PyString};
use serde_json::json;

use super::input::{self, AnySequences, Sequences};
use crate::consumable::Consumable;
use crate::error::to_python;
use crate::hints::List;
use crate::job::{Job, detached_if_long};
use crate::json::options;
use crate::memory::bytes_of;
use crate::store::{ModelFile, Stored, querying};
use crate::strings::{TextColumn, strings};
use crate::text::{Block, MalformedTuple, join, malformed_tuple};

/// A sequence without a weight is held out.
fn role(weight: Option<f32>) -> Role {
    weight.map_or(Role::HeldOut, Role::Train)
}

/// A text's number, the text, the start, end and label of each span, and its weight.
type AnnotatedTuple = (usize, String, Vec<(usize, usize, String)>, Option<f32>);
/// A span's start, end, label, text and confidence.
type SpanTuple = (usize, usize, String, String, f64);

/// For each sentence, whose labels are indices into `names`, the start, end and type of each chunk.
#[pyfunction]
#[allow(clippy::needless_pass_by_value)]
pub fn find_chunks(names: Vec<String>, sentences: Vec<Vec<u32>>) -> Vec<Vec<(usize, usize, String)>> {
    let labels = tag::ChunkLabel::of_all(&names);
    let chunks = |path: &Vec<u32>| {
        tag::chunks(&labels, path).map(|(tokens, kind)| (tokens.start, tokens.end, kind.into())).collect()
    };
    sentences.iter().map(chunks).collect()
}

/// Where a trainer reports its iterations, for the stand-in of python-crfsuite.
#[pyclass(frozen, module = "corpuscle._core")]
#[derive(Default)]
pub struct TrainingLog(crf::TrainingLog);

#[pymethods]
impl TrainingLog {
    #[new]
    fn new() -> Self {
        Self::default()
    }

    /// The events since the last call, as JSON.
    fn take(&self) -> String {
        json!(self.0.take()).to_string()
    }
}

#[pyclass(module = "corpuscle._core")]
pub struct TaggerTrainer(Consumable<tag::TaggerTrainer>);

#[pymethods]
impl TaggerTrainer {
    #[new]
    #[allow(clippy::needless_pass_by_value)]
    fn new(
        json: &str,
        features: &str,
        gazetteer: Vec<(String, String)>,
        clusters: Vec<(String, String)>,
        start: Option<&Tagger>,
    ) -> PyResult<Self> {
        let lists = tag::WordLists::new(&gazetteer, clusters);
        let trainer = tag::TaggerTrainer::with_lists(
            options(json)?,
            options(features)?,
            lists,
            start.map(|tagger| tagger.0.clone()),
        );
        Ok(Self(trainer.map_err(to_python)?.into()))
    }

    fn read(
        &mut self,
        py: Python<'_>,
        job: &Job,
        block: Block,
        fields: &str,
        weight: Option<f32>,
        skip: bool,
    ) -> PyResult<MalformedTuple> {
        let trainer = self.0.get()?;
        let fields = options(fields)?;
        job.run(py, |job| trainer.read(&block.view()?, &fields, role(weight), skip, job).map(malformed_tuple))
    }

    fn add(
        &mut self,
        job: &Job,
        sequences: &Sequences,
        labels: AnySequences,
        weights: Vec<Option<f32>>,
    ) -> PyResult<()> {
        let trainer = self.0.get()?;
        let allowed = input::labels(&labels)?;
        let roles = weights.into_iter().map(role).collect::<Vec<_>>();
        job.run(labels.py(), |job| trainer.add(&sequences.0, &allowed, &roles, job))
    }

    /// Each text comes with its number for messages, its spans and its weight.
    fn add_texts(
        &mut self,
        py: Python<'_>,
        job: &Job,
        texts: Vec<AnnotatedTuple>,
        source: &str,
    ) -> PyResult<()> {
        let trainer = self.0.get()?;
        let annotation = |(start, end, label): &(usize, usize, String)| tag::Annotation {
            characters: *start..*end,
            label: label.clone(),
        };
        let texts: Vec<_> = texts
            .iter()
            .map(|(number, text, spans, weight)| {
                (
                    tag::AnnotatedText {
                        text,
                        spans: spans.iter().map(annotation).collect(),
                        number: *number,
                    },
                    role(*weight),
                )
            })
            .collect();
        job.run(py, |job| trainer.add_texts(&texts, source, job))
    }

    #[allow(clippy::type_complexity)]
    fn finish(
        &mut self,
        py: Python<'_>,
        job: &Job,
        log: Option<&TrainingLog>,
    ) -> PyResult<(Py<Tagger>, Vec<(f64, f64)>)> {
        let trainer = self.0.take()?;
        let (tagger, trace) = job.run(py, |job| trainer.finish(log.map(|log| &log.0), job))?;
        let trace = trace.iter().map(|point| (point.seconds, point.objective)).collect();
        Ok((Stored::wrap(py, tagger, Tagger::new)?, trace))
    }
}

#[pyclass(frozen, extends = Stored, module = "corpuscle._core")]
pub struct Tagger(
    pub Arc<tag::Tagger>,
    /// The labels, made once.
    PyOnceLock<Vec<Py<PyString>>>,
);

impl Tagger {
    pub fn new(tagger: Arc<tag::Tagger>) -> Self {
        Self(tagger, PyOnceLock::new())
    }

    fn names(&self, py: Python<'_>) -> &[Py<PyString>] {
        let name = |label: &String| PyString::new(py, label).unbind();
        self.1.get_or_init(py, || self.0.model().labels().iter().map(name).collect())
    }
}

/// The form in which Python gets the result for each sequence.
#[derive(Clone, Copy)]
enum ResultForm {
    Labels,
    Marginals,
    /// An N-best list of this length, as pairs of labels and their probability.
    Nbest(usize),
}

impl ResultForm {
    fn new(paths: Option<usize>, marginals: bool) -> Self {
        if marginals { Self::Marginals } else { paths.map_or(Self::Labels, Self::Nbest) }
    }

    fn decode_options(self) -> DecodeOptions {
        DecodeOptions {
            nbest: if let Self::Nbest(count) = self { count } else { 1 },
            probabilities: !matches!(self, Self::Labels),
        }
    }

    fn convert<'py>(self, py: Python<'py>, decoded: &Decoded, names: &[Py<PyString>]) -> PyResult<List<'py>> {
        let labels = |path: &Vec<LabelId>| PyList::new(py, path.iter().map(|&label| &names[label as usize]));
        let by_label = |row: &[f32]| {
            let dict = PyDict::new(py);
            names
                .iter()
                .zip(row)
                .try_for_each(|(name, marginal)| dict.set_item(name, marginal))
                .map(|()| dict)
        };
        let list = match self {
            Self::Labels => labels(&decoded.paths[0]),
            Self::Marginals => PyList::new(
                py,
                decoded.marginals.chunks(names.len()).map(by_label).collect::<PyResult<Vec<_>>>()?,
            ),
            Self::Nbest(_) => PyList::new(
                py,
                decoded
                    .paths
                    .iter()
                    .map(labels)
                    .collect::<PyResult<Vec<_>>>()?
                    .iter()
                    .zip(&decoded.probabilities),
            ),
        };
        list.map(Into::into)
    }
}

/// The result for a sentence of a file, and its gold labels if it has them.
type Labelled<'py> = (List<'py>, Option<Vec<String>>);

#[pymethods]
impl Tagger {
    #[staticmethod]
    fn default_options() -> String {
        json!({"CRF": CrfOptions::default()}).to_string()
    }

    #[staticmethod]
    fn read(py: Python<'_>, file: &ModelFile) -> PyResult<Py<Self>> {
        Stored::wrap(py, py.detach(|| tag::Tagger::read(&file.0)).map_err(to_python)?, Self::new)
    }

    fn labels<'py>(&self, py: Python<'py>) -> Vec<Bound<'py, PyString>> {
        self.names(py).iter().map(|name| name.bind(py).clone()).collect()
    }

    fn columns(&self) -> Option<usize> {
        self.0.columns()
    }

    fn tag<'py>(
        &self,
        py: Python<'py>,
        job: &Job,
        sequences: &Sequences,
        constraints: Option<AnySequences>,
        paths: Option<usize>,
        marginals: bool,
    ) -> PyResult<Vec<List<'py>>> {
        let form = ResultForm::new(paths, marginals);
        let constraints = constraints.as_ref().map(input::labels).transpose()?;
        let names = self.names(py);
        let results =
            job.run(py, |job| self.0.tag(&sequences.0, constraints.as_deref(), form.decode_options(), job))?;
        results.iter().map(|decoded| form.convert(py, decoded, names)).collect()
    }

    /// The labels of one sequence of features, or their `marginals`. It needs no job, which is quicker.
    fn tag_features<'py>(
        slf: &Bound<'py, Self>,
        sequence: &Sequences,
        marginals: bool,
    ) -> PyResult<List<'py>> {
        querying(slf, |model| {
            let py = slf.py();
            let form = ResultForm::new(None, marginals);
            let tag = || model.0.tag_features(&sequence.0, form.decode_options());
            form.convert(py, &detached_if_long(py, sequence.0.bytes(), tag)?, model.names(py))
        })
    }

    fn tag_block<'py>(
        &self,
        py: Python<'py>,
        job: &Job,
        block: Block,
        fields: &str,
        paths: Option<usize>,
        marginals: bool,
    ) -> PyResult<(Vec<Labelled<'py>>, MalformedTuple)> {
        let form = ResultForm::new(paths, marginals);
        let fields = options(fields)?;
        let names = self.names(py);
        let (results, malformed) =
            job.run(py, |job| self.0.tag_block(&block.view()?, &fields, form.decode_options(), job))?;
        let sentences = results
            .into_iter()
            .map(|TaggedSentence { decoded, gold }| Ok((form.convert(py, &decoded, names)?, gold)));
        Ok((sentences.collect::<PyResult<_>>()?, malformed_tuple(malformed)))
    }

    fn run<'py>(
        &self,
        py: Python<'py>,
        job: &Job,
        block: Block,
        fields: &str,
        report: &str,
    ) -> PyResult<(Bound<'py, PyBytes>, MalformedTuple)> {
        let fields = options(fields)?;
        let report = options(report)?;
        let (pieces, malformed) = job.run(py, |job| self.0.run(&block.view()?, &fields, report, job))?;
        Ok((join(py, &pieces)?, malformed_tuple(malformed)))
    }

    /// `records` has a line of JSON for each of `texts`, or is empty.
    fn run_on_texts<'py>(
        &self,
        py: Python<'py>,
        job: &Job,
        texts: TextColumn,
        records: &str,
        report: &str,
    ) -> PyResult<Bound<'py, PyBytes>> {
        let texts = strings(&texts)?;
        let report = options(report)?;
        let records: Vec<&str> = records.lines().collect();
        join(py, &job.run(py, |job| self.0.run_on_texts(&texts, &records, report, job))?)
    }

    /// For each text, the number of its tokens and its spans.
    fn spans(&self, py: Python<'_>, job: &Job, texts: TextColumn) -> PyResult<Vec<(usize, Vec<SpanTuple>)>> {
        let texts = strings(&texts)?;
        let labels = tag::ChunkLabel::of_all(self.0.model().labels());
        let to_tuple =
            |span: tag::Span| (span.start, span.end, span.label.into(), span.text.into(), span.confidence);
        let options = DecodeOptions { nbest: 1, probabilities: true };
        job.run(py, |job| {
            self.0.tag_texts(&texts, options, job, |_, tagged| {
                (
                    tagged.tokens.len(),
                    tag::Tagger::spans(&labels, &tagged).into_iter().map(to_tuple).collect(),
                )
            })
        })
    }

    fn log_probabilities(
        &self,
        job: &Job,
        sequences: &Sequences,
        labels: AnySequences,
    ) -> PyResult<Vec<f64>> {
        let allowed = input::labels(&labels)?;
        job.run(labels.py(), |job| self.0.log_probabilities(&sequences.0, &allowed, job))
    }

    fn transitions(slf: &Bound<'_, Self>) -> PyResult<Vec<f32>> {
        querying(slf, |model| Ok(model.0.model().transitions().to_vec()))
    }

    fn weights(slf: &Bound<'_, Self>, py: Python<'_>) -> PyResult<Vec<(String, LabelId, f32)>> {
        querying(slf, |model| {
            let mut weights = Vec::new();
            py.detach(|| model.0.each_weight(|label, weight, name| weights.push((name(), label, weight))));
            Ok(weights)
        })
    }

    /// The bytes of a model file of CRFsuite.
    fn to_crfsuite<'py>(&self, py: Python<'py>) -> PyResult<Bound<'py, PyBytes>> {
        bytes_of(py, &py.detach(|| self.0.to_crfsuite()).map_err(to_python)?)
    }

    fn top_features(
        slf: &Bound<'_, Self>,
        py: Python<'_>,
        count: usize,
    ) -> PyResult<Vec<Vec<(String, f32)>>> {
        querying(slf, |model| Ok(py.detach(|| model.0.top_features(count))))
    }
}

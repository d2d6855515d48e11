//! The bindings of CTC decoding: making and tuning a decoder, and searching whole utterances or streams.

use std::sync::Arc;

use corpuscle_core::tasks::ctc::{self, Errors, Logits, Search, Transcript};
use half::f16;
use numpy::PyReadonlyArray2;
use pyo3::prelude::*;
use pyo3::{type_hint_identifier, type_hint_subscript};
use serde_json::json;

use crate::error::to_python;
use crate::hints::{ANY, Typed, hint};
use crate::job::Job;
use crate::json::options;
use crate::store::{ModelFile, Stored};
use crate::tasks::lm::{LanguageModel, Scorer};

/// Fewer values are searched on the calling thread, since waking the pool would take a good part of the time.
const MAX_VALUES_HERE: usize = 1 << 15;

/// Frames by labels, in C order.
#[derive(FromPyObject)]
enum Frames<'py> {
    Single(PyReadonlyArray2<'py, f32>),
    Half(PyReadonlyArray2<'py, f16>),
    Double(PyReadonlyArray2<'py, f64>),
}

type Utterance<'py> = Typed<Frames<'py>, FramesHint>;
hint!(FramesHint = type_hint_subscript!(type_hint_identifier!("numpy.typing", "NDArray"), ANY));

fn views<'a>(utterances: &'a [Utterance<'_>]) -> PyResult<Vec<Logits<'a>>> {
    let view = |utterance: &'a Utterance<'_>| {
        Ok(match &utterance.0 {
            Frames::Single(array) => Logits::Single(array.as_slice()?),
            Frames::Half(array) => Logits::Half(array.as_slice()?),
            Frames::Double(array) => Logits::Double(array.as_slice()?),
        })
    };
    utterances.iter().map(view).collect()
}

/// A word, its first frame, the frame after its last, and its confidence.
type WordRow = (String, u32, u32, f64);
/// The text, the words, the acoustic score and the language score.
type TranscriptRow = (String, Vec<WordRow>, f64, f64);

fn transcript_rows(search: &mut Search) -> Vec<TranscriptRow> {
    let row = |Transcript { text, words, acoustic_score, language_score }| {
        let words =
            words.into_iter().map(|word: ctc::Word| (word.word, word.start, word.end, word.confidence));
        (text, words.collect(), acoustic_score, language_score)
    };
    search.transcripts().into_iter().map(row).collect()
}

#[pyclass(frozen, extends = Stored, module = "corpuscle._core")]
pub struct CtcDecoder(Arc<ctc::Decoder>);

#[pymethods]
impl CtcDecoder {
    #[staticmethod]
    fn default_options() -> String {
        json!({"CTCDecoder": ctc::CtcOptions::default()}).to_string()
    }

    #[staticmethod]
    fn read(py: Python<'_>, file: &ModelFile) -> PyResult<Py<Self>> {
        Stored::wrap(py, py.detach(|| ctc::Decoder::read(&file.0)).map_err(to_python)?, Self)
    }

    #[staticmethod]
    fn untuned(
        py: Python<'_>,
        job: &Job,
        labels: Vec<String>,
        model: Option<&LanguageModel>,
        json: &str,
    ) -> PyResult<Py<Self>> {
        let (model, options) = (model.map(|model| &model.0), options(json)?);
        Stored::wrap(py, job.run(py, |job| ctc::Decoder::new(labels, model, options, job))?, Self)
    }

    fn tuned(
        &self,
        py: Python<'_>,
        job: &Job,
        utterances: Vec<Utterance<'_>>,
        references: Vec<String>,
    ) -> PyResult<Py<Self>> {
        let logits = views(&utterances)?;
        Stored::wrap(py, job.run(py, |job| self.0.tuned(&logits, &references, job))?, Self)
    }

    fn greedy(&self, py: Python<'_>, job: &Job, utterances: Vec<Utterance<'_>>) -> PyResult<Vec<String>> {
        let logits = views(&utterances)?;
        job.run(py, |_| Ok(self.0.greedy(&logits)))
    }

    /// The word errors and the character errors of each text.
    fn errors(
        &self,
        py: Python<'_>,
        job: &Job,
        texts: Vec<String>,
        references: Vec<String>,
    ) -> PyResult<Vec<(usize, usize)>> {
        let errors = job.run(py, |_| Ok(self.0.errors(&texts, &references)))?;
        Ok(errors.into_iter().map(|Errors { words, characters }| (words, characters)).collect())
    }

    fn language_model(&self, py: Python<'_>) -> PyResult<Option<Py<Scorer>>> {
        self.0.model().map(|model| Scorer::wrap(py, model.clone())).transpose()
    }

    fn known_share(&self, texts: Vec<String>) -> Option<f64> {
        self.0.known_share(&texts)
    }

    fn width(&self) -> usize {
        self.0.width()
    }

    fn blank(&self) -> usize {
        self.0.blank()
    }

    fn searcher(
        &self,
        py: Python<'_>,
        job: &Job,
        json: &str,
        hot_words: Vec<String>,
    ) -> PyResult<CtcSearcher> {
        let options = options(json)?;
        job.run_here(py, |job| ctc::Searcher::new(self.0.clone(), options, &hot_words, job)).map(CtcSearcher)
    }
}

#[pyclass(frozen, module = "corpuscle._core")]
pub struct CtcSearcher(Arc<ctc::Searcher>);

impl CtcSearcher {
    fn search_each<T: Send>(
        &self,
        py: Python<'_>,
        job: &Job,
        utterances: &[Utterance<'_>],
        read: fn(&mut Search) -> T,
    ) -> PyResult<Vec<T>> {
        let logits = views(utterances)?;
        if let [only] = logits[..]
            && only.size() <= MAX_VALUES_HERE
        {
            return job.run_here(py, |job| Ok(vec![read(&mut self.0.search(only, 0, job)?)]));
        }
        job.run(py, |job| self.0.search_each(&logits, job, |search, _| read(search)))
    }
}

#[pymethods]
impl CtcSearcher {
    fn texts(&self, py: Python<'_>, job: &Job, utterances: Vec<Utterance<'_>>) -> PyResult<Vec<String>> {
        self.search_each(py, job, &utterances, Search::text)
    }

    fn transcripts(
        &self,
        py: Python<'_>,
        job: &Job,
        utterances: Vec<Utterance<'_>>,
    ) -> PyResult<Vec<Vec<TranscriptRow>>> {
        self.search_each(py, job, &utterances, transcript_rows)
    }

    fn start(&self) -> CtcSearch {
        CtcSearch(Search::new(self.0.clone()))
    }
}

#[pyclass(module = "corpuscle._core")]
pub struct CtcSearch(Search);

#[pymethods]
impl CtcSearch {
    fn feed(&mut self, py: Python<'_>, job: &Job, frames: Utterance<'_>) -> PyResult<()> {
        let logits = views(std::slice::from_ref(&frames))?[0];
        let feed = |job: &_| self.0.feed(logits, job);
        if logits.size() <= MAX_VALUES_HERE { job.run_here(py, feed) } else { job.run(py, feed) }
    }

    fn text(&mut self, py: Python<'_>, job: &Job) -> PyResult<String> {
        job.run_here(py, |_| Ok(self.0.text()))
    }

    fn transcripts(&mut self, py: Python<'_>, job: &Job) -> PyResult<Vec<TranscriptRow>> {
        job.run_here(py, |_| Ok(transcript_rows(&mut self.0)))
    }
}

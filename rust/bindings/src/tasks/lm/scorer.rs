//! What every kind of language model does with text.

use std::sync::{Arc, OnceLock};

use corpuscle_core::learn::language_model;
use corpuscle_core::tasks::lm::{self, Ranker, Report, ScoredLine, ScoringOptions, Spelling, Totals};
use corpuscle_core::text::{Edges, Lines, WordId};
use pyo3::PyTypeCheck;
use pyo3::prelude::*;
use pyo3::types::PyBytes;

use super::{LanguageModel, Mixture, Ngram, Sentence};
use crate::error::to_python;
use crate::hints::{Array, array};
use crate::job::{Job, detached_if_long};
use crate::json::choice;
use crate::store::{Stored, querying};
use crate::strings::{Text, string};
use crate::text::{Batch, Texts, join};

#[pyclass(frozen, subclass, extends = Stored, module = "corpuscle._core")]
pub struct Scorer(
    pub Arc<dyn language_model::Scorer>,
    /// The spelling model of the vocabulary, which the first filtering builds.
    OnceLock<Spelling>,
);

impl Scorer {
    /// The initialiser of this class and its base class, to which a subclass adds itself.
    pub fn start(model: Arc<dyn language_model::Scorer>) -> PyClassInitializer<Self> {
        PyClassInitializer::from(Stored::new(model.clone())).add_subclass(Self(model, OnceLock::new()))
    }

    /// The model as an object of the narrowest class that fits it, which must be `T` or a subclass of `T`.
    pub fn wrap<T: PyTypeCheck>(py: Python<'_>, model: Arc<dyn language_model::Scorer>) -> PyResult<Py<T>> {
        Ok(Self::narrowest(py, model)?.into_bound(py).cast_into()?.unbind())
    }

    fn narrowest(py: Python<'_>, model: Arc<dyn language_model::Scorer>) -> PyResult<Py<PyAny>> {
        let any = model.clone() as Arc<dyn std::any::Any + Send + Sync>;
        Ok(if let Ok(concrete) = any.clone().downcast::<lm::Ngram>() {
            Py::new(py, LanguageModel::start(concrete.clone()).add_subclass(Ngram(concrete)))?.into_any()
        } else if let Ok(concrete) = any.clone().downcast::<lm::Mixture>() {
            Py::new(py, LanguageModel::start(concrete.clone()).add_subclass(Mixture(concrete)))?.into_any()
        } else if let Ok(concrete) = any.clone().downcast::<lm::Factored>() {
            Py::new(py, LanguageModel::start(concrete))?.into_any()
        } else if let Ok(concrete) = any.downcast() {
            Py::new(py, Self::start(model).add_subclass(Sentence(concrete)))?.into_any()
        } else {
            Py::new(py, Self::start(model))?.into_any()
        })
    }

    /// Scores one string. With `kenlm` it is one sentence, whatever it holds.
    fn score_one<T: Default + Send>(
        slf: &Bound<'_, Self>,
        text: Text,
        edges: Edges,
        kenlm: bool,
        read: impl Fn(&ScoredLine) -> T + Sync,
    ) -> PyResult<T> {
        querying(slf, |model| {
            let reading =
                ScoringOptions { edges, separator: (!kenlm).then_some(b'\n'), markers_anywhere: kenlm };
            let lines = [string(text.0)?];
            let mut value = T::default();
            let score =
                || lm::score_each(&*model.0, Lines::Listed(&lines), reading, |line| value = read(line));
            detached_if_long(text.py(), lines[0].len(), score)?;
            Ok(value)
        })
    }

    /// Scores a tuple of strings or a block, and gives one value for each piece of it.
    fn score_many<T: Default + Send>(
        &self,
        job: &Job,
        texts: &Batch,
        edges: Edges,
        fold: impl Fn(&mut T, &ScoredLine) + Sync,
    ) -> PyResult<Vec<T>> {
        job.run(texts.py(), {
            let texts = Texts::new(texts)?;
            let fold = &fold;
            move |job| {
                let (lines, separator) = texts.lines()?;
                lm::score_lines(
                    &*self.0,
                    lines,
                    ScoringOptions { edges, separator, markers_anywhere: false },
                    job,
                    fold,
                )
            }
        })
    }
}

#[pymethods]
impl Scorer {
    // Passing `ScoredLine::log_prob` itself would fix one lifetime.
    #[allow(clippy::redundant_closure_for_method_calls)]
    fn score(slf: &Bound<'_, Self>, text: Text, begin: bool, end: bool, kenlm: bool) -> PyResult<f64> {
        Self::score_one(slf, text, Edges { begin, end }, kenlm, |line| line.log_prob())
    }

    fn perplexity(slf: &Bound<'_, Self>, text: Text, kenlm: bool) -> PyResult<f64> {
        // To KenLM a blank line is a sentence like any other.
        Self::score_one(slf, text, Edges::BOTH, kenlm, |line| {
            if line.blank && !kenlm { f64::NAN } else { line.sentence_perplexity() }
        })
    }

    fn score_words(
        slf: &Bound<'_, Self>,
        text: Text,
        begin: bool,
        end: bool,
        kenlm: bool,
    ) -> PyResult<Vec<(String, f32, u8, bool)>> {
        let row = |word: lm::WordScore| {
            (String::from_utf8_lossy(word.word).into_owned(), word.log_prob, word.length, word.oov)
        };
        Self::score_one(slf, text, Edges { begin, end }, kenlm, |line| line.words().map(row).collect())
    }

    fn score_batch<'py>(
        &self,
        job: &Job,
        texts: Batch<'_, 'py>,
        begin: bool,
        end: bool,
    ) -> PyResult<Array<'py, f64>> {
        let pieces = self.score_many(job, &texts, Edges { begin, end }, |values: &mut Vec<f64>, line| {
            values.push(line.log_prob());
        })?;
        Ok(array(texts.py(), pieces.concat()))
    }

    fn perplexity_batch<'py>(&self, job: &Job, texts: Batch<'_, 'py>) -> PyResult<Array<'py, f64>> {
        let push =
            |values: &mut Vec<f64>, line: &ScoredLine| values.push(line.perplexity().unwrap_or(f64::NAN));
        Ok(array(texts.py(), self.score_many(job, &texts, Edges::BOTH, push)?.concat()))
    }

    /// The measure that filtering ranks each text by.
    fn filter_measures<'py>(
        &self,
        job: &Job,
        texts: Batch<'_, 'py>,
        general: Option<&Self>,
    ) -> PyResult<Array<'py, f64>> {
        let py = texts.py();
        let texts = Texts::new(&texts)?;
        let Self(model, spelling) = self;
        let spelling = spelling.get_or_init(|| Spelling::new(&model.lexicon().vocabulary));
        let ranker = Ranker { model: &**model, spelling, general: general.map(|general| &*general.0) };
        let measures = job.run(py, |job| {
            let (lines, separator) = texts.lines()?;
            ranker.measure(lines, ScoringOptions { separator, ..ScoringOptions::default() }, job)
        })?;
        Ok(array(py, measures))
    }

    /// The log10 probabilities of all tokens, and the number of tokens of each text.
    fn score_words_batch<'py>(
        &self,
        job: &Job,
        texts: Batch<'_, 'py>,
        begin: bool,
        end: bool,
    ) -> PyResult<(Array<'py, f32>, Array<'py, i64>)> {
        let pieces = self.score_many(
            job,
            &texts,
            Edges { begin, end },
            |(scores, lengths): &mut (Vec<f32>, Vec<i64>), line| {
                let before = scores.len();
                scores.extend(line.words().map(|word| word.log_prob));
                lengths.push((scores.len() - before) as i64);
            },
        )?;
        let (scores, lengths): (Vec<_>, Vec<_>) = pieces.into_iter().unzip();
        Ok((array(texts.py(), scores.concat()), array(texts.py(), lengths.concat())))
    }

    /// The fields of [`Totals`], summed over the texts that are not blank.
    fn totals(&self, job: &Job, texts: Batch) -> PyResult<(i128, i128, usize, usize, usize)> {
        let add =
            |sum: &mut Totals, line: &ScoredLine| *sum = if line.blank { *sum } else { *sum + line.totals() };
        let sum =
            self.score_many(job, &texts, Edges::BOTH, add)?.into_iter().fold(Totals::default(), |a, b| a + b);
        Ok((sum.log_prob, sum.oov_log_prob, sum.tokens, sum.oov, sum.sentences))
    }

    /// The lines that a [`Report`] of this name writes for the texts.
    fn run<'py>(&self, job: &Job, texts: Batch<'_, 'py>, report: &str) -> PyResult<Bound<'py, PyBytes>> {
        let report: Report = choice(report)?;
        join(texts.py(), &self.score_many(job, &texts, Edges::BOTH, |out, line| report.write(line, out))?)
    }

    fn vocabulary<'a>(slf: &'a Bound<'_, Self>) -> PyResult<Vec<std::borrow::Cow<'a, str>>> {
        querying(slf, |model| {
            let lexicon = model.0.lexicon();
            lexicon.vocabulary.require_spellings("listing the vocabulary").map_err(to_python)?;
            Ok((0..lexicon.vocabulary.size() as WordId).map(|id| lexicon.spelling(id)).collect())
        })
    }

    /// The file of the model's SentencePiece model.
    fn pieces(&self) -> Option<&[u8]> {
        self.0.lexicon().preprocessing.pieces.as_ref().map(|file| &file.bytes[..])
    }

    /// The name of the model's normalisation.
    fn normalization(&self) -> Option<String> {
        serde_json::json!(self.0.lexicon().preprocessing.normalization).as_str().map(String::from)
    }

    fn word_id(slf: &Bound<'_, Self>, word: Text) -> PyResult<WordId> {
        querying(slf, |model| Ok(model.0.lexicon().id(string(word.0)?)))
    }
}

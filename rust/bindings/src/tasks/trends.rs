//! Events in dated text.

use std::path::PathBuf;
use std::sync::Arc;

use corpuscle_core::tasks::trends::{self, PeriodShare, Scores};
use corpuscle_core::text::calendar::Day;
use pyo3::prelude::*;
use pyo3::pybacked::PyBackedBytes;
use serde_json::json;

use crate::consumable::Consumable;
use crate::dated::Dated;
use crate::error::to_python;
use crate::hints::{Array, array};
use crate::job::Job;
use crate::json::options;
use crate::store::{ModelFile, Readers, Stored, querying};
use crate::tasks::segment::Segmenter;
use crate::text::slices;

#[pyclass(module = "corpuscle._core")]
pub struct TrendsTrainer(Consumable<trends::Trainer>);

#[pymethods]
impl TrendsTrainer {
    #[new]
    fn new(json: &str, segmenter: Option<&Segmenter>) -> PyResult<Self> {
        let trainer =
            trends::Trainer::new(options(json)?, segmenter.map(|segmenter| Arc::clone(&segmenter.0)));
        Ok(Self(trainer.map_err(to_python)?.into()))
    }

    fn read(&mut self, py: Python<'_>, job: &Job, dated: &Dated) -> PyResult<()> {
        let trainer = self.0.get()?;
        job.run(py, |job| trainer.read(&dated.0, job))
    }

    /// Leaves `dated` empty.
    fn finish(&mut self, py: Python<'_>, job: &Job, dated: &mut Dated) -> PyResult<Py<Trends>> {
        let trainer = self.0.take()?;
        let dated = std::mem::take(&mut dated.0);
        Stored::wrap(py, job.run(py, |job| trainer.finish(dated, job))?, Trends)
    }

    fn pack(&mut self, py: Python<'_>, job: &Job, dated: &Dated) -> PyResult<Vec<u8>> {
        let trainer = self.0.get()?;
        job.run(py, |job| trainer.to_bytes(&dated.0, job))
    }

    fn absorb(&mut self, py: Python<'_>, job: &Job, dated: &mut Dated, bytes: &[u8]) -> PyResult<()> {
        let trainer = self.0.get()?;
        job.run(py, |job| trainer.absorb(&mut dated.0, bytes, job))
    }

    /// Leaves `dated` empty.
    fn prepare(&mut self, py: Python<'_>, job: &Job, dated: &mut Dated) -> PyResult<PreparedTexts> {
        let trainer = self.0.take()?;
        let dated = std::mem::take(&mut dated.0);
        Ok(PreparedTexts(job.run(py, |job| trainer.prepare(dated, job))?.into()))
    }
}

#[pyclass(module = "corpuscle._core")]
pub struct PreparedTexts(Consumable<trends::PreparedTexts>);

#[pymethods]
impl PreparedTexts {
    fn share(
        &mut self,
        py: Python<'_>,
        job: &Job,
        path: PathBuf,
        ranges: usize,
        readers: Readers,
    ) -> PyResult<Vec<usize>> {
        let texts = self.0.get()?;
        job.run(py, |job| texts.share(&path, ranges, readers.to_core(), job))
    }

    #[staticmethod]
    fn count_range(
        py: Python<'_>,
        job: &Job,
        file: &ModelFile,
        start: usize,
        end: usize,
    ) -> PyResult<Vec<u8>> {
        job.run(py, |job| trends::PreparedTexts::count_range(&file.0, start..end, job))
    }

    fn join(&mut self, py: Python<'_>, job: &Job, ranges: Vec<PyBackedBytes>) -> PyResult<Py<Trends>> {
        let texts = self.0.take()?;
        Stored::wrap(py, job.run(py, |job| texts.join(&slices(&ranges), job))?, Trends)
    }
}

/// The fields of a `corpuscle.trends.Pair`, with the period as its index among those that have text.
type PairRecord<'a> = (usize, &'a str, &'a str, f64, u32, f64, f64, f64, f64, f64, f64, Option<&'static str>);
/// An event's pairs, their weights, its number of texts, its example texts and its periods.
type EventRecord<'a> = (Vec<PairRecord<'a>>, Vec<f64>, usize, Vec<(Day, &'a str)>, Vec<usize>);
/// The words; then a row of five whole numbers, and one of seven scores, for each pair.
type Columns<'a, 'py> = (Vec<&'a str>, Array<'py, u32>, Array<'py, f64>);

#[pyclass(frozen, extends = Stored, module = "corpuscle._core")]
pub struct Trends(Arc<trends::Trends>);

impl Trends {
    fn pair_record(&self, scores: &Scores) -> PairRecord<'_> {
        let Scores { period, pair, score, count, mi, change, relative, significance, adjacent, season } =
            *scores;
        let [first, second] = pair.map(|id| self.0.word(id));
        (
            period,
            first,
            second,
            score,
            count,
            mi,
            change,
            relative,
            significance,
            adjacent,
            season.index,
            season.cycle,
        )
    }

    fn pair_records(&self, pairs: Vec<Scores>) -> Vec<PairRecord<'_>> {
        pairs.iter().map(|scores| self.pair_record(scores)).collect()
    }

    fn event_record<'a>(&'a self, event: trends::Event<'a>) -> EventRecord<'a> {
        let (pairs, weights) =
            event.pairs.iter().map(|pair| (self.pair_record(&pair.scores), pair.weight)).unzip();
        (pairs, weights, event.count, event.examples, event.periods)
    }
}

#[pymethods]
impl Trends {
    #[staticmethod]
    fn default_options() -> String {
        json!({
            "Trends": trends::TrendsOptions::default(),
            "ScoringOptions": trends::Scoring::default(),
            "GrowthOptions": trends::Growth::default(),
        })
        .to_string()
    }

    #[staticmethod]
    fn read(py: Python<'_>, file: &ModelFile) -> PyResult<Py<Self>> {
        Stored::wrap(py, trends::Trends::read(&file.0).map_err(to_python)?, Self)
    }

    fn resume(&self, py: Python<'_>, job: &Job) -> PyResult<(TrendsTrainer, Dated)> {
        let (trainer, dated) = job.run(py, |_| trends::Trainer::resume(&self.0))?;
        Ok((TrendsTrainer(trainer.into()), Dated(dated)))
    }

    fn segmenter(&self, py: Python<'_>) -> PyResult<Option<Py<Segmenter>>> {
        self.0.segmenter().map(|segmenter| Stored::share(py, Arc::clone(segmenter), Segmenter)).transpose()
    }

    fn split(slf: &Bound<'_, Self>, text: &str) -> PyResult<Vec<String>> {
        querying(slf, |model| Ok(model.0.split(text)))
    }

    fn stop_words<'a>(slf: &'a Bound<'_, Self>) -> PyResult<Vec<&'a str>> {
        querying(slf, |model| Ok(model.0.stop_words()))
    }

    fn periods(slf: &Bound<'_, Self>) -> PyResult<Vec<(Day, usize)>> {
        querying(slf, |model| Ok(model.0.periods()))
    }

    fn period_number(&self, day: Day) -> u32 {
        self.0.period_number(day)
    }

    fn top(
        &self,
        py: Python<'_>,
        job: &Job,
        scoring: &str,
        top: usize,
        recurring: bool,
        share: [usize; 2],
    ) -> PyResult<Vec<PairRecord<'_>>> {
        let scoring = options(scoring)?;
        let [offset, stride] = share;
        let share = PeriodShare { offset, stride };
        Ok(self.pair_records(job.run(py, |job| self.0.top_of(share, scoring, top, recurring, job))?))
    }

    fn curve(
        &self,
        py: Python<'_>,
        job: &Job,
        scoring: &str,
        first: &str,
        second: &str,
    ) -> PyResult<Vec<PairRecord<'_>>> {
        let scoring = options(scoring)?;
        Ok(self.pair_records(job.run(py, |job| self.0.curve([first, second], scoring, job))?))
    }

    fn occurrences(
        &self,
        py: Python<'_>,
        job: &Job,
        first: &str,
        second: &str,
    ) -> PyResult<Vec<(usize, u32)>> {
        job.run(py, |job| self.0.occurrences([first, second], job))
    }

    fn scores<'py>(&self, py: Python<'py>, job: &Job, scoring: &str) -> PyResult<Columns<'_, 'py>> {
        let scoring = options(scoring)?;
        let pairs = job.run(py, |job| self.0.scores(scoring, job))?;
        let last =
            pairs.iter().flat_map(|scores| scores.pair).max().unwrap_or(0).min(self.0.vocabulary_size());
        let integers = |scores: &Scores| {
            let [first, second] = scores.pair.map(|id| id.min(last));
            let cycle = scores.season.cycle.map_or(0, |name| 1 + u32::from(name == "yearly"));
            [scores.period as u32, first, second, scores.count, cycle]
        };
        let reals = |scores: &Scores| {
            [
                scores.score,
                scores.mi,
                scores.change,
                scores.relative,
                scores.significance,
                scores.adjacent,
                scores.season.index,
            ]
        };
        Ok((
            (0..=last).map(|id| self.0.word(id)).collect(),
            array(py, pairs.iter().flat_map(integers).collect()),
            array(py, pairs.iter().flat_map(reals).collect()),
        ))
    }

    fn events(
        &self,
        py: Python<'_>,
        job: &Job,
        scoring: &str,
        growth: &str,
        top: usize,
        recurring: bool,
    ) -> PyResult<Vec<EventRecord<'_>>> {
        let scoring = options(scoring)?;
        let growth = options(growth)?;
        let events = job.run(py, |job| self.0.events(scoring, growth, top, recurring, job))?;
        Ok(events.into_iter().map(|event| self.event_record(event)).collect())
    }

    fn describe(
        &self,
        py: Python<'_>,
        job: &Job,
        scoring: &str,
        growth: &str,
        words: [String; 2],
        day: Option<Day>,
    ) -> PyResult<EventRecord<'_>> {
        let scoring = options(scoring)?;
        let growth = options(growth)?;
        Ok(self.event_record(
            job.run(py, |job| self.0.describe([&words[0], &words[1]], day, scoring, growth, job))?,
        ))
    }
}

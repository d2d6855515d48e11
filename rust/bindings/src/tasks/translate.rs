//! Phrase-based translation.

use std::sync::Arc;

use corpuscle_core::tasks::translate::{self, DevelopmentSet, MosesTables, RankedWord, Request, Translation};
use pyo3::prelude::*;
use pyo3::types::PyBytes;
use serde_json::json;

use crate::consumable::Consumable;
use crate::error::to_python;
use crate::job::Job;
use crate::json::{choice, options};
use crate::parallel::Links;
use crate::store::{ModelFile, Stored, querying};
use crate::tasks::lm::{LanguageModel, Scorer};
use crate::text::{Block, MalformedTuple, malformed_tuple};

#[pyfunction]
pub fn nist(py: Python<'_>, translations: Vec<String>, references: Vec<Vec<String>>) -> f64 {
    py.detach(|| translate::nist(&translations, &references))
}

#[pyclass(module = "corpuscle._core")]
pub struct TranslatorTrainer(Consumable<translate::Trainer>);

#[pymethods]
impl TranslatorTrainer {
    #[new]
    fn new(json: &str, model: Option<&LanguageModel>) -> PyResult<Self> {
        let mut trainer = translate::Trainer::new(options(json)?).map_err(to_python)?;
        trainer.word_model = model.map(|model| model.0.clone());
        Ok(Self(trainer.into()))
    }

    fn read(&mut self, py: Python<'_>, job: &Job, source: Block, target: Block) -> PyResult<()> {
        let trainer = self.0.get()?;
        job.run(py, |job| trainer.read(&[source.view()?, target.view()?], job))
    }

    fn use_links(&mut self, links: &mut Links) -> PyResult<()> {
        self.0.get()?.links = Some(std::mem::take(&mut links.0));
        Ok(())
    }

    fn finish(
        &mut self,
        py: Python<'_>,
        job: &Job,
        sources: Vec<String>,
        references: Vec<Vec<String>>,
    ) -> PyResult<(Py<Translator>, Vec<f64>)> {
        let trainer = self.0.take()?;
        let (model, development_scores) =
            job.run(py, |job| trainer.finish(DevelopmentSet { sources, references }, job))?;
        Ok((Stored::wrap(py, model, Translator)?, development_scores))
    }
}

#[pyclass(module = "corpuscle._core")]
pub struct Importer(Consumable<translate::Importer>);

#[pymethods]
impl Importer {
    #[new]
    fn new(json: &str, models: Vec<Py<LanguageModel>>) -> PyResult<Self> {
        let models = models.iter().map(|model| model.get().0.clone()).collect();
        Ok(Self(translate::Importer::new(options(json)?, models).map_err(to_python)?.into()))
    }

    fn read_reordering(&mut self, py: Python<'_>, job: &Job, block: Block) -> PyResult<MalformedTuple> {
        let importer = self.0.get()?;
        job.run(py, |job| importer.read_reordering(&block.view()?, job)).map(malformed_tuple)
    }

    fn read_phrases(&mut self, py: Python<'_>, job: &Job, block: Block) -> PyResult<MalformedTuple> {
        let importer = self.0.get()?;
        job.run(py, |job| importer.read_phrases(&block.view()?, job)).map(malformed_tuple)
    }

    fn finish(&mut self, py: Python<'_>, job: &Job) -> PyResult<Py<Translator>> {
        let importer = self.0.take()?;
        Stored::wrap(py, job.run(py, |job| importer.finish(job))?, Translator)
    }
}

#[pyclass(frozen, extends = Stored, module = "corpuscle._core")]
pub struct Translator(Arc<translate::Translator>);

/// The text, the score, the feature values, and each phrase pair's two texts and two lists of positions.
type TranslationTuple = (String, f32, Vec<f32>, Vec<([String; 2], [Vec<usize>; 2])>);

fn translation_tuple(Translation { text, score, feature_values, phrases }: Translation) -> TranslationTuple {
    (
        text,
        score,
        feature_values,
        phrases.into_iter().map(|phrase| (phrase.texts, phrase.positions)).collect(),
    )
}

/// The word, its probability, and each trigger's words and weight.
type RankedWordTuple = (String, f32, Vec<(Vec<String>, f32)>);

fn ranked_word_tuple(RankedWord { word, probability, triggers }: RankedWord) -> RankedWordTuple {
    (word, probability, triggers.into_iter().map(|trigger| (trigger.words, trigger.weight)).collect())
}

#[pymethods]
impl Translator {
    #[staticmethod]
    fn default_options() -> String {
        json!({"Translator": translate::TranslatorOptions::default()}).to_string()
    }

    #[staticmethod]
    fn read(py: Python<'_>, file: &ModelFile) -> PyResult<Py<Self>> {
        Stored::wrap(py, translate::Translator::read(&file.0).map_err(to_python)?, Self)
    }

    fn models(&self, py: Python<'_>) -> PyResult<Vec<Py<Scorer>>> {
        self.0.models().iter().map(|model| Scorer::wrap(py, model.clone())).collect()
    }

    fn translate(
        &self,
        py: Python<'_>,
        job: &Job,
        block: Block,
        request: &str,
    ) -> PyResult<Vec<Vec<TranslationTuple>>> {
        let request: Request = options(request)?;
        let nbest_lists =
            job.run(py, |job| self.0.translate(&block.view()?.lines().collect::<Vec<_>>(), &request, job))?;
        Ok(nbest_lists.into_iter().map(|nbest| nbest.into_iter().map(translation_tuple).collect()).collect())
    }

    fn rank_words(
        slf: &Bound<'_, Self>,
        py: Python<'_>,
        line: &str,
        kind: &str,
        top: usize,
    ) -> PyResult<Vec<RankedWordTuple>> {
        querying(slf, |model| {
            let kind = choice(kind)?;
            let words = py.detach(|| model.0.rank_words(line, kind, top)).map_err(to_python)?;
            Ok(words.into_iter().map(ranked_word_tuple).collect())
        })
    }

    fn source_phrase_count(&self) -> usize {
        self.0.source_phrase_count()
    }

    fn export<'py>(
        slf: &Bound<'_, Self>,
        py: Python<'py>,
        start: usize,
        stop: usize,
    ) -> PyResult<[Bound<'py, PyBytes>; 2]> {
        querying(slf, |model| {
            let MosesTables { phrases, reordering } = py.detach(|| model.0.export(start..stop));
            Ok([phrases, reordering].map(|table| PyBytes::new(py, &table)))
        })
    }
}

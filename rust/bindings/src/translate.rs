//! Phrase-based translation.

use std::sync::Arc;

use corpuscle_core::tasks::translate::{self, Development, Ranked, Request, Translation};
use pyo3::prelude::*;
use pyo3::types::PyBytes;

use crate::error::{options, to_python};
use crate::lm::{LanguageModel, Scorer};
use crate::once::Once;
use crate::parallel::Links;
use crate::run::Job;
use crate::store::{ModelFile, Stored, querying};
use crate::text::{Block, Told, told};

#[pyfunction]
pub fn nist(py: Python<'_>, translations: Vec<String>, references: Vec<Vec<String>>) -> f64 {
    py.detach(|| translate::nist(&translations, &references))
}

#[pyclass(module = "corpuscle._core")]
pub struct TranslatorTrainer(Once<translate::Trainer>);

#[pymethods]
impl TranslatorTrainer {
    #[new]
    fn new(json: &str, model: Option<&LanguageModel>) -> PyResult<Self> {
        let mut trainer = translate::Trainer::new(options(json)?).map_err(to_python)?;
        trainer.model = model.map(|model| model.0.clone());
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
        let (model, trace) = job.run(py, |job| trainer.finish(Development { sources, references }, job))?;
        Ok((Stored::wrap(py, model, Translator)?, trace))
    }
}

#[pyclass(module = "corpuscle._core")]
pub struct Importer(Once<translate::Importer>);

#[pymethods]
impl Importer {
    #[new]
    fn new(json: &str, models: Vec<Py<LanguageModel>>) -> PyResult<Self> {
        let models = models.iter().map(|model| model.get().0.clone()).collect();
        Ok(Self(translate::Importer::new(options(json)?, models).map_err(to_python)?.into()))
    }

    fn read_reordering(&mut self, py: Python<'_>, job: &Job, block: Block) -> PyResult<Told> {
        let importer = self.0.get()?;
        job.run(py, |job| importer.read_reordering(&block.view()?, job)).map(told)
    }

    fn read_phrases(&mut self, py: Python<'_>, job: &Job, block: Block) -> PyResult<Told> {
        let importer = self.0.get()?;
        job.run(py, |job| importer.read_phrases(&block.view()?, job)).map(told)
    }

    fn finish(&mut self, py: Python<'_>, job: &Job) -> PyResult<Py<Translator>> {
        let importer = self.0.take()?;
        Stored::wrap(py, job.run(py, |job| importer.finish(job))?, Translator)
    }
}

#[pyclass(frozen, extends = Stored, module = "corpuscle._core")]
pub struct Translator(Arc<translate::Translator>);

/// The text, the score, the values, and each pair's two sides and their places.
type Found = (String, f32, Vec<f32>, Vec<([String; 2], [Vec<usize>; 2])>);

#[pymethods]
impl Translator {
    #[staticmethod]
    fn read(py: Python<'_>, file: &ModelFile) -> PyResult<Py<Self>> {
        Stored::wrap(py, translate::Translator::read(&file.0).map_err(to_python)?, Self)
    }

    fn models(&self, py: Python<'_>) -> PyResult<Vec<Py<PyAny>>> {
        self.0.models().iter().map(|model| Scorer::wrap(py, model.clone())).collect()
    }

    fn translate(&self, py: Python<'_>, job: &Job, block: Block, request: &str) -> PyResult<Vec<Vec<Found>>> {
        let request: Request = options(request)?;
        let all =
            job.run(py, |job| self.0.translate(&block.view()?.lines().collect::<Vec<_>>(), &request, job))?;
        let found = |own: Translation| {
            (
                own.text,
                own.score,
                own.values,
                own.phrases.into_iter().map(|own| (own.texts, own.places)).collect(),
            )
        };
        Ok(all.into_iter().map(|list| list.into_iter().map(found).collect()).collect())
    }

    fn rank_words(
        slf: &Bound<'_, Self>,
        py: Python<'_>,
        line: &str,
        kind: &str,
        top: usize,
    ) -> PyResult<Vec<Ranked>> {
        querying(slf, |model| {
            let kind = options(kind)?;
            py.detach(|| model.0.rank_words(line, kind, top)).map_err(to_python)
        })
    }

    fn sources(&self) -> usize {
        self.0.sources()
    }

    fn export<'py>(
        slf: &Bound<'_, Self>,
        py: Python<'py>,
        start: usize,
        stop: usize,
    ) -> PyResult<[Bound<'py, PyBytes>; 2]> {
        querying(slf, |model| {
            Ok(py.detach(|| model.0.export(start..stop)).map(|table| PyBytes::new(py, &table)))
        })
    }
}

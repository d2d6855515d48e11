//! Model files and atomic output.

use std::path::PathBuf;
use std::sync::Arc;

use corpuscle_core::store;
use pyo3::PyClass;
use pyo3::prelude::*;
use pyo3::types::PyBytes;

use crate::error::to_python;
use crate::once::Once;
use crate::run::Job;

#[pyfunction]
pub fn is_model(head: &[u8]) -> bool {
    store::is_model(head)
}

#[pyfunction]
pub fn is_stream(path: PathBuf) -> bool {
    store::is_stream(&path)
}

/// The base of every trained model.
#[pyclass(frozen, subclass, module = "corpuscle._core")]
pub struct Stored(pub Arc<dyn store::Stored>);

impl Stored {
    /// `model` as an object of the subclass that `own` makes.
    pub fn wrap<M: store::Stored + 'static, T: PyClass<BaseType = Self>>(
        py: Python<'_>,
        model: M,
        own: fn(Arc<M>) -> T,
    ) -> PyResult<Py<T>> {
        Self::share(py, Arc::new(model), own)
    }

    /// The same for a model that is part of another.
    pub fn share<M: store::Stored + 'static, T: PyClass<BaseType = Self>>(
        py: Python<'_>,
        model: Arc<M>,
        own: fn(Arc<M>) -> T,
    ) -> PyResult<Py<T>> {
        Py::new(py, PyClassInitializer::from(Self(model.clone())).add_subclass(own(model)))
    }
}

#[pymethods]
impl Stored {
    fn save(&self, py: Python<'_>, job: &Job, path: PathBuf) -> PyResult<()> {
        job.run(py, |job| self.0.contents().save(&path, job))
    }

    fn to_bytes<'py>(&self, py: Python<'py>, job: &Job) -> PyResult<Bound<'py, PyBytes>> {
        let contents = self.0.contents();
        PyBytes::new_with(py, contents.file_size(), |mut free| {
            job.run(py, |job| {
                contents.write(job, |piece| {
                    free.split_off_mut(..piece.len()).unwrap_or_default().copy_from_slice(piece);
                    Ok(())
                })
            })
        })
    }

    fn kind(&self) -> &'static str {
        self.0.contents().kind()
    }

    fn description(&self) -> String {
        self.0.contents().description().to_string()
    }

    fn file_size(&self) -> usize {
        self.0.contents().file_size()
    }
}

#[pyclass(frozen, module = "corpuscle._core")]
pub struct ModelFile(pub store::ModelFile);

#[pymethods]
impl ModelFile {
    #[staticmethod]
    fn open(path: PathBuf) -> PyResult<Self> {
        store::ModelFile::open(&path).map(Self).map_err(to_python)
    }

    #[staticmethod]
    fn from_bytes(py: Python<'_>, job: &Job, data: &[u8]) -> PyResult<Self> {
        job.run(py, |job| store::ModelFile::from_bytes(data, job)).map(Self)
    }

    fn verify(&self, py: Python<'_>, job: &Job) -> PyResult<()> {
        job.run(py, |job| self.0.verify(job))
    }

    #[getter]
    fn kind(&self) -> &str {
        self.0.kind()
    }

    #[getter]
    fn checksum(&self) -> &str {
        self.0.checksum()
    }
}

#[pyclass(module = "corpuscle._core")]
pub struct OutputFile(Once<store::OutputFile>);

#[pymethods]
impl OutputFile {
    #[new]
    fn new(py: Python<'_>, path: PathBuf) -> PyResult<Self> {
        py.detach(|| store::OutputFile::create(&path)).map(|file| Self(file.into())).map_err(to_python)
    }

    fn write(&mut self, py: Python<'_>, data: &[u8]) -> PyResult<()> {
        let file = self.0.get()?;
        py.detach(|| file.write(data)).map_err(to_python)
    }

    fn commit(&mut self, py: Python<'_>, job: &Job) -> PyResult<()> {
        let file = self.0.take()?;
        job.run(py, |job| file.commit(job))
    }

    fn discard(&mut self) {
        drop(self.0.take());
    }
}

//! Model files and atomic output.

use std::path::PathBuf;
use std::sync::{Arc, OnceLock};

use corpuscle_core::base::store::{self, Mapping};
use pyo3::inspect::PyStaticExpr;
use pyo3::prelude::*;
use pyo3::pyclass::boolean_struct::True;
use pyo3::types::PyBytes;
use pyo3::{PyClass, type_hint_identifier};

use crate::consumable::Consumable;
use crate::error::to_python;
use crate::guard::{check, guarded};
use crate::hints::{Hint, Typed};
use crate::job::Job;
use crate::memory::bytes_of;

/// The name of the tool whose binary model files start with `head`, which may be Corpuscle.
#[pyfunction]
pub fn model_writer(head: &[u8]) -> Option<&'static str> {
    store::Tool::of(head).map(store::Tool::name).or(store::is_model(head).then_some("Corpuscle"))
}

#[pyfunction]
pub fn is_stream(path: PathBuf) -> bool {
    store::is_stream(&path)
}

/// The accounts that may read a file, besides its owner.
pub type Readers = Typed<ReadersFields>;

#[derive(FromPyObject)]
pub struct ReadersFields {
    everyone: bool,
    group: Option<u32>,
}

impl Hint for ReadersFields {
    const HINT: PyStaticExpr = type_hint_identifier!("corpuscle.io.ledger", "Readers");
}

impl ReadersFields {
    pub fn to_core(&self) -> store::Readers {
        store::Readers { everyone: self.everyone, group: self.group }
    }
}

/// [`guarded`], for a method of a model that reads its arrays without a [`Job`].
#[inline]
pub fn querying<'a, M: PyClass<Frozen = True> + Sync, T>(
    model: &'a Bound<'_, M>,
    call: impl FnOnce(&'a M) -> PyResult<T>,
) -> PyResult<T> {
    guarded(model.as_any().cast::<Stored>()?.get().mappings(), || call(model.get()))
}

/// The base of every trained model.
#[pyclass(frozen, subclass, module = "corpuscle._core")]
pub struct Stored {
    model: Arc<dyn store::Stored>,
    mappings: OnceLock<Vec<Arc<Mapping>>>,
}

impl Stored {
    pub fn new(model: Arc<dyn store::Stored>) -> Self {
        Self { model, mappings: OnceLock::new() }
    }

    /// The mapped files that the model reads from.
    #[inline]
    fn mappings(&self) -> &[Arc<Mapping>] {
        self.mappings.get_or_init(|| self.model.contents().mappings())
    }

    /// `model` as an object of the class that `subclass` constructs.
    pub fn wrap<M: store::Stored + 'static, T: PyClass<BaseType = Self>>(
        py: Python<'_>,
        model: M,
        subclass: fn(Arc<M>) -> T,
    ) -> PyResult<Py<T>> {
        Self::share(py, Arc::new(model), subclass)
    }

    /// The same for a model that is part of another.
    pub fn share<M: store::Stored + 'static, T: PyClass<BaseType = Self>>(
        py: Python<'_>,
        model: Arc<M>,
        subclass: fn(Arc<M>) -> T,
    ) -> PyResult<Py<T>> {
        Py::new(py, PyClassInitializer::from(Self::new(model.clone())).add_subclass(subclass(model)))
    }
}

#[pymethods]
impl Stored {
    fn check(&self) -> PyResult<()> {
        check(self.mappings())
    }

    /// From now on each call of `job` fails if the file of this model has been overwritten.
    fn check_during(&self, job: &Job) {
        job.watch(self.mappings());
    }

    fn save(&self, py: Python<'_>, job: &Job, path: PathBuf, readers: Readers) -> PyResult<()> {
        job.run(py, |job| self.model.contents().save(&path, readers.to_core(), job))
    }

    fn to_bytes<'py>(&self, py: Python<'py>, job: &Job) -> PyResult<Bound<'py, PyBytes>> {
        let contents = self.model.contents();
        PyBytes::new_with(py, contents.file_size(), |mut free| {
            job.run(py, |job| {
                contents.write(job, |piece| {
                    free.split_off_mut(..piece.len()).unwrap_or_default().copy_from_slice(piece);
                    Ok(())
                })
            })
        })
    }

    /// The model's file in pieces, which are empty after the last.
    fn file_piece<'py>(&self, py: Python<'py>, job: &Job, index: usize) -> PyResult<Bound<'py, PyBytes>> {
        bytes_of(py, &job.run(py, |job| self.model.contents().piece(index, job))?)
    }

    /// The checksum that the model's file would have.
    fn checksum(&self, py: Python<'_>, job: &Job) -> PyResult<String> {
        job.run(py, |job| self.model.contents().checksum(job))
    }

    fn kind(&self) -> &'static str {
        self.model.contents().kind()
    }

    fn description(&self) -> String {
        self.model.contents().description().to_string()
    }

    fn file_size(&self) -> usize {
        self.model.contents().file_size()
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
pub struct OutputFile(Consumable<store::OutputFile>);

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

    fn commit(&mut self, py: Python<'_>, job: &Job, readers: Readers) -> PyResult<()> {
        let file = self.0.take()?;
        job.run(py, |job| file.commit(readers.to_core(), job))
    }

    fn discard(&mut self) {
        drop(self.0.take());
    }
}

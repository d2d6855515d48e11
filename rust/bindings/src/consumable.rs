//! A value that a Python object holds until a call consumes it.

use pyo3::exceptions::PyValueError;
use pyo3::prelude::*;

pub struct Consumable<T>(Option<T>);

impl<T> From<T> for Consumable<T> {
    fn from(value: T) -> Self {
        Self(Some(value))
    }
}

impl<T> Consumable<T> {
    pub fn get(&mut self) -> PyResult<&mut T> {
        self.0.as_mut().ok_or_else(finished)
    }

    pub fn take(&mut self) -> PyResult<T> {
        self.0.take().ok_or_else(finished)
    }
}

fn finished() -> PyErr {
    PyValueError::new_err("already finished")
}

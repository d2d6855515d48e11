//! The core's errors as the exceptions of `corpuscle.errors`.

use std::io::ErrorKind;

use corpuscle_core::Error;
use pyo3::exceptions::{PyKeyboardInterrupt, PyMemoryError};
use pyo3::prelude::*;
use pyo3::{PyErr, import_exception};

use crate::memory::OUT_OF_MEMORY;

import_exception!(corpuscle.errors, InputError);
import_exception!(corpuscle.errors, RowError);
import_exception!(corpuscle.errors, ModelError);
import_exception!(corpuscle.errors, OptionError);
import_exception!(corpuscle.errors, FileError);
import_exception!(corpuscle.errors, MissingFileError);

pub fn to_python(error: Error) -> PyErr {
    let message = error.to_string();
    match error {
        Error::Input(_) => InputError::new_err(message),
        Error::Row(row, cause) => RowError::new_err((row, cause)),
        Error::Model(_) => ModelError::new_err(message),
        Error::Option(_) => OptionError::new_err(message),
        Error::System { context, source } => match source.kind() {
            ErrorKind::OutOfMemory => PyMemoryError::new_err(format!("{context}: {OUT_OF_MEMORY}")),
            ErrorKind::NotFound => MissingFileError::new_err(message),
            ErrorKind::BrokenPipe => source.into(),
            _ => FileError::new_err(message),
        },
        Error::Foreign(error) => {
            error.downcast().map_or_else(|_| InputError::new_err(message), |raised| *raised)
        }
        Error::Interrupted => PyKeyboardInterrupt::new_err(()),
    }
}

/// The start of an object's `repr`, for a message.
pub fn short_repr(object: &Bound<'_, PyAny>) -> PyResult<String> {
    Ok(object.repr()?.to_string().chars().take(60).collect())
}

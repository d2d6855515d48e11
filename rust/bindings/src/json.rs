//! Options travel as JSON, so that a binding need not list them.

use corpuscle_core::base::options::{bad_option, parse};
use pyo3::prelude::*;
use serde::Serialize;
use serde::de::DeserializeOwned;

use crate::error::to_python;

/// The options that `json` states. An option that `T` lacks is an `OptionError`.
pub fn options<T: Serialize + DeserializeOwned>(json: &str) -> PyResult<T> {
    parse(json).map_err(to_python)
}

/// The variant of an enum that has this `name`.
pub fn choice<T: DeserializeOwned>(name: &str) -> PyResult<T> {
    T::deserialize(&serde_json::Value::from(name)).map_err(|error| to_python(bad_option(error)))
}

/// Reads data, which may be long and has no options to check.
pub fn from_json<T: DeserializeOwned>(json: &str) -> PyResult<T> {
    serde_json::from_str(json).map_err(|error| to_python(bad_option(error)))
}

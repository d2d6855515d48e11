//! Turns two failures that would end the process into exceptions: a mapped model file that was overwritten,
//! and memory that ran out.

use std::panic::{AssertUnwindSafe, catch_unwind};
use std::sync::Arc;

use corpuscle_core::base::store::Mapping;
use pyo3::prelude::*;

use crate::error::to_python;
use crate::memory::memory_error;

/// What `call` gives, unless one of the mapped files that it reads was overwritten, or memory ran out.
#[inline]
pub fn guarded<T>(mappings: &[Arc<Mapping>], call: impl FnOnce() -> PyResult<T>) -> PyResult<T> {
    check(mappings)?;
    let outcome = catch_unwind(AssertUnwindSafe(call));
    check(mappings)?;
    outcome.unwrap_or_else(|payload| Err(memory_error(payload)))
}

/// Fails if one of the mapped files was overwritten.
#[inline]
pub fn check(mappings: &[Arc<Mapping>]) -> PyResult<()> {
    mappings.iter().try_for_each(|mapping| mapping.check()).map_err(to_python)
}

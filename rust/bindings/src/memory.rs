//! Running out of memory, which Rust answers by ending the process.
//!
//! Here a failed allocation unwinds instead, as a panic does, so the work's memory is freed and the caller
//! gets a `MemoryError`. The standard library allows that in a hook that is not stable yet:
//! `.cargo/config.toml` lets this crate set it, and `build.rs` checks that it is there.

use std::any::Any;
use std::sync::{Mutex, PoisonError};

use pyo3::exceptions::PyMemoryError;
use pyo3::prelude::*;
use pyo3::types::PyBytes;

/// The message of the error, and the payload of the unwinding.
pub const OUT_OF_MEMORY: &str = "out of memory; allow the process more, or use less text or fewer threads. \
                                 Training that takes a budget of memory uses the disk past that size";

/// Unwinding allocates a little, so each thread that fails first frees one of these blocks.
static RESERVE: Mutex<Vec<Vec<u8>>> = Mutex::new(Vec::new());
const BLOCKS: usize = 64;
const BLOCK_BYTES: usize = 32 << 10;

/// What PyO3 panics with when Python cannot allocate an object. The package turns it into a `MemoryError`.
const NO_OBJECT: &str = "PyObject pointer is null";

/// Sets the hooks.
pub fn raise_when_exhausted() {
    refill_reserve();
    let report = std::panic::take_hook();
    std::panic::set_hook(Box::new(move |panic| {
        // A backtrace would need memory too.
        if panic.payload().downcast_ref() != Some(&NO_OBJECT) {
            report(panic);
        }
    }));
    #[cfg(alloc_error_hook)]
    std::alloc::set_alloc_error_hook(|_| {
        let block = RESERVE.lock().unwrap_or_else(PoisonError::into_inner).pop();
        if block.is_some() {
            drop(block);
            std::panic::resume_unwind(Box::new(OUT_OF_MEMORY));
        }
    });
}

/// Makes ready for the next failure, as far as memory allows.
pub fn refill_reserve() {
    let mut reserve = RESERVE.lock().unwrap_or_else(PoisonError::into_inner);
    while reserve.len() < BLOCKS {
        let mut block = Vec::new();
        if block.try_reserve_exact(BLOCK_BYTES).and_then(|()| reserve.try_reserve(1)).is_err() {
            break;
        }
        reserve.push(block);
    }
}

/// The error for an unwinding that the hook started. Any other panic goes on unwinding.
pub fn memory_error(payload: Box<dyn Any + Send>) -> PyErr {
    if payload.downcast_ref() != Some(&OUT_OF_MEMORY) {
        std::panic::resume_unwind(payload);
    }
    refill_reserve();
    PyMemoryError::new_err(OUT_OF_MEMORY)
}

/// [`PyBytes::new`], which fails instead of panicking.
pub fn bytes_of<'py>(py: Python<'py>, data: &[u8]) -> PyResult<Bound<'py, PyBytes>> {
    PyBytes::new_with(py, data.len(), |free| {
        free.copy_from_slice(data);
        Ok(())
    })
}

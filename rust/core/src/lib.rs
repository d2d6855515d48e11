//! The algorithms of Corpuscle. This crate knows nothing of Python.
//!
//! Each layer uses only those below it:
//!
//! | Layer | Holds |
//! |---|---|
//! | [`tasks`] | What a user trains and runs, a module for each |
//! | [`learn`] | The methods that several tasks use |
//! | [`formats`] | Other tools' formats, between bytes and plain records |
//! | [`text`] | Tokenisers, vocabularies, corpora of ids and feature templates |
//! | [`base`] | Errors, jobs and threads, arrays and the model file |
//!
//! Everywhere, the same input and seed give the same bytes at any thread count and memory budget.

#[cfg(target_endian = "big")]
compile_error!("model files are little-endian and used in place");

pub mod base;
pub mod formats;
pub mod learn;
pub mod tasks;
#[cfg(test)]
mod testing;
pub mod text;

pub use base::error::{Error, Result};

//! The algorithms of Corpuscle. This crate knows nothing of Python.
//!
//! [`run`], [`store`] and [`text`] are shared by every task; each other module is one task.
//! Everywhere, the same input and seed give the same bytes at any thread count and memory budget.

#[cfg(target_endian = "big")]
compile_error!("model files are little-endian and used in place");

mod error;
pub mod lm;
pub mod run;
pub mod store;
#[cfg(test)]
mod testing;
pub mod text;

pub use error::{Error, Result};

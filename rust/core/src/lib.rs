//! The algorithms of Corpuscle. This crate knows nothing of Python.
//!
//! [`run`], [`store`], [`text`], [`sparse`], [`optim`] and [`lattice`] are shared by the tasks.
//! [`classify`] stands on [`maxent`] and [`rules`], [`lm`] on [`cluster`], and [`convert`] on [`lm`].
//! Everywhere, the same input and seed give the same bytes at any thread count and memory budget.

#[cfg(target_endian = "big")]
compile_error!("model files are little-endian and used in place");

pub mod classify;
pub mod cluster;
pub mod convert;
mod error;
pub mod lattice;
pub mod lm;
pub mod maxent;
pub mod optim;
pub mod rules;
pub mod run;
pub mod sparse;
pub mod store;
#[cfg(test)]
mod testing;
pub mod text;

pub use error::{Error, Result};

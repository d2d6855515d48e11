//! The algorithms of Corpuscle. This crate knows nothing of Python.
//!
//! [`run`], [`store`], [`text`], [`ragged`], [`sparse`], [`optim`] and [`lattice`] are shared by the tasks.
//! [`classify`] stands on [`maxent`] and [`rules`], [`tag`] on [`crf`], [`lm`] and [`parse`] on [`cluster`] and
//! [`tag`], [`convert`], [`rescore`] and [`decipher`] on [`lm`], [`segment`] on [`crf`] and [`lm`], [`edit`] on
//! those and [`cluster`], [`translate`] on [`align`], [`cluster`] and [`lm`], and [`trends`] on [`segment`].
//! Everywhere, the same input and seed give the same bytes at any thread count and memory budget.

#[cfg(target_endian = "big")]
compile_error!("model files are little-endian and used in place");

pub mod align;
pub mod classify;
pub mod cluster;
pub mod convert;
pub mod crf;
pub mod decipher;
pub mod edit;
mod error;
pub mod lattice;
pub mod lm;
pub mod maxent;
pub mod optim;
pub mod parse;
pub mod ragged;
pub mod rescore;
pub mod rules;
pub mod run;
pub mod segment;
pub mod sparse;
pub mod store;
pub mod tag;
#[cfg(test)]
mod testing;
pub mod text;
pub mod translate;
pub mod trends;

pub use error::{Error, Result};

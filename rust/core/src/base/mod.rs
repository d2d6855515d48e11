//! What every other layer stands on. Nothing here knows of text or of any model.

pub mod error;
pub mod options;
pub mod ragged;
pub mod runtime;
pub mod sparse;
pub mod store;

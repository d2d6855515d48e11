//! The model file: one safetensors container for every kind of model, used in place once mapped.
//!
//! `docs/model-files.md` describes the format.

mod array;
mod header;
mod output;
mod read;
mod write;

pub use array::{Array, Element};
pub use header::{FORMAT_VERSION, is_model};
pub use output::{OutputFile, is_stream};
pub use read::ModelFile;
pub use write::{Contents, Stored};

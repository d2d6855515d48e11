//! The model file: one safetensors container for every kind of model, used in place once mapped.
//!
//! `docs/model-files.md` describes the format.

mod array;
mod foreign;
mod header;
mod mapping;
mod migrate;
mod output;
mod read;
mod readers;
mod write;

pub use array::{Array, Element};
pub use foreign::Tool;
pub use header::{FORMAT_VERSION, is_model};
pub use mapping::Mapping;
pub(crate) use migrate::{name_first_tokenizer, omit_first_tokenizer};
pub use output::{OutputFile, is_stream};
pub use read::ModelFile;
pub use readers::Readers;
pub use write::{Contents, Stored};

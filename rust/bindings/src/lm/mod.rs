//! Language models.

mod arpa;
mod ngram;
mod scorer;
mod train;

pub use arpa::{ArpaReader, ArpaWriter};
pub use ngram::{Ngram, State};
pub use scorer::Scorer;
pub use train::{Trainer, ngram_defaults};

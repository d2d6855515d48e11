//! Taggers.

mod input;
mod tagger;

pub use input::Sequences;
pub use tagger::{Tagger, TaggerTrainer, TrainingLog, find_chunks};

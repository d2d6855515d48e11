//! Classifiers and the confusable-word checker.

mod classifier;
mod confusables;
mod fasttext;
mod input;

pub use classifier::Classifier;
pub use confusables::{Confusables, ConfusablesTrainer};
pub use fasttext::FastText;
pub use input::encode_dicts;

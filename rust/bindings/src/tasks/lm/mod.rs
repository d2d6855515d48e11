//! Language models.

mod arpa;
mod factored;
mod mixture;
mod model;
mod ngram;
mod ngram_trie;
mod scorer;
mod sentence;
mod sharded;
mod train;

pub use arpa::{ArpaReader, ArpaWriter};
pub use factored::Texts;
pub use mixture::Mixture;
pub use model::{LanguageModel, State};
pub use ngram::Ngram;
pub use ngram_trie::NgramTrie;
pub use scorer::Scorer;
pub use sentence::Sentence;
pub use sharded::{Assembly, Plan, count_words, sum_word_counts};
pub use train::Trainer;

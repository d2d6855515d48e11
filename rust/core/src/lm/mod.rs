//! Language models. Scores are log10, as in ARPA files.
//!
//! Text, counts and ARPA files all become a sorted trie, from which a layout for queries is built.
//! Either layout gives the trie back, for exporting, sampling and converting.

mod arpa;
mod compact;
mod fast;
mod layout;
mod model;
mod ngram;
mod report;
mod sample;
mod score;
mod train;
mod trie;

pub use arpa::{ArpaReader, ArpaWriter};
pub use layout::NgramState;
pub use model::{BREAK, Batch, LanguageModel, Score, Scorer};
pub use ngram::{Description, Ngram, Recipe, Storage};
pub use report::Report;
pub use sample::Sampler;
pub use score::{Reading, ScoredLine, Totals, WordScore, next_words, score_each, score_lines};
pub use train::{Smoothing, TrainOptions, Trainer};

/// The length of the longest n-grams that a model can have.
pub const MAX_ORDER: usize = 20;

/// What ARPA files write for the logarithm of zero.
const NEVER: f32 = -99.0;

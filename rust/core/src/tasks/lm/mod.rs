//! Language models: back-off n-gram models, class and maximum-entropy models, mixtures and whole-sentence models.
//!
//! All implement the traits of [`crate::learn::language_model`]. Scores are log10, as in ARPA files.
//!
//! Text, counts and ARPA files all become a sorted `trie`, from which a `layout` for queries is built, either
//! `fast` or `compact`. Both layouts give the trie back, for exporting, sampling and converting.
//! A `kenlm` file is a third layout, which is only ever read.
//! Pruning works on `layers`, a form of the trie with links between the orders, which the factors of
//! class and maximum-entropy models are trained in too.

mod arpa;
mod compact;
mod factored;
mod fast;
mod kenlm;
mod layers;
mod layout;
mod load;
mod mixture;
mod ngram;
mod ngram_trie;
mod preprocessing;
mod prune;
mod rank;
mod report;
mod sample;
mod sampler;
mod score;
mod sentence;
mod spelling;
mod train;
mod trie;
mod vocabulary_budget;

pub use arpa::{ArpaReader, ArpaWriter};
pub use factored::{ClassOptions, Factored, Form, MaxentLmOptions, Texts};
pub use load::{read_model, read_scorer};
pub use mixture::Mixture;
pub use ngram::{Description, Ngram, Storage, TrainingInfo};
pub use ngram_trie::NgramTrie;
pub use preprocessing::{check_text_options, lacks_its_pieces};
pub use prune::Target;
pub use rank::Ranker;
pub use report::Report;
pub use sample::sample;
pub use score::{ScoredLine, ScoringOptions, Totals, WordScore, next_words, score_each, score_lines};
pub use sentence::{
    Discrepancy, FeatureFunction, FeatureKind, SamplingMethod, SentenceModel, SentenceModelParts,
    SentenceOptions,
};
pub use spelling::Spelling;
pub use train::{NgramOptions, Smoothing, Trainer, sharded};

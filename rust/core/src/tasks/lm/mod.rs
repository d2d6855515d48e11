//! Language models. Scores are log10, as in ARPA files.
//!
//! Text, counts and ARPA files all become a sorted trie, from which a layout for queries is built.
//! Either layout gives the trie back, for exporting, sampling and converting.
//! Pruning works on `layers`, a form of the trie with links between the orders, which the factors of
//! class and maximum-entropy models are trained in too.

mod arpa;
mod compact;
mod draw;
mod factored;
mod fast;
mod layered;
mod layers;
mod layout;
mod memo;
mod mixture;
mod model;
mod ngram;
mod prune;
mod rank;
mod report;
mod sample;
mod score;
mod sentence;
mod spelling;
mod train;
mod trie;

pub use arpa::{ArpaReader, ArpaWriter};
pub use factored::{ClassOptions, Factored, Form, MaxentLmOptions, Texts};
pub use memo::{FLOOR, Memo, StateId};
pub use mixture::Mixture;
pub use model::{BREAK, Batch, LanguageModel, Score, Scorer, State, read_model, read_scorer};
pub use ngram::{Description, Ngram, Recipe, Storage};
pub use prune::Target;
pub use rank::Ranker;
pub use report::Report;
pub use sample::{SampleRequest, sample};
pub use score::{Reading, ScoredLine, Totals, WordScore, next_words, score_each, score_lines};
pub use sentence::{Discrepancy, Function, Kind, Method, Parts, SentenceModel, SentenceOptions};
pub use spelling::Spelling;
pub use train::{NgramOptions, Smoothing, Trainer, sharded};

/// The length of the longest n-grams that a model can have.
pub const MAX_ORDER: usize = 20;

/// What ARPA files write for the logarithm of zero.
const NEVER: f32 = -99.0;

pub(crate) fn check_order(order: usize) -> crate::Result<()> {
    crate::base::error::within("order", order, 1, MAX_ORDER)
}

//! From lines of text to word ids: tokenisers, vocabularies and corpora.

mod block;
pub mod calendar;
mod chunks;
mod collector;
mod column;
mod corpus;
mod dated;
mod diff;
pub mod features;
mod interner;
mod lexicon;
mod number;
mod parallel;
pub mod preprocess;
pub mod running;
pub(crate) mod sentence_ends;
mod spaces;
pub(crate) mod surface;
mod table;
mod tokenize;
mod tokens;
pub(crate) mod trie;
pub(crate) mod typography;
pub(crate) mod verbatim;
mod vocabulary;
mod word_counts;
pub(crate) mod words;

pub(crate) use block::pieces;
pub use block::{
    Block, Lines, MalformedLines, as_text, count_lines, has_byte_order_mark, line_end, piece_end,
    select_lines, split_spaces, valid_utf8_prefix,
};
pub use chunks::Chunks;
pub(crate) use collector::no_text;
pub use collector::{Collector, WordOptions};
pub use column::Column;
pub use corpus::{Corpus, frequencies, sentences_of, warn_if_seen};
pub use dated::{Dated, Readings, day_part};
pub use diff::{Op, diff};
pub use interner::Interner;
pub use lexicon::Lexicon;
pub use number::push_number;
pub use parallel::{Bitext, Side, read_pairs, split_sides, usable_pairs};
pub use tokenize::{Edges, Meaning, TextOptions, Tokenize, TokenizerVersion};
pub use tokens::{Row, Tokens};
pub use vocabulary::Vocabulary;
pub use word_counts::WordCounts;
pub use words::is_unspaced;

/// A word's index in a [`Vocabulary`].
pub type WordId = u32;

/// `<unk>`, which stands for every word outside the vocabulary.
pub const UNKNOWN: WordId = 0;
/// `<s>`, the start of a sentence.
pub const BEGIN: WordId = 1;
/// `</s>`, the end of a sentence.
pub const END: WordId = 2;
/// How the three words that every vocabulary starts with are written, by id.
pub const MARKERS: [&str; 3] = ["<unk>", "<s>", "</s>"];

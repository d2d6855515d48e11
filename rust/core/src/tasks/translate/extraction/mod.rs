//! Phrase extraction and scoring: from a word-aligned corpus to the phrase pairs of a table.
//!
//! [`phrase_pairs`] enumerates the pairs of one sentence pair, building those with gaps from [`cepts`], and
//! [`orientations`] finds how each lies to its neighbours. [`occurrences`] collects and sorts those of the
//! whole [`aligned_corpus`], and [`scoring`] turns their counts into scores.

mod aligned_corpus;
mod cepts;
mod columns;
mod occurrences;
mod orientations;
mod phrase_pairs;
mod scoring;

pub use aligned_corpus::{AlignedCorpus, Alignment, AlignmentMatrix, BilingualToken, NULL_WORD};
pub use cepts::factorised_cepts;
pub use columns::{COLUMNS, PROBABILITY_GIVEN, RARITY};
pub use phrase_pairs::{extract_pairs, phrase_at, phrase_hash};
pub use scoring::score_phrase_pairs;

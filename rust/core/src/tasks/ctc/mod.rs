//! Prefix beam search over the output of a recogniser that was trained with connectionist temporal
//! classification (Graves et al. 2006), under a language model (Hannun et al. 2014).
//!
//! The recogniser gives each frame a distribution over its labels. An *alignment* has a label for each frame,
//! and spells a text once its repeats are merged and its blanks dropped. The search looks for the text with
//! the highest
//!
//! ```text
//! ln sum over its alignments of prod over frames p(label | frame)  +  language score
//! ```
//!
//! | Module | Does |
//! |---|---|
//! | `alphabet` | Says what each label writes |
//! | `frames` | Turns a row of logits into the few labels that are worth trying |
//! | `matching` | Relates labels to the language model's tokens, in spite of case and punctuation |
//! | `look_ahead` | Knows how likely the words are that begin with a prefix |
//! | `hot_words` | Finds the user's phrases in a growing text |
//! | `fusion` | Computes the language score, a label at a time |
//! | `search`, `beam`, `history` | Keep the best hypotheses from frame to frame, and how they came about |
//! | `transcript` | Reads words, frames and confidences off a hypothesis |
//! | `errors`, `tune` | Count errors, and find the weights that give the fewest |

mod alphabet;
mod beam;
mod decoder;
mod errors;
mod frames;
mod fusion;
mod history;
mod hot_words;
mod look_ahead;
mod matching;
mod options;
mod search;
mod searcher;
#[cfg(test)]
mod tests;
mod transcript;
mod tune;

pub use decoder::Decoder;
pub use errors::Errors;
pub use frames::Logits;
pub use options::{CtcOptions, SearchOptions, Weights};
pub use search::Search;
pub use searcher::Searcher;
pub use transcript::{Transcript, Word};

//! ARPA, the text format of back-off n-gram models.
//!
//! After any preamble, a file has a header with the number of n-grams of each order, and then a section for each
//! order. An entry is a line with a log10 probability, the words, and perhaps a log10 back-off.
//!
//! ```
//! use corpuscle_core::formats::arpa::{self, Reader};
//! use corpuscle_core::text::{Block, Tokens};
//!
//! let file = "\\data\\\nngram 1=2\n\n\\1-grams:\n-0.5 cat -0.25\n-1 dog\n\n\\end\\\n";
//! let mut reader = Reader::new("pets.arpa".into(), 5);
//! let mut entries = Vec::new();
//! reader.read(&Block::new(file), |section| {
//!     let before = entries.len();
//!     Tokens::default().split_rows(section.text, |row| {
//!         let arpa::Entry { words, log_prob, backoff } = section.parse_entry(row)?;
//!         entries.push((row.field(words.start).to_owned(), log_prob, backoff));
//!         Ok(words)
//!     })?;
//!     Ok(entries.len() - before)
//! })?;
//! assert_eq!(reader.finish(|warning| panic!("{warning}"))?.order, 1);
//! assert_eq!(entries, [("cat".into(), -0.5, -0.25), ("dog".into(), -1.0, 0.0)]);
//! # Ok::<(), corpuscle_core::Error>(())
//! ```

mod read;
mod write;

pub use read::{Entry, Header, Reader, Section};
pub use write::{EntryWriter, write_end, write_header, write_section_heading};

/// What ARPA files write for the logarithm of zero.
pub const LOG_ZERO: f32 = -99.0;

/// Starts a comment before `\data\` that holds text options as JSON, unless they are the defaults.
const OPTIONS_COMMENT: &str = "# corpuscle:";

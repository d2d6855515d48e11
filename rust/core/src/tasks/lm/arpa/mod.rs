//! Converts between n-gram models and ARPA files, whose syntax is in [`crate::formats::arpa`].

mod complete;
mod read;
mod write;

pub(super) use complete::{backoff_trie, to_value};
pub use read::ArpaReader;
pub use write::ArpaWriter;

//! Converts between n-gram models and ARPA files, whose syntax is in [`crate::formats::arpa`].

mod complete;
mod read;
mod write;

pub use read::ArpaReader;
pub use write::ArpaWriter;

//! ARPA, the text format of back-off models.

mod complete;
mod read;
mod write;

pub use read::ArpaReader;
pub use write::ArpaWriter;

/// Starts a comment before `\data\` that holds text options as JSON, unless they are the defaults.
const OPTIONS_COMMENT: &str = "# corpuscle:";

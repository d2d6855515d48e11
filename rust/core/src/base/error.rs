//! What can go wrong. A message names the cause and, where there is one, the way out.

use std::io;
use std::path::Path;

/// Any failure of the core.
#[derive(Debug, thiserror::Error)]
pub enum Error {
    /// The data cannot be used.
    #[error("{0}")]
    Input(String),
    /// One instance of a list, counted from 0, cannot be used.
    #[error("row {0}: {1}")]
    Row(usize, String),
    /// A model file is cut, damaged, foreign or too new.
    #[error("{0}")]
    Model(String),
    /// An option is out of range or contradicts another.
    #[error("{0}")]
    Option(String),
    /// The system refused a file or memory.
    #[error("{context}: {}", plain(source))]
    System {
        /// What was being done, and to which file.
        context: String,
        /// The system's answer.
        source: io::Error,
    },
    /// A function of the caller's failed.
    #[error("{0}")]
    Foreign(Box<dyn std::error::Error + Send + Sync>),
    /// The job was cancelled.
    #[error("interrupted")]
    Interrupted,
}

/// A result whose error is [`Error`].
pub type Result<T> = std::result::Result<T, Error>;

impl Error {
    /// Wraps a system error met while doing `action` to `path`.
    pub(crate) fn file(path: &Path, action: &str, source: io::Error) -> Self {
        Self::System { context: format!("{}: cannot {action}", path.display()), source }
    }

    /// A model whose arrays contradict each other.
    pub(crate) fn damaged(detail: impl std::fmt::Display) -> Self {
        Self::Model(format!("the model is damaged ({detail}); copy or train it again"))
    }
}

/// The system's message without its error number.
fn plain(error: &io::Error) -> String {
    let message = error.to_string();
    message.split(" (os error").next().unwrap_or_default().to_owned()
}

/// The Unicode noncharacters between which a message holds the name of an option. Python and the command
/// line spell options differently, so each takes the name out and writes it its own way.
pub const OPTION_MARKS: [char; 2] = ['\u{FDD0}', '\u{FDD1}'];

/// Names an option inside an error or a warning: `min_count` in Python, `--min-count` in a command.
///
/// ```
/// use corpuscle_core::base::error::option;
///
/// let message = format!("too many n-grams; raise {}", option("min_count"));
/// assert!(message.contains("min_count"));
/// ```
pub fn option(name: &str) -> String {
    let [open, close] = OPTION_MARKS;
    format!("{open}{name}{close}")
}

/// Names an option with a value: `errors="skip"` in Python, `--errors skip` in a command. A flag's value
/// is `true` or `false`.
pub fn option_set(name: &str, value: impl Into<serde_json::Value>) -> String {
    option(&format!("{name}={}", value.into()))
}

/// Fails with this message about the options, unless the condition `holds`.
pub fn require(holds: bool, message: &str) -> Result<()> {
    if holds { Ok(()) } else { Err(Error::Option(message.into())) }
}

/// Fails unless the condition `holds` for the option `name`, which `must` be so: "be 0 or more".
pub fn require_option(holds: bool, name: &str, must: &str) -> Result<()> {
    if holds { Ok(()) } else { Err(Error::Option(format!("{} must {must}", option(name)))) }
}

/// Fails unless the option with this name is from `least` to `most`.
pub fn within(name: &str, value: usize, least: usize, most: usize) -> Result<()> {
    let is_within = (least..=most).contains(&value);
    require_option(is_within, name, &format!("be from {least} to {most}, not {value}"))
}

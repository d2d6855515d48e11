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

/// Fails with this message about the options, unless the condition `holds`.
pub fn require(holds: bool, message: &str) -> Result<()> {
    if holds { Ok(()) } else { Err(Error::Option(message.into())) }
}

/// Fails unless the option with this name is from `least` to `most`.
pub fn within(name: &str, value: usize, least: usize, most: usize) -> Result<()> {
    if (least..=most).contains(&value) {
        Ok(())
    } else {
        Err(Error::Option(format!("{name} must be from {least} to {most}, not {value}")))
    }
}

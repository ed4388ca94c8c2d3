//! Defines how a command fails, and the message and exit code that each kind of failure gets.

use std::error::Error;
use std::path::PathBuf;

use crate::base::quoting::printable;
use crate::base::text::TextError;
use crate::config::Diagnostics;

// This must not implement `Error`, or the `From` below would overlap with `From<T> for T`.
pub enum Failure {
    /// The configuration file is invalid.
    Configuration(Diagnostics),
    /// The command was called wrongly.
    Usage(Box<dyn Error>),
    /// The command was called correctly, but could not do its work.
    Operation(Box<dyn Error>),
}

impl Failure {
    pub fn usage(error: impl Into<Box<dyn Error>>) -> Self {
        Self::Usage(error.into())
    }

    pub fn exit_code(&self) -> u8 {
        match self {
            Self::Operation(_) => 1,
            Self::Configuration(_) | Self::Usage(_) => 2,
        }
    }

    /// Renders the text for standard error. Control characters are escaped, because a message may
    /// quote a user or another server.
    pub fn render(&self) -> String {
        match self {
            Self::Configuration(diagnostics) => diagnostics.to_string(),
            Self::Usage(error) | Self::Operation(error) => {
                let lines: Vec<_> = error.to_string().lines().map(printable).collect();
                format!("error: {}\n", lines.join("\n"))
            }
        }
    }
}

/// An error that is passed on with `?` is a failed operation. Use [`Failure::usage`] for the others.
impl<E: Error + 'static> From<E> for Failure {
    fn from(error: E) -> Self {
        Self::Operation(Box::new(error))
    }
}

/// A file that was named on the command line cannot be read.
#[derive(Debug, thiserror::Error)]
#[error("cannot read {path}: {source}; {}", .source.help())]
pub struct UnreadableFile {
    pub path: PathBuf,
    pub source: TextError,
}

//! Defines the errors of `doorward inspect`.

use std::fmt::Display;
use std::path::{Path, PathBuf};

use crate::base::quoting::printable;
use crate::config::pem;

#[derive(Debug, thiserror::Error)]
pub enum InspectError {
    #[error("{path} holds no certificate; {}", pem::CERTIFICATE_HELP)]
    NoCertificate { path: PathBuf },
    #[error("{path} holds no private key; {}", pem::KEY_HELP)]
    NoPrivateKey { path: PathBuf },
    #[error("{path}: it is neither XML nor base64")]
    UnknownEncoding { path: PathBuf },
    /// The SAML code rejected the file's content, and `reason` is its message.
    #[error("{path}: {reason}")]
    Rejected { path: PathBuf, reason: String },
}

impl InspectError {
    /// Escapes line breaks in `reason`, which may quote the document.
    pub fn rejected(path: &Path, reason: impl Display) -> Self {
        Self::Rejected {
            path: path.into(),
            reason: printable(&reason.to_string()),
        }
    }
}

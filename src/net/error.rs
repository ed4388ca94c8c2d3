//! The reasons for which a call to another service gives no usable answer.
//!
//! Each message names the URL, and none quotes the response's body.

use std::fmt;
use std::time::Duration;

use http::StatusCode;

use crate::base::quoting::quoted;

#[derive(Clone, Debug, thiserror::Error)]
pub enum CallError {
    /// The service did not answer, or is failing or busy. Trying again later may work.
    #[error(transparent)]
    Unavailable(#[from] Outage),
    /// The service did not accept doorward's credentials.
    #[error("{document} answered {status}")]
    Refused {
        document: Document,
        status: StatusCode,
    },
    #[error("{url} sent more than the limit of {limit} bytes")]
    TooLarge { url: String, limit: usize },
    #[error("{url} cannot be requested: {library_message}")]
    InvalidUrl {
        url: String,
        library_message: String,
    },
    #[error("{document} cannot be requested: {library_message}")]
    InvalidRequest {
        document: Document,
        library_message: String,
    },
    #[error("{document} redirects to {}, which is not followed", quoted(.location))]
    Redirected {
        document: Document,
        location: String,
    },
    #[error("{document} answered {status}")]
    UnexpectedStatus {
        document: Document,
        status: StatusCode,
    },
    /// This quotes the parser, whose message names only the field. Its other messages may quote the
    /// body, so `UnexpectedJson` gives only a position.
    #[error("{document} is incomplete: {parser_message}")]
    MissingField {
        document: Document,
        parser_message: String,
    },
    #[error("{document} is not the JSON expected, at line {line} column {column}")]
    UnexpectedJson {
        document: Document,
        line: usize,
        column: usize,
    },
}

/// How a service failed to answer.
#[derive(Clone, Debug, thiserror::Error)]
pub enum Outage {
    #[error("{url}: {library_message}")]
    Connection {
        url: String,
        library_message: String,
    },
    /// The server's TLS certificate is from an authority that is not trusted.
    #[error("{url}: {library_message}; for a private CA, set its `ca`")]
    UnknownIssuer {
        url: String,
        library_message: String,
    },
    #[error("{url}: no answer within {timeout:?}")]
    Timeout { url: String, timeout: Duration },
    /// The status is 5xx or 429.
    #[error("{url}: it answered {status}")]
    Status { url: String, status: StatusCode },
}

/// What a call asked for, as an error message names it.
#[derive(Clone, Debug)]
pub struct Document {
    pub(super) name: &'static str,
    pub(super) url: String,
}

impl fmt::Display for Document {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(f, "the {} at {}", self.name, self.url)
    }
}

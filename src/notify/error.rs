//! The ways in which a channel fails: when it is set up, tested or sent a message.
//!
//! A channel is a way to deliver notifications: email, Slack or a webhook. In the messages, "it" is
//! the channel's server.

use std::time::Duration;

use http::StatusCode;
use lettre::transport::smtp;

use crate::base::errors::with_causes;

#[derive(Debug, thiserror::Error)]
pub enum ChannelError {
    #[error("[notify.email] cannot be set up: {0}")]
    Email(smtp::Error),
    #[error(transparent)]
    Tls(#[from] rustls::Error),
}

/// Why the test of the connection to the mail server failed.
#[derive(Debug, thiserror::Error)]
pub enum ProbeError {
    #[error("{}", with_causes(.0))]
    Smtp(smtp::Error),
    #[error("it does not respond")]
    NoAnswer,
}

#[derive(Debug, thiserror::Error)]
pub enum SendError {
    #[error("no answer within {0:?}")]
    Timeout(Duration),
    #[error("{}", with_causes(.0))]
    Smtp(smtp::Error),
    #[error("that is not a valid email address")]
    InvalidRecipient,
    #[error(transparent)]
    InvalidMail(lettre::error::Error),
    #[error("its `url` cannot be used")]
    InvalidUrl,
    /// The status means that the receiver will never accept this message.
    #[error("it answered {0}")]
    Rejected(StatusCode),
    /// The status is any other failure, which a retry may get past.
    #[error("it answered {0}")]
    Unavailable(StatusCode),
    /// Only the HTTP client's message is kept, with the URL taken out, because the URL is a secret.
    #[error("{redacted_message}")]
    CallFailed { redacted_message: String },
}

impl SendError {
    /// Whether a retry cannot help.
    pub fn is_permanent(&self) -> bool {
        match self {
            // Only an unknown mailbox is permanent. Any other refusal, such as of the password or
            // of relaying, can be fixed and so is retried.
            Self::Smtp(error) => error.is_permanent() && error.to_string().contains("5.1.1"),
            Self::InvalidRecipient | Self::InvalidMail(_) | Self::Rejected(_) => true,
            Self::Timeout(_)
            | Self::InvalidUrl
            | Self::Unavailable(_)
            | Self::CallFailed { .. } => false,
        }
    }
}

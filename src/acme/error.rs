//! The ways in which a certificate order fails.

use std::time::Duration;

use instant_acme::{OrderStatus, Problem};

use crate::config::Challenge;
use crate::store::StoreError;

#[derive(Debug, thiserror::Error)]
pub enum OrderError {
    #[error("the order took longer than {0:?}")]
    Timeout(Duration),
    #[error("the `key` of `eab` is not URL-safe base64")]
    InvalidEabKey,
    #[error("the authority does not offer this `challenge`")]
    ChallengeNotOffered,
    #[error("{0}; port 443 of that name must reach `listen`, with its TLS unopened")]
    TlsAlpnChallengeFailed(ValidationError),
    #[error("{0}; port 80 of that name must reach `http_listen`")]
    HttpChallengeFailed(ValidationError),
    #[error("the authority sent a certificate that cannot be used")]
    UnusableCertificate,
    #[error(transparent)]
    Acme(Box<instant_acme::Error>),
    #[error(transparent)]
    Tls(#[from] rustls::Error),
    #[error(transparent)]
    Store(#[from] StoreError),
}

impl OrderError {
    pub fn challenge_failed(challenge: &Challenge, cause: ValidationError) -> Self {
        match challenge {
            Challenge::TlsAlpn => Self::TlsAlpnChallengeFailed(cause),
            Challenge::Http => Self::HttpChallengeFailed(cause),
        }
    }
}

impl From<instant_acme::Error> for OrderError {
    fn from(error: instant_acme::Error) -> Self {
        Self::Acme(Box::new(error))
    }
}

/// Why an order did not become ready after its challenge.
#[derive(Debug, thiserror::Error)]
pub enum ValidationError {
    /// The authority says why its validation request failed.
    #[error("{0}")]
    Rejected(Box<Problem>),
    #[error("the order is {0:?}")]
    NotReady(OrderStatus),
    #[error("{0}")]
    Polling(Box<instant_acme::Error>),
}

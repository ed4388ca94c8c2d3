//! The ways in which a certificate order fails.

use std::time::Duration;

use instant_acme::{OrderStatus, Problem};

use crate::config::Challenge;
use crate::store::StoreError;

#[derive(Debug, thiserror::Error)]
pub enum OrderError {
    #[error("the order took longer than {0:?}")]
    Timeout(Duration),
    #[error(
        "the `key` in `eab` is not URL-safe base64; copy it again from the certificate authority"
    )]
    InvalidEabKey,
    #[error("the certificate authority does not offer this `challenge`; choose another")]
    ChallengeNotOffered,
    #[error(
        "{0}; port 443 of that name must reach `listen`, without a proxy in front terminating TLS"
    )]
    TlsAlpnChallengeFailed(ValidationError),
    #[error("{0}; port 80 of that name must reach `http_listen`")]
    HttpChallengeFailed(ValidationError),
    #[error("the certificate authority sent a certificate that cannot be used")]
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
    #[error("the certificate order is {0:?}")]
    NotReady(OrderStatus),
    #[error("{0}")]
    Polling(Box<instant_acme::Error>),
}

//! The reasons for which a request is not authenticated.

use crate::authn::credential::CredentialKind;
use crate::authn::login::LoginCause;
use crate::authn::session::SessionError;

#[derive(Debug, thiserror::Error)]
pub enum AuthenticationError {
    #[error("the request has no credential")]
    NoCredential,
    #[error(transparent)]
    BadToken(BadToken),
    #[error(transparent)]
    ProviderDown(ProviderError),
    #[error(transparent)]
    Session(#[from] SessionError),
}

#[derive(Debug, thiserror::Error)]
pub enum BadToken {
    #[error("the {} is unknown, expired or revoked", .0.name())]
    Unknown(CredentialKind),
    #[error(transparent)]
    Rejected(ProviderError),
}

/// Why a provider's JWT was not verified.
#[derive(Debug, thiserror::Error)]
#[error("provider `{provider}`: {cause}")]
pub struct ProviderError {
    pub(super) provider: String,
    pub(super) cause: Box<LoginCause>,
}

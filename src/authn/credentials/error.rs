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
    /// A JWT could not be verified, because its provider is unavailable. It may be a good one.
    #[error(transparent)]
    ProviderDown(ProviderError),
    /// It cannot be told whether the credential is still valid.
    #[error(transparent)]
    Session(#[from] SessionError),
}

#[derive(Debug, thiserror::Error)]
pub enum BadToken {
    /// The store has no live session for this secret.
    #[error("the {} is unknown, expired or revoked", .0.name())]
    Unknown(CredentialKind),
    /// A JWT failed one of its checks.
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

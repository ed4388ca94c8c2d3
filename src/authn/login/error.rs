//! Defines how a sign-in, a sign-out or the verification of a token fails.

use super::identity_error::IdentityError;
use super::jwt::JwtError;
use super::oidc::OidcError;
use super::saml::SamlLoginError;
use crate::net::http_client::CallError;
use crate::saml::{EndpointError, SamlError};

/// The variant says whose failure it is, and so which answer the user gets. The cause is for the
/// log.
#[derive(Clone, Debug, thiserror::Error)]
pub enum LoginError {
    /// The provider is down or misconfigured, so trying again later may work.
    #[error("the provider is unavailable: {0}")]
    Unavailable(Box<LoginCause>),
    /// The provider refused the request, or the user cancelled.
    #[error("the provider refused: {0}")]
    Refused(Box<LoginCause>),
    /// A response or a token failed one of doorward's checks.
    #[error("the provider's response was not accepted: {0}")]
    Invalid(Box<LoginCause>),
}

/// What went wrong, whoever is at fault.
#[derive(Clone, Debug, thiserror::Error)]
pub enum LoginCause {
    #[error(transparent)]
    Call(#[from] CallError),
    #[error(transparent)]
    Jwt(#[from] JwtError),
    #[error(transparent)]
    Oidc(#[from] OidcError),
    #[error(transparent)]
    SamlDocument(#[from] SamlError),
    #[error(transparent)]
    SamlEndpoint(#[from] EndpointError),
    #[error(transparent)]
    SamlLogin(#[from] SamlLoginError),
    #[error(transparent)]
    Identity(#[from] IdentityError),
    #[error("{library_message}")]
    InvalidUrl { library_message: String },
    /// A message that may be accepted only once has come again.
    #[error("it was already used")]
    Replayed,
    /// A passthrough provider is a proxy in front of doorward, which signs users in itself.
    #[error("a passthrough provider has no sign-in of its own")]
    NoSignIn,
    #[error("an internal error occurred while it was processed")]
    WorkerPanicked,
}

impl LoginError {
    pub fn unavailable(cause: impl Into<LoginCause>) -> Self {
        Self::Unavailable(Box::new(cause.into()))
    }

    pub fn refused(cause: impl Into<LoginCause>) -> Self {
        Self::Refused(Box::new(cause.into()))
    }

    pub fn invalid(cause: impl Into<LoginCause>) -> Self {
        Self::Invalid(Box::new(cause.into()))
    }

    pub fn into_cause(self) -> LoginCause {
        let (Self::Unavailable(cause) | Self::Refused(cause) | Self::Invalid(cause)) = self;
        *cause
    }

    /// Returns whether a SAML message was refused because no known certificate signed it.
    pub(super) fn is_unknown_signer(&self) -> bool {
        let Self::Invalid(cause) = self else {
            return false;
        };
        matches!(&**cause, LoginCause::SamlDocument(error) if error.is_unknown_signer())
    }
}

impl From<CallError> for LoginError {
    fn from(error: CallError) -> Self {
        match error {
            CallError::Unavailable(_) => Self::unavailable(error),
            CallError::Refused { .. } => Self::refused(error),
            _ => Self::invalid(error),
        }
    }
}

impl From<http::Error> for LoginCause {
    fn from(error: http::Error) -> Self {
        Self::InvalidUrl {
            library_message: error.to_string(),
        }
    }
}

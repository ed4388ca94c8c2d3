//! Why a request was not admitted.

use std::sync::Arc;

use super::refusal::{DenyReason, Refusal};
use super::session_cache::SignedIn;
use crate::authn::credentials::AuthenticationError;
use crate::authn::session::SessionError;
use crate::config::Route;
use crate::keys::KeyError;
use crate::store::StoreError;

pub enum Denial {
    NoSession,
    /// The request names more overriding methods than doorward is willing to decide.
    TooManyMethods,
    /// The text is the cause, for the log.
    BadToken(String),
    /// A token could not be verified. The text is the cause, for the log.
    ProviderDown(String),
    Refused {
        who: SignedIn,
        route: Arc<Route>,
        refusal: Arc<Refusal>,
    },
    Failed(AccessError),
}

#[derive(Debug, thiserror::Error)]
pub enum AccessError {
    #[error(transparent)]
    Session(#[from] SessionError),
    #[error(transparent)]
    Store(#[from] StoreError),
    #[error("the assertion cannot be signed: {0}")]
    Signing(#[from] KeyError),
}

impl Denial {
    pub(super) fn is_step_up(&self) -> bool {
        matches!(self, Self::Refused { refusal, .. } if refusal.deny_reason == DenyReason::StepUp)
    }
}

impl<E: Into<AccessError>> From<E> for Denial {
    fn from(error: E) -> Self {
        Self::Failed(error.into())
    }
}

impl From<AuthenticationError> for Denial {
    fn from(error: AuthenticationError) -> Self {
        match error {
            AuthenticationError::NoCredential => Self::NoSession,
            AuthenticationError::BadToken(cause) => Self::BadToken(cause),
            AuthenticationError::ProviderDown(cause) => Self::ProviderDown(cause),
            AuthenticationError::Session(error) => error.into(),
        }
    }
}

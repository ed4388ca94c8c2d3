//! The errors of admission.
//!
//! Admission is letting one request through to its app, the upstream application behind a route.

use std::sync::Arc;

use super::deny_decision::{DenyDecision, DenyReason};
use super::session_cache::SignedIn;
use crate::authn::credentials::AuthenticationError;
use crate::authn::session::SessionError;
use crate::config::Route;
use crate::keys::KeyError;
use crate::store::StoreError;

/// Why a request was not admitted. Only `Denied` is a decision about a known user.
pub enum AdmissionError {
    /// The request has no credential that counts on the route, so its sender must sign in.
    NoSession,
    /// The request names more overriding methods than doorward is willing to decide.
    TooManyMethods,
    /// A token was shown, and is not valid. The text is the cause, for the log.
    BadToken(String),
    /// A token could not be verified, for want of its identity provider. The text is the cause, for
    /// the log.
    ProviderDown(String),
    Denied {
        session: SignedIn,
        /// The route that denied it. Where the path can be read in several ways, this may not be
        /// the route that would have got the request.
        route: Arc<Route>,
        decision: Arc<DenyDecision>,
    },
    Failed(AccessError),
}

/// A failure on doorward's side, which leaves the request undecided.
#[derive(Debug, thiserror::Error)]
pub enum AccessError {
    #[error(transparent)]
    Session(#[from] SessionError),
    #[error(transparent)]
    Store(#[from] StoreError),
    /// The assertion is the JWT that tells an app who the user is.
    #[error("the assertion cannot be signed: {0}")]
    Signing(#[from] KeyError),
}

impl AdmissionError {
    /// Says whether the route asks for a new sign-in, because the last is too old or too weak.
    pub(super) fn is_step_up(&self) -> bool {
        matches!(self, Self::Denied { decision, .. } if decision.reason == DenyReason::StepUp)
    }
}

impl<E: Into<AccessError>> From<E> for AdmissionError {
    fn from(error: E) -> Self {
        Self::Failed(error.into())
    }
}

impl From<AuthenticationError> for AdmissionError {
    fn from(error: AuthenticationError) -> Self {
        match error {
            AuthenticationError::NoCredential => Self::NoSession,
            AuthenticationError::BadToken(cause) => Self::BadToken(cause.to_string()),
            AuthenticationError::ProviderDown(cause) => Self::ProviderDown(cause.to_string()),
            AuthenticationError::Session(error) => error.into(),
        }
    }
}

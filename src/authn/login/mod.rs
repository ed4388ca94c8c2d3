//! Signs users in through identity providers. Every protocol ends in a `Verified` sign-in, which
//! only this module can construct.

mod finding;
mod identity;
mod interpretation;
mod jwt;
mod offload;
pub mod oidc;
mod passthrough;
mod registry;
pub mod saml;
mod tickets;

use jiff::Timestamp;
use serde::{Deserialize, Serialize};

pub use finding::{Finding, Level};
pub use identity::{Identity, StoredSignIn, Verified};
pub use interpretation::interpret;
pub use registry::{Logins, ProviderClient, SetUpError, addresses};
pub use tickets::{Ticket, Tickets};

use crate::base::secret::Fingerprint;
use crate::base::time::after;
use crate::config::LONGEST_LEEWAY;
use crate::net::http_client::CallError;
use crate::store::ProviderSessions;

#[derive(Clone, Debug, thiserror::Error)]
pub enum LoginError {
    /// The provider is down or misconfigured, so trying again later may work.
    #[error("the provider is unavailable: {0}")]
    Unavailable(String),
    /// The provider refused the request, or the user cancelled.
    #[error("the provider refused: {0}")]
    Refused(String),
    #[error("the provider's answer was not accepted: {0}")]
    Invalid(String),
}

impl From<CallError> for LoginError {
    fn from(error: CallError) -> Self {
        match error {
            CallError::Unavailable(cause) => Self::Unavailable(cause),
            CallError::Refused(cause) => Self::Refused(cause),
            CallError::Invalid(cause) => Self::Invalid(cause),
        }
    }
}

impl LoginError {
    pub fn into_cause(self) -> String {
        let (Self::Unavailable(cause) | Self::Refused(cause) | Self::Invalid(cause)) = self;
        cause
    }

    /// Turns any error into `Unavailable`. This is for a fault that is not specific to one sign-in,
    /// and keeps everyone out until it is fixed.
    fn outage(error: impl Into<Self>) -> Self {
        Self::Unavailable(error.into().into_cause())
    }
}

/// What the provider is asked to show the user, even if they already have a session there.
#[derive(Clone, Copy, PartialEq, Eq)]
pub enum Prompt {
    Nothing,
    SignInAgain,
    ChooseAccount,
}

/// How a browser is sent to a provider.
pub enum ProviderRedirect {
    Redirect(String),
    Post {
        url: String,
        fields: Vec<(&'static str, String)>,
    },
}

/// The protocol state that is stored while the browser is at the provider.
#[derive(Debug, Serialize, Deserialize)]
#[serde(untagged)]
pub enum Attempt {
    Oidc(oidc::Attempt),
    /// The request's ID is derived from the ticket's handle, so nothing else needs storing.
    Saml,
}

/// A provider's notice that sessions have ended. It has passed every check except the replay check.
pub struct ProviderLogout {
    pub sessions: ProviderSessions,
    pub message: SingleUse,
}

/// Identifies a message that may be accepted only once, so that a replay can be detected.
pub struct SingleUse {
    pub id: Fingerprint,
    pub expires_at: Timestamp,
}

impl SingleUse {
    /// The record outlasts the message by the longest allowed leeway, in case the `leeway` setting
    /// is raised in the meantime.
    fn new(kind: &str, issuer: &str, id: &str, expires_at: Timestamp) -> Self {
        Self {
            id: Fingerprint::of_parts(&[kind, issuer, id]),
            expires_at: after(expires_at, LONGEST_LEEWAY),
        }
    }
}

/// Extracts Entra ID's `AADSTS` code from an error description, formatted for appending to a
/// message. The rest of a provider's description is never logged.
fn microsoft_code(description: Option<&str>) -> String {
    let first_word = description.and_then(|text| text.split(':').next());
    let is_code = |word: &&str| {
        word.strip_prefix("AADSTS")
            .is_some_and(|number| number.parse::<u32>().is_ok())
    };
    first_word
        .filter(is_code)
        .map(|word| format!(" ({word})"))
        .unwrap_or_default()
}

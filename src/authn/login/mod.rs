//! Signs users in through identity providers. Every protocol ends in a `VerifiedSignIn` sign-in, which
//! only this module can construct.
//!
//! A *ticket* is a single-use record in the store that carries state between two steps of a
//! sign-in. The browser carries only the ticket's random *handle*.

mod claim_mapping;
mod claim_sources;
mod error;
mod finding;
mod identity;
mod identity_error;
mod jwt;
mod microsoft_code;
pub mod oidc;
mod passthrough;
mod registry;
pub mod saml;
mod tickets;
mod well_known_claims;
mod workers;

use jiff::Timestamp;
use serde::{Deserialize, Serialize};

pub use claim_mapping::normalize_claims;
pub use error::{LoginCause, LoginError};
pub use finding::{Finding, Level};
pub use identity::{Identity, StoredSignIn, VerifiedSignIn};
pub use registry::{ProviderClient, ProviderClients, SetUpError, addresses};
pub use tickets::{Ticket, Tickets};

use crate::base::secret::Fingerprint;
use crate::base::time::after;
use crate::config::MAX_LEEWAY;
use crate::store::ProviderSessions;

/// What the provider is asked to show the user, even if they already have a session there.
#[derive(Clone, Copy, PartialEq, Eq)]
pub enum Prompt {
    Nothing,
    SignInAgain,
    ChooseAccount,
}

/// How a browser is sent to a provider. `Post` is a form that the browser submits, for SAML's POST
/// binding.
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
    /// The caller must record this, and ignore the notice if it was seen before.
    pub message: SingleUse,
}

/// Identifies a message that may be accepted only once, so that a replay can be detected.
pub struct SingleUse {
    pub id: Fingerprint,
    /// The record of the message must be kept until this time.
    pub expires_at: Timestamp,
}

impl SingleUse {
    /// The record outlasts the message by the longest allowed leeway, in case the `leeway` setting
    /// is raised in the meantime. `kind` and `issuer` keep equal ids from different sources apart.
    fn new(kind: &str, issuer: &str, id: &str, expires_at: Timestamp) -> Self {
        Self {
            id: Fingerprint::of_parts(&[kind, issuer, id]),
            expires_at: after(expires_at, MAX_LEEWAY),
        }
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::base::golden::assert_round_trip;

    #[test]
    fn an_attempt_keeps_its_stored_form() {
        assert_round_trip::<Attempt>(r#"{"nonce": "n", "pkce_verifier": "v"}"#);
        assert_round_trip::<Attempt>("null");
    }
}

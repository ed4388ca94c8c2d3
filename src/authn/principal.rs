//! Who a request is from. Every kind of credential ends in this one type.
//!
//! A *credential* is what the request showed: a session cookie, a provider's JWT, or a *service
//! token*, which is a secret that an administrator has made for a program.

use http::{HeaderName, HeaderValue};
use jiff::Timestamp;

use super::credential::{Credential, bearer_token};
use super::login::Identity;
use super::login::oidc::Tokens;
use crate::config::{Route, StepUpError, StepUpRequirement};
use crate::policy::DirectoryFacts;

/// An authenticated user or program, with what the store knew of them when it was read.
pub struct Principal {
    pub identity: Identity,
    pub credential: &'static dyn Credential,
    /// Whether the store named this user as doorward's administrator when it was read. `authz`
    /// tracks an appointment that was made since.
    pub was_administrator: bool,
    /// A JWT keeps the header that it came in, so that an open stream can verify it again.
    pub jwt_header: Option<(HeaderName, HeaderValue)>,
    /// A JWT whose claims may be newer than the user's stored ones keeps them here, encrypted and
    /// ready to store.
    pub sealed_claims: Option<String>,
    /// The provider's tokens are kept only if some app is sent them.
    pub tokens: Option<Box<Tokens>>,
    /// What the directory, doorward's synced list of people, says of this user.
    pub directory: Option<Box<DirectoryFacts>>,
    /// When the last block on this user ends, or `None` if they are not blocked.
    pub blocked_until: Option<Timestamp>,
    /// A service token may have an owner, named by address, with whose access it ends.
    pub owner: Option<String>,
    /// A service token may count on the named routes alone.
    pub only_routes: Option<Vec<String>>,
    /// When the user last authenticated at their provider, if it said so.
    pub(super) authenticated_at: Option<Timestamp>,
}

impl Principal {
    /// Returns until when the sign-in is recent and strong enough, or why it is not.
    pub fn meets(
        &self,
        requirement: &StepUpRequirement,
        now: Timestamp,
    ) -> Result<Timestamp, StepUpError> {
        requirement.met_until(self.identity.claims(), self.authenticated_at, now)
    }

    /// Says why the credential, though genuine, does not count on this route. `None` means that it
    /// counts.
    pub fn rejection_reason(&self, route: &Route) -> Option<&'static str> {
        let only_routes = self.only_routes.as_ref();
        if only_routes.is_some_and(|names| !names.contains(&route.name)) {
            return Some("the token was made for other routes, with `--route`");
        }
        self.credential.rejection_reason(route, &self.identity)
    }

    /// Returns the JWT that the request came with, if this route's app may see it.
    pub fn forwarded_jwt(&self, route: &Route) -> Option<&str> {
        let (_, value) = self.jwt_header.as_ref()?;
        bearer_token(value).filter(|_| self.credential.is_forwarded_to(route, &self.identity))
    }
}

//! What a kind of credential must say about itself. The kinds themselves are in `credentials/`.
//!
//! A *credential* is what a request shows to say who it is from. A *route* leads to an *app*, the
//! upstream application that doorward protects. A *passthrough* provider is another proxy in front
//! of doorward, which names the user in a signed header.

use http::{HeaderMap, HeaderName, HeaderValue};

use super::login::{Identity, ProviderClient, ProviderClients};
use crate::base::secret::Fingerprint;
use crate::config::Route;

/// One kind of credential, such as a session cookie or a service token.
///
/// The rest of doorward asks these questions, and never branches on the kind.
pub trait Credential: Sync {
    fn kind(&self) -> CredentialKind;

    /// Finds the credential in a request, without verifying it.
    fn find<'a>(&self, request: &CredentialRequest<'a>) -> Presented<'a>;

    /// Returns one of the JWTs that `find` has counted, or `None` if the request lacks that one.
    fn find_jwt<'a>(
        &self,
        _request: &CredentialRequest<'a>,
        _index: usize,
    ) -> Option<PresentedJwt<'a>> {
        None
    }

    /// Removes the credential from a request before it is forwarded, so that the app cannot use it
    /// to pose as its caller. `authenticated` is given if the request was admitted by this kind.
    fn remove(
        &self,
        headers: &mut HeaderMap,
        route: &Route,
        logins: &ProviderClients,
        authenticated: Option<&Identity>,
    );

    /// Says why the credential, though genuine, does not count on this route. `None` means that it
    /// counts.
    fn rejection_reason(&self, _route: &Route, _identity: &Identity) -> Option<&'static str> {
        None
    }

    /// Says whether the route's app may be sent the credential itself.
    fn is_forwarded_to(&self, _route: &Route, _identity: &Identity) -> bool {
        false
    }

    /// Says whether a browser sends it by itself, whichever site asks it to. Forms and WebSockets
    /// that come with such a credential must be shown to come from our own pages.
    fn is_ambient(&self) -> bool;

    /// Says whether it stands for a sign-in in this browser. Only such a session can go idle, be
    /// signed out of, or be sent to the provider for a stronger sign-in.
    fn is_browser_sign_in(&self) -> bool {
        false
    }

    /// Says whether an administrator issued it to a program, and typed its claims.
    fn is_service_account(&self) -> bool {
        false
    }

    /// Says whether its claims become the user's stored claims. Those are used when the user is not
    /// there to show any: to work out the stored members of rulesets, and to check again that an
    /// approver was entitled to their vote.
    fn updates_stored_claims(&self) -> bool {
        false
    }
}

/// Tells the kinds of credential apart.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum CredentialKind {
    ServiceToken,
    SessionCookie,
    PassthroughHeader,
    BearerJwt,
}

impl CredentialKind {
    /// Returns the kind's name, as the log uses it.
    pub fn name(self) -> &'static str {
        match self {
            Self::ServiceToken => "service token",
            Self::SessionCookie => "session cookie",
            Self::PassthroughHeader => "passthrough header",
            Self::BearerJwt => "bearer token",
        }
    }
}

/// The parts of a request in which a credential is looked for.
pub struct CredentialRequest<'a> {
    pub headers: &'a HeaderMap,
    pub host: &'a str,
    /// This is `None` on doorward's own paths.
    pub route: Option<&'a Route>,
    /// These are the clients of all configured providers.
    pub logins: &'a ProviderClients,
}

impl CredentialRequest<'_> {
    /// Says whether the route takes this provider's users. doorward's own paths take them all.
    pub fn accepts_provider(&self, name: &str) -> bool {
        self.route.is_none_or(|route| route.accepts_provider(name))
    }
}

/// What a request shows of one kind of credential.
pub enum Presented<'a> {
    Nothing,
    /// The store knows this secret by its hash. It is valid only in the scope for which it was
    /// issued, which for a cookie is its host.
    Secret {
        hash: Fingerprint,
        scope: &'a str,
    },
    /// This many settings, such as a route's `bearer` entries, could each accept a JWT that a
    /// provider has signed. `find_jwt` is asked for each in turn, since the request may hold none.
    Jwts {
        candidates: usize,
    },
}

/// A JWT that is not verified yet, with what to verify it against.
pub struct PresentedJwt<'a> {
    pub provider: &'a ProviderClient,
    pub token: &'a str,
    /// A route's `bearer` names these. A passthrough provider has an audience of its own.
    pub audiences: &'a [String],
    /// Each setting that takes a token verifies it for itself, so the result is cached under this
    /// name as well as under the token. The name is the route's for a bearer token, and empty for a
    /// passthrough header.
    pub setting: &'a str,
    pub header_name: HeaderName,
    pub header_value: &'a HeaderValue,
}

/// Returns the token of an `Authorization: Bearer` header.
pub fn bearer_token(value: &HeaderValue) -> Option<&str> {
    let (scheme, token) = value.to_str().ok()?.split_once(' ')?;
    scheme
        .eq_ignore_ascii_case("bearer")
        .then(|| token.trim_start())
}

/// Returns the token of each `Authorization: Bearer` header, since a request may have several.
pub fn bearer_tokens(headers: &HeaderMap) -> impl Iterator<Item = &str> {
    let values = headers.get_all(http::header::AUTHORIZATION);
    values.into_iter().filter_map(bearer_token)
}

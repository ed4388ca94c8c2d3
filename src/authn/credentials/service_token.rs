//! A service token: a secret that an administrator makes for a program, with claims of their
//! choice.
//!
//! The store keeps a token as it keeps a sign-in: as a session, with the token's hash in the place
//! of a cookie's. So a token's id is a session's id.

use http::header::AUTHORIZATION;
use http::{HeaderMap, HeaderName};
use jiff::Timestamp;

use crate::authn::credential::{
    Credential, CredentialKind, CredentialRequest, Presented, bearer_token, bearer_tokens,
};
use crate::authn::login::{Identity, ProviderClients, VerifiedSignIn};
use crate::authn::session::new_session;
use crate::base::secret::{Fingerprint, Secret};
use crate::config::{Route, SERVICE_PREFIX, SERVICE_TOKENS};
use crate::keys::Sealer;
use crate::store::{Actor, NewCookie, Origin, SessionRow, Store, StoreError, TokenLimits};

/// A caller whose `Authorization` header is for the app can send the token in this one.
pub const TOKEN_HEADER: HeaderName = HeaderName::from_static("x-doorward-token");
/// The prefix lets secret scanners, and doorward, tell a service token from an app's own token.
pub const PREFIX: &str = "dwt_";
/// The store keeps each secret's hash under a scope, and a cookie's scope is its host. No host has
/// this name, so a token never works as a cookie, nor a cookie as a token. Stored tokens carry it,
/// so it must not change.
const SCOPE: &str = "service token";

pub struct ServiceToken;

impl Credential for ServiceToken {
    fn kind(&self) -> CredentialKind {
        CredentialKind::ServiceToken
    }

    fn find<'a>(&self, request: &CredentialRequest<'a>) -> Presented<'a> {
        let token = match request.headers.get(TOKEN_HEADER) {
            // This header is doorward's alone, so whatever it holds is tried, and fails if unknown.
            Some(value) => Some(value.to_str().unwrap_or_default()),
            None => request
                .headers
                .get(AUTHORIZATION)
                .and_then(bearer_token)
                .filter(|token| token.starts_with(PREFIX)),
        };
        match token {
            Some(token) => Presented::Secret {
                hash: Fingerprint::of(token.as_bytes()),
                scope: SCOPE,
            },
            None => Presented::Nothing,
        }
    }

    /// The proxy removes `TOKEN_HEADER`, with every other header that begins with `X-Doorward-`.
    fn remove(
        &self,
        headers: &mut HeaderMap,
        _: &Route,
        _: &ProviderClients,
        _: Option<&Identity>,
    ) {
        if bearer_tokens(headers).any(|token| token.starts_with(PREFIX)) {
            headers.remove(AUTHORIZATION);
        }
    }

    fn is_ambient(&self) -> bool {
        false
    }

    fn is_service_account(&self) -> bool {
        true
    }

    fn updates_stored_claims(&self) -> bool {
        true
    }
}

/// Makes a token, and returns its id and its secret. The store keeps only the secret's hash.
pub async fn create(
    store: &Store,
    sealer: &Sealer,
    verified: &VerifiedSignIn,
    expires_at: Timestamp,
    limits: &TokenLimits,
    creator: &Actor,
    now: Timestamp,
) -> Result<(String, Secret), StoreError> {
    let token = Secret::new(format!("{PREFIX}{}", Secret::random().expose()));
    let session = new_session(
        sealer,
        verified,
        // A session names the browser that began it. A token has none, so this matches no browser.
        Secret::random().fingerprint(),
        now,
        expires_at,
    )?;
    let id = store
        .sessions()
        .start(
            &session,
            &NewCookie {
                value: token.fingerprint(),
                host: SCOPE,
                replaces: None,
            },
            Origin::Token(creator, limits),
            now,
        )
        .await?
        // `None` means that a provider has logged the session out, which no token can be.
        .ok_or(StoreError::Damaged("token"))?;
    Ok((id, token))
}

pub fn is_service_token(session: &SessionRow) -> bool {
    session.person.provider == SERVICE_TOKENS && session.person.subject.starts_with(SERVICE_PREFIX)
}

//! The kinds of credential, one to a file, and the code that tries them on a request.
//!
//! A *credential* is what a request shows to say who it is from. Each kind ends in a `Session`,
//! even a JWT, whose session lives only in the cache. An *ambient* credential is one that a browser
//! sends by itself, such as a cookie.

mod bearer;
mod cookie;
mod error;
mod passthrough;
pub mod service_token;

use std::sync::Arc;

use http::{HeaderMap, HeaderValue};
use jiff::Timestamp;

pub use cookie::SessionCookie;
pub use error::AuthenticationError;

use super::Principal;
use super::credential::{Credential, CredentialRequest, Presented, PresentedJwt};
use super::login::{LoginError, ProviderClient, ProviderClients};
use super::session::{Session, SessionError, Sessions, cookies};
use crate::base::secret::{Fingerprint, Secret};
use crate::config::Route;
use error::{BadToken, ProviderError};

/// Every kind of credential, in the order in which they are tried.
const KINDS: [&dyn Credential; 4] = [
    &service_token::ServiceToken,
    &SessionCookie,
    &passthrough::PassthroughHeader,
    &bearer::BearerJwt,
];

/// Turns a request's credential into a session. `T` is what the caller caches with each session.
pub struct Authenticator<T> {
    pub sessions: Sessions<T>,
    logins: Arc<ProviderClients>,
}

impl<T: Default + Send + Sync + 'static> Authenticator<T> {
    pub fn new(sessions: Sessions<T>, logins: Arc<ProviderClients>) -> Self {
        Self { sessions, logins }
    }

    /// Finds the session of the first credential that counts on `route`. With no route, the request
    /// is for one of doorward's own paths. If none counts, this may return a session from a
    /// provider that the route does not take. The caller must still decide whether the session is
    /// let in.
    pub async fn authenticate(
        &self,
        headers: &HeaderMap,
        host: &str,
        route: Option<&Route>,
        now: Timestamp,
    ) -> Result<Arc<Session<T>>, AuthenticationError> {
        let request = CredentialRequest {
            headers,
            host,
            route,
            logins: &self.logins,
        };
        // A browser that is signed in at a provider which the route does not take gets a page that
        // says so, unless a later credential counts.
        let mut session_of_other_provider = None;
        let mut error = AuthenticationError::NoCredential;
        for credential in KINDS {
            match credential.find(&request) {
                Presented::Nothing => {}
                // A browser sends old cookies too, so one that fails does not end the search.
                Presented::Secret { hash, scope } if credential.is_ambient() => {
                    let Some(session) = self.sessions.find(hash, scope, credential, now).await?
                    else {
                        continue;
                    };
                    if request.accepts_provider(&session.principal.identity.provider().name) {
                        return Ok(session);
                    }
                    session_of_other_provider = Some(session);
                }
                // A program sends its secret on purpose, so one that fails ends the search.
                Presented::Secret { hash, scope } => {
                    let found = self.sessions.find(hash, scope, credential, now).await?;
                    return found.ok_or(AuthenticationError::BadToken(BadToken::Unknown(
                        credential.kind(),
                    )));
                }
                Presented::Jwts { candidates } => {
                    for index in 0..candidates {
                        let Some(jwt) = credential.find_jwt(&request, index) else {
                            continue;
                        };
                        let provider = &jwt.provider.provider().name;
                        let key = Fingerprint::of_parts(&[provider, jwt.setting, jwt.token]);
                        if let Some(session) = self.sessions.find_jwt_session(key, now)? {
                            return Ok(session);
                        }
                        // Boxing this rare path keeps the future of every cached request small.
                        match Box::pin(self.verify_jwt(jwt, key, credential, now)).await {
                            Ok(session) => return Ok(session),
                            // One provider's outage says more than another's refusal.
                            Err(_) if matches!(error, AuthenticationError::ProviderDown(_)) => {}
                            Err(cause) => error = cause,
                        }
                    }
                }
            }
        }
        session_of_other_provider.ok_or(error)
    }

    /// Authenticates an open stream's credential again. It does not count as a use of the session.
    /// A stream is a request that is still under way, such as a WebSocket. A *use* is what keeps a
    /// session from ending as idle.
    pub async fn authenticate_again(
        &self,
        former: &Session<T>,
        route: Option<&Route>,
        now: Timestamp,
    ) -> Result<Arc<Session<T>>, AuthenticationError> {
        match &former.principal.jwt_header {
            Some(header) => {
                let headers = HeaderMap::from_iter([header.clone()]);
                // The host is left empty, because only a cookie is tied to one.
                self.authenticate(&headers, "", route, now).await
            }
            None => {
                let found = self.sessions.find_again(former, now).await?;
                found.ok_or(AuthenticationError::NoCredential)
            }
        }
    }

    /// Finds the session that the request's cookie stands for on `host`.
    pub async fn by_cookie(
        &self,
        headers: &HeaderMap,
        host: &str,
        now: Timestamp,
    ) -> Result<Option<Arc<Session<T>>>, SessionError> {
        let Some(hash) = cookies::session(headers) else {
            return Ok(None);
        };
        self.sessions.find(hash, host, &SessionCookie, now).await
    }

    /// Does the same for a request that a page makes by itself, which must not keep an idle
    /// session alive.
    pub async fn by_cookie_without_use(
        &self,
        headers: &HeaderMap,
        host: &str,
        now: Timestamp,
    ) -> Result<Option<Arc<Session<T>>>, SessionError> {
        let Some(hash) = cookies::session(headers) else {
            return Ok(None);
        };
        self.sessions
            .find_without_use(hash, host, &SessionCookie, now)
            .await
    }

    /// Takes every credential that is meant for doorward out of a request for `route`. `principal`
    /// is whom the request was authenticated as, if anyone.
    pub fn remove_credentials(
        &self,
        headers: &mut HeaderMap,
        route: &Route,
        principal: Option<&Principal>,
    ) {
        for credential in KINDS {
            let authenticated = principal
                .filter(|principal| principal.credential.kind() == credential.kind())
                .map(|principal| &principal.identity);
            credential.remove(headers, route, &self.logins, authenticated);
        }
    }

    async fn verify_jwt(
        &self,
        jwt: PresentedJwt<'_>,
        key: Fingerprint,
        credential: &'static dyn Credential,
        now: Timestamp,
    ) -> Result<Arc<Session<T>>, AuthenticationError> {
        let token = Secret::new(jwt.token);
        let verified = match jwt.provider {
            ProviderClient::Oidc(oidc) => oidc.verify_bearer(&token, jwt.audiences, now).await,
            ProviderClient::Passthrough(passthrough) => passthrough.verify(&token, now).await,
            ProviderClient::Saml(_) => return Err(AuthenticationError::NoCredential),
        };
        let verified = verified.map_err(|error| {
            let is_outage = matches!(error, LoginError::Unavailable(_));
            let cause = ProviderError {
                provider: jwt.provider.provider().name.clone(),
                cause: Box::new(error.into_cause()),
            };
            if is_outage {
                AuthenticationError::ProviderDown(cause)
            } else {
                AuthenticationError::BadToken(BadToken::Rejected(cause))
            }
        })?;
        // The value is copied, because it shares its memory with the connection's whole buffer.
        let value = HeaderValue::from_bytes(jwt.header_value.as_bytes())
            .map_err(|_| AuthenticationError::NoCredential)?;
        let header = (jwt.header_name, value);
        let session = self
            .sessions
            .cache_jwt_session(key, verified, credential, header, now);
        Ok(session.await.map_err(SessionError::Store)?)
    }
}

//! `Admitted`, the proof that something may be passed to an app. It knows no transport.
//!
//! To admit is to let one request through to its app, the upstream application behind a route.
//! Identity headers tell the app who the user is, and one of them can be the assertion, a signed
//! JWT. A front proxy, such as nginx, asks doorward about a request and forwards it itself.

use std::ops::Range;
use std::sync::Arc;

use jiff::Timestamp;

use super::access::Access;
use super::error::AdmissionError;
use super::identity_headers::{HeaderContext, IdentityHeaders};
use super::route_decision::AccessAttempt;
use super::route_match::RouteMatch;
use super::session_cache::{AllowDecision, HeaderRecipient, SignedIn};
use super::stream::StreamAuthorization;
use crate::config::{IdentityHeader, Route};
use crate::keys::KeyError;
use crate::policy::Assignment;

/// The proof owns what it admits, such as an HTTP request, so it cannot vouch for anything else.
pub struct Admitted<'c, T> {
    parts: AdmittedParts<'c, T>,
    /// This is `None` if the request needed no credential.
    allow_decision: Option<Arc<AllowDecision>>,
}

/// The contents of an `Admitted`. They cannot be made into a proof again outside this module.
pub struct AdmittedParts<'c, T> {
    pub payload: T,
    pub route: &'c Arc<Route>,
    /// This is `None` on a public route, and for a CORS preflight.
    pub identity: Option<Arc<IdentityHeaders>>,
    /// With this, the request can be decided again while it is under way.
    pub authorization: StreamAuthorization,
}

impl<'c, T> Admitted<'c, T> {
    /// Returns `None` if the request needed no credential, even if it came with one.
    pub fn session(&self) -> Option<&SignedIn> {
        self.parts.authorization.session()
    }

    pub fn into_parts(self) -> AdmittedParts<'c, T> {
        self.parts
    }

    pub(super) fn allow_decision(&self) -> Option<&AllowDecision> {
        self.allow_decision.as_deref()
    }
}

impl<'c> Admitted<'c, ()> {
    pub(super) fn with_payload<T>(self, payload: T) -> Admitted<'c, T> {
        let parts = AdmittedParts {
            payload,
            route: self.parts.route,
            identity: self.parts.identity,
            authorization: self.parts.authorization,
        };
        Admitted {
            parts,
            allow_decision: self.allow_decision,
        }
    }
}

impl Access {
    /// Admits `session` if every route allows them. With nobody, it admits only where no credential
    /// is needed.
    pub(super) async fn admit<'c>(
        &self,
        session: Option<SignedIn>,
        routes: &RouteMatch<'c>,
        attempt: AccessAttempt,
        now: Timestamp,
    ) -> Result<Admitted<'c, ()>, AdmissionError> {
        let route = routes.route;
        let (until, allow_decision) = match &session {
            Some(session) => {
                let (until, allow_decision) =
                    self.authorize_all(session, routes, &attempt, now).await?;
                (until, Some(allow_decision))
            }
            None if routes.needs_no_credential(attempt.is_preflight) => (Timestamp::MAX, None),
            None => return Err(AdmissionError::NoSession),
        };
        let identity = match (&session, &allow_decision) {
            (Some(session), Some(allow_decision)) if !route.is_public() => {
                Some(self.identity_headers(
                    session,
                    route,
                    HeaderRecipient::App,
                    &route.headers.identity,
                    &allow_decision.assignment,
                    now..until,
                )?)
            }
            _ => None,
        };
        let authorization = StreamAuthorization {
            session,
            attempt,
            until,
            generation: self.generation,
        };
        let parts = AdmittedParts {
            payload: (),
            route,
            identity,
            authorization,
        };
        Ok(Admitted {
            parts,
            allow_decision,
        })
    }

    /// Makes the headers that a front proxy gets about someone who was admitted. `wanted` must
    /// name no assertion, role or tenant.
    pub fn front_proxy_headers(
        &self,
        session: &SignedIn,
        route: &Route,
        wanted: &[IdentityHeader],
        now: Timestamp,
    ) -> Result<Arc<IdentityHeaders>, KeyError> {
        self.identity_headers(
            session,
            route,
            HeaderRecipient::FrontProxy,
            wanted,
            &Assignment::default(),
            now..session.expires_at,
        )
    }

    /// Returns the session's cached headers for this route and recipient, or builds them. `wanted`
    /// and `assignment` are not part of the cache's key. `valid` runs from now to the end of
    /// access.
    fn identity_headers(
        &self,
        session: &SignedIn,
        route: &Route,
        recipient: HeaderRecipient,
        wanted: &[IdentityHeader],
        assignment: &Assignment,
        valid: Range<Timestamp>,
    ) -> Result<Arc<IdentityHeaders>, KeyError> {
        let now = valid.start;
        let cache = &session.cached.headers;
        let key = (route.index, recipient);
        if let Some(headers) = cache.get(&key, now).filter(|headers| headers.is_for(route)) {
            return Ok(headers);
        }
        let context = HeaderContext {
            principal: &session.principal,
            assignment,
            route,
            issuer: self.config.server.public_url.to_string(),
            signer: &self.signer,
            now,
            until: valid.end,
        };
        let headers = Arc::new(IdentityHeaders::new(wanted, &context)?);
        cache.put(key, now..headers.renew_at(), Arc::clone(&headers));
        Ok(headers)
    }
}

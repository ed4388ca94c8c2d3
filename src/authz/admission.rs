//! `Admitted`, the proof that something may be passed to an app. It knows no transport.

use std::ops::Range;
use std::sync::Arc;

use jiff::Timestamp;

use super::access::Access;
use super::denial::Denial;
use super::identity_headers::{HeaderContext, IdentityHeaders};
use super::route_decision::Attempt;
use super::route_match::RouteMatch;
use super::session_cache::{Approval, HeaderRecipient, SignedIn};
use super::stream::StreamAuthorization;
use crate::config::{IdentityHeader, Route};
use crate::keys::KeyError;
use crate::policy::Placement;

/// The proof owns what it admits, such as an HTTP request, so it cannot vouch for anything else.
pub struct Admitted<'c, T> {
    parts: AdmittedParts<'c, T>,
    approval: Option<Arc<Approval>>,
}

pub struct AdmittedParts<'c, T> {
    pub payload: T,
    pub route: &'c Arc<Route>,
    /// This is `None` on a public route, and for a CORS preflight.
    pub identity: Option<Arc<IdentityHeaders>>,
    pub authorization: StreamAuthorization,
}

impl<'c, T> Admitted<'c, T> {
    pub fn who(&self) -> Option<&SignedIn> {
        self.parts.authorization.who()
    }

    pub fn into_parts(self) -> AdmittedParts<'c, T> {
        self.parts
    }

    pub(super) fn approval(&self) -> Option<&Approval> {
        self.approval.as_deref()
    }
}

impl<'c> Admitted<'c, ()> {
    pub(super) fn carrying<T>(self, payload: T) -> Admitted<'c, T> {
        let parts = AdmittedParts {
            payload,
            route: self.parts.route,
            identity: self.parts.identity,
            authorization: self.parts.authorization,
        };
        Admitted {
            parts,
            approval: self.approval,
        }
    }
}

impl Access {
    /// Admits `who` if every route allows them. With nobody, it admits only where no credential is
    /// needed.
    pub(super) async fn admit<'c>(
        &self,
        who: Option<SignedIn>,
        routes: &RouteMatch<'c>,
        attempt: Attempt,
        now: Timestamp,
    ) -> Result<Admitted<'c, ()>, Denial> {
        let route = routes.route;
        let (until, approval) = match &who {
            Some(who) => {
                let (until, approval) = self.allow_all(who, routes, &attempt, now).await?;
                (until, Some(approval))
            }
            None if routes.is_open(attempt.is_preflight) => (Timestamp::MAX, None),
            None => return Err(Denial::NoSession),
        };
        let identity = match (&who, &approval) {
            (Some(who), Some(approval)) if !route.is_public() => Some(self.identity_headers(
                who,
                route,
                HeaderRecipient::App,
                &route.headers.identity,
                &approval.placement,
                now..until,
            )?),
            _ => None,
        };
        let authorization = StreamAuthorization {
            who,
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
        Ok(Admitted { parts, approval })
    }

    /// Makes the headers that a front proxy gets about someone who was admitted. `wanted` must
    /// name no assertion, role or tenant.
    pub fn headers_for_front(
        &self,
        who: &SignedIn,
        route: &Route,
        wanted: &[IdentityHeader],
        now: Timestamp,
    ) -> Result<Arc<IdentityHeaders>, KeyError> {
        self.identity_headers(
            who,
            route,
            HeaderRecipient::FrontProxy,
            wanted,
            &Placement::default(),
            now..who.expires_at,
        )
    }

    fn identity_headers(
        &self,
        who: &SignedIn,
        route: &Route,
        recipient: HeaderRecipient,
        wanted: &[IdentityHeader],
        placement: &Placement,
        valid: Range<Timestamp>,
    ) -> Result<Arc<IdentityHeaders>, KeyError> {
        let now = valid.start;
        let cache = &who.cached.headers;
        let key = (route.index, recipient);
        if let Some(headers) = cache.get(&key, now).filter(|headers| headers.is_for(route)) {
            return Ok(headers);
        }
        let context = HeaderContext {
            principal: &who.principal,
            placement,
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

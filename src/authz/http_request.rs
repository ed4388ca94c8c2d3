//! Admits an HTTP request: authenticate it, decide, and take its credentials out.
//!
//! To admit a request is to let it through to its app, the upstream application. The credentials
//! that were meant for doorward are taken out so that the app cannot replay them.

use std::net::IpAddr;

use http::header::{ACCESS_CONTROL_REQUEST_METHOD, ORIGIN};
use http::{HeaderMap, Request};
use jiff::Timestamp;

use super::access::Access;
use super::admission::Admitted;
use super::error::AdmissionError;
use super::methods::Methods;
use super::recorder;
use super::route_decision::AccessAttempt;
use super::route_match::RouteMatch;
use crate::observe::DecisionRecorder;

/// What is known of a request beside its head.
#[derive(Clone, Copy)]
pub struct RequestContext {
    pub client_ip: IpAddr,
    /// This is false where a proxy in front asks about a client's request with a method of its own,
    /// and does not report the client's.
    pub is_method_known: bool,
    pub has_body: bool,
}

impl Access {
    /// Admits the request if it is allowed on all of `routes`, one for each way in which an app
    /// might read its path. An error comes with the request, so that the response can suit it.
    pub async fn admit_request<'c, B>(
        &self,
        mut request: Request<B>,
        routes: &RouteMatch<'c>,
        context: RequestContext,
        now: Timestamp,
    ) -> Result<Admitted<'c, Request<B>>, (Request<B>, AdmissionError)> {
        let attempt = access_attempt(&request, routes, context);
        let result = self
            .authenticate_and_admit(request.headers(), routes, attempt, now)
            .await;
        if let Some(recorder) = request.extensions().get::<DecisionRecorder>() {
            recorder::record(recorder, routes.route, &result);
        }
        match result {
            Ok(admitted) => {
                let principal = admitted.session().map(|session| &session.principal);
                self.authenticator.remove_credentials(
                    request.headers_mut(),
                    routes.route,
                    principal,
                );
                Ok(admitted.with_payload(request))
            }
            Err(error) => Err((request, error)),
        }
    }

    async fn authenticate_and_admit<'c>(
        &self,
        headers: &HeaderMap,
        routes: &RouteMatch<'c>,
        attempt: AccessAttempt,
        now: Timestamp,
    ) -> Result<Admitted<'c, ()>, AdmissionError> {
        let session = if routes.needs_no_credential(attempt.is_preflight) {
            None
        } else if attempt.methods.has_too_many_overrides() {
            return Err(AdmissionError::TooManyMethods);
        } else {
            let host = &routes.route.origin.host;
            // One route chooses the credential. `admit` then checks that it counts on all of them.
            let route = routes.protected().next();
            Some(
                self.authenticator
                    .authenticate(headers, host, route, now)
                    .await?,
            )
        };
        self.admit(session, routes, attempt, now).await
    }
}

/// Collects what the access rules can ask about the request itself.
fn access_attempt<B>(
    request: &Request<B>,
    routes: &RouteMatch<'_>,
    context: RequestContext,
) -> AccessAttempt {
    let mut methods = Methods::of(request, context.is_method_known);
    if routes.protected().any(|route| route.method_in_body) {
        methods.assume_any_in_body();
    }
    let is_preflight = methods.is_only_options()
        && !context.has_body
        && request.headers().contains_key(ORIGIN)
        && request
            .headers()
            .contains_key(ACCESS_CONTROL_REQUEST_METHOD);
    AccessAttempt {
        client_ip: context.client_ip,
        methods,
        is_preflight,
    }
}

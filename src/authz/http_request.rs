//! Admits an HTTP request: authenticate it, decide, and take its credentials out.

use std::net::IpAddr;

use http::header::{ACCESS_CONTROL_REQUEST_METHOD, ORIGIN};
use http::{HeaderMap, Request};
use jiff::Timestamp;

use super::access::Access;
use super::admission::Admitted;
use super::denial::Denial;
use super::methods::Methods;
use super::recorder;
use super::route_decision::Attempt;
use super::route_match::RouteMatch;
use crate::observe::DecisionRecorder;

/// What is known of a request beside its head.
#[derive(Clone, Copy)]
pub struct RequestContext {
    pub client_ip: IpAddr,
    /// This is false where a front proxy asks with a method of its own.
    pub is_method_known: bool,
    pub has_body: bool,
}

impl Access {
    /// A denial comes with the request, so that the answer can suit it.
    pub async fn admit_request<'c, B>(
        &self,
        mut request: Request<B>,
        routes: &RouteMatch<'c>,
        context: RequestContext,
        now: Timestamp,
    ) -> Result<Admitted<'c, Request<B>>, (Request<B>, Denial)> {
        let attempt = attempt_of(&request, context);
        let result = self
            .authenticate_and_admit(request.headers(), routes, attempt, now)
            .await;
        if let Some(recorder) = request.extensions().get::<DecisionRecorder>() {
            recorder::record(recorder, routes.route, &result);
        }
        match result {
            Ok(admitted) => {
                let principal = admitted.who().map(|who| &who.principal);
                self.authenticator.remove_credentials(
                    request.headers_mut(),
                    routes.route,
                    principal,
                );
                Ok(admitted.carrying(request))
            }
            Err(denial) => Err((request, denial)),
        }
    }

    async fn authenticate_and_admit<'c>(
        &self,
        headers: &HeaderMap,
        routes: &RouteMatch<'c>,
        attempt: Attempt,
        now: Timestamp,
    ) -> Result<Admitted<'c, ()>, Denial> {
        let who = if routes.is_open(attempt.is_preflight) {
            None
        } else if attempt.methods.are_too_many() {
            return Err(Denial::TooManyMethods);
        } else {
            let host = &routes.route.origin.host;
            let route = routes.protected().next();
            Some(
                self.authenticator
                    .authenticate(headers, host, route, now)
                    .await?,
            )
        };
        self.admit(who, routes, attempt, now).await
    }
}

fn attempt_of<B>(request: &Request<B>, context: RequestContext) -> Attempt {
    let methods = Methods::of(request, context.is_method_known);
    let is_preflight = methods.is_only_options()
        && !context.has_body
        && request.headers().contains_key(ORIGIN)
        && request
            .headers()
            .contains_key(ACCESS_CONTROL_REQUEST_METHOD);
    Attempt {
        client_ip: context.client_ip,
        methods,
        is_preflight,
    }
}

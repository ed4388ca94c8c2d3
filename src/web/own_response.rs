//! A response of doorward's own, as opposed to an app's, and the last steps that each one takes.

use std::net::IpAddr;
use std::sync::Arc;

use axum::response::{IntoResponse, Response};

use super::failure::Failure;
use super::pages;
use super::problem::Problem;
use crate::app::Snapshot;
use crate::config::Route;
use crate::proxy::{BadRequest, ForwardError};
use crate::store::Actor;

/// If the response is a failure, it has no body yet: it carries a `Problem` in its extensions until
/// `finish` is called.
pub struct OwnResponse {
    pub response: Response,
    /// The audit trail names the actor, or else the client, if the response is a failure.
    pub actor: Option<Actor>,
    pub client: Option<IpAddr>,
    /// A failure is then written as JSON, even for a browser's navigation.
    pub forces_json: bool,
}

impl OwnResponse {
    pub fn new(response: impl IntoResponse) -> Self {
        Self {
            response: response.into_response(),
            actor: None,
            client: None,
            forces_json: false,
        }
    }

    pub fn for_client(client: IpAddr, response: impl IntoResponse) -> Self {
        Self {
            client: Some(client),
            ..Self::new(response)
        }
    }

    /// Answers a request that could not be, or must not be, passed to its route's app.
    pub fn not_forwarded(route: &Arc<Route>, error: ForwardError, client: IpAddr) -> Self {
        Self::for_client(client, Failure::NotForwarded(Arc::clone(route), error))
    }

    /// Records a failure and writes it as a page or as JSON, and adds the security headers.
    /// `is_navigation` says whether a browser is loading a page.
    pub fn finish(self, snapshot: &Snapshot, is_navigation: bool) -> Response {
        let mut response = self.response;
        if let Some(problem) = response.extensions_mut().remove::<Problem>() {
            let actor = self.actor.unwrap_or(Actor {
                client: self.client,
                ..Actor::named("visitor")
            });
            let problem = problem.record(&snapshot.audit, actor);
            let as_page = is_navigation && !self.forces_json;
            *response.body_mut() = problem.body(as_page, response.headers_mut());
        }
        pages::add_security_headers(response.headers_mut());
        response
    }
}

impl From<BadRequest> for OwnResponse {
    fn from(error: BadRequest) -> Self {
        Self::new(Failure::Bad(error))
    }
}

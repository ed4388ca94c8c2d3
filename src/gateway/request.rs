//! The steps that every request takes, in order: check it, route it, admit it, forward it.
//!
//! A site is one host, and a route is a path prefix on it with its app and its policy. To admit a
//! request is to identify its user and decide that it may pass. doorward's own paths, such as the
//! sign-in's, are answered here and never reach an app. A `Snapshot` is one version of the
//! configuration with its services, and a request uses the same one throughout.

use std::sync::Arc;

use axum::body::Body;
use http::header::STRICT_TRANSPORT_SECURITY;
use http::{Request, Response, Uri};
use http_body_util::Either;
use hyper::body::{Body as _, Incoming};
use jiff::Timestamp;

use super::own_responses::{self, OwnPaths};
use crate::app::{ServerState, Snapshot};
use crate::authz::RequestContext;
use crate::compat;
use crate::observe::Observation;
use crate::proxy::{
    AppBody, BadRequest, Client, Handler, Peer, head, service_worker, without_body,
};
use crate::web::denial::UnadmittedRequest;
use crate::web::{OwnResponse, forward_auth, is_navigation};

/// The handler of the main listener.
pub struct Gateway {
    server_state: Arc<ServerState>,
    own_paths: OwnPaths,
}

#[expect(
    clippy::large_enum_variant,
    reason = "a box would cost every forwarded request"
)]
enum GatewayResponse {
    FromApp(Response<AppBody>),
    Own(Box<OwnResponse>),
}

impl From<OwnResponse> for GatewayResponse {
    fn from(own_response: OwnResponse) -> Self {
        Self::Own(Box::new(own_response))
    }
}

impl Gateway {
    pub fn new(server_state: Arc<ServerState>) -> Self {
        Self {
            own_paths: OwnPaths::new(Arc::clone(&server_state)),
            server_state,
        }
    }

    /// doorward's own responses are boxed, to keep this future small for the requests that it
    /// forwards.
    async fn respond(
        &self,
        snapshot: &Arc<Snapshot>,
        mut request: Request<Incoming>,
        peer: &Arc<Peer>,
    ) -> Result<GatewayResponse, BadRequest> {
        // Check the connection and the head, and find the client behind any trusted proxy.
        peer.check()?;
        head::check_header_size(&request, snapshot.config.limits.header_bytes)?;
        let client = Client::of(request.headers(), peer, &snapshot.config.server);
        if forward_auth::is_verify(snapshot, &request) {
            return Ok(Box::pin(own_responses::verify(snapshot, request, client))
                .await
                .into());
        }

        // Route: find the host, the canonical path, and the route of each way in which an app
        // might understand that path.
        let site = own_responses::find_site(snapshot, &request, &client)?;
        let target = head::target(&request, peer).ok_or(BadRequest::Target)?;
        if own_responses::is_own_path(snapshot, target.path(), &client) {
            let own_response = self
                .own_paths
                .respond(snapshot, request, target, site, client);
            return Ok(Box::pin(own_response).await?.into());
        }
        head::check_target_length(&request)?;
        let site = site.ok_or(BadRequest::NoRoute)?;
        let routes = site.match_path(target.path())?;
        let route = routes.route;
        service_worker::check(&request, route, &snapshot.config.server)?;
        // Another proxy forwards this route's requests, and only asks doorward about them.
        if route.upstream.is_none() {
            let own_response =
                own_responses::respond_without_upstream(snapshot, request, route, client);
            return Ok(Box::pin(own_response).await?.into());
        }

        // Admit. The request gets the canonical path, so that the app sees the one that was
        // matched.
        let as_written = std::mem::replace(request.uri_mut(), Uri::from(target));
        let client_ip = client.address;
        let context = RequestContext {
            client_ip,
            is_method_known: true,
            has_body: !request.body().is_end_stream(),
        };
        let now = Timestamp::now();
        let admitted = match snapshot
            .access
            .admit_request(request, &routes, context, now)
            .await
        {
            Ok(admitted) => admitted,
            Err((mut request, error)) => {
                *request.uri_mut() = as_written;
                let unadmitted =
                    UnadmittedRequest::new(without_body(request), route, client_ip, error);
                return Ok(own_responses::respond_to_client(snapshot, &unadmitted).into());
            }
        };
        let admitted =
            match compat::apply_allowed_parameters(&snapshot.config, &as_written, admitted) {
                Ok(admitted) => admitted,
                Err(response) => return Ok(GatewayResponse::Own(response)),
            };

        // Forward.
        Ok(
            match snapshot
                .proxy
                .forwarder
                .forward(admitted, client, peer)
                .await
            {
                Ok(response) => GatewayResponse::FromApp(response),
                Err(error) => OwnResponse::not_forwarded(route, error, client_ip).into(),
            },
        )
    }
}

impl Handler for Gateway {
    type Body = Either<AppBody, Body>;

    async fn handle(
        &self,
        mut request: Request<Incoming>,
        peer: &Arc<Peer>,
    ) -> Response<Self::Body> {
        let snapshot = self.server_state.snapshot();
        let server = &snapshot.config.server;
        let is_navigation = is_navigation(request.headers());
        // An observation collects what the access log and the metrics record about a request.
        let observation = snapshot.config.is_observed().then(|| {
            let client = Client::of(request.headers(), peer, server);
            Box::new(Observation::begin(
                &mut request,
                server.access_log,
                client.address,
                client.is_behind_proxy,
            ))
        });
        let finish = |own_response: OwnResponse| {
            own_response
                .finish(&snapshot, is_navigation)
                .map(Either::Right)
        };
        let mut response = match self.respond(&snapshot, request, peer).await {
            Ok(GatewayResponse::FromApp(response)) => response.map(Either::Left),
            Ok(GatewayResponse::Own(own_response)) => finish(*own_response),
            Err(error) => finish(error.into()),
        };
        if let Some(policy) = &server.hsts {
            response
                .headers_mut()
                .insert(STRICT_TRANSPORT_SECURITY, policy.clone());
        }
        if let Some(observation) = observation {
            observation.end(&mut response, snapshot.config.metrics_listen.is_some());
        }
        response
    }
}

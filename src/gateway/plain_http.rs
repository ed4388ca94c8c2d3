//! The listener on `http_listen`, which redirects to HTTPS and answers ACME's HTTP challenge.

use std::sync::Arc;

use axum::body::Body;
use axum::response::{IntoResponse, Redirect, Response};
use http::Request;
use hyper::body::Incoming;

use crate::acme::CHALLENGE_PATH;
use crate::app::ServerState;
use crate::config::Config;
use crate::proxy::{BadRequest, ForwardedHost, Handler, Peer};
use crate::web::failure::Failure;
use crate::web::{OwnResponse, is_navigation};

/// Sends plain HTTP to the same address over HTTPS. It forwards nothing.
pub struct PlainHttp(pub Arc<ServerState>);

impl Handler for PlainHttp {
    type Body = Body;

    async fn handle(&self, request: Request<Incoming>, peer: &Arc<Peer>) -> Response {
        let snapshot = self.0.snapshot();
        if let Some(proof) =
            acme_proof(&snapshot.config, request.uri().path()).filter(|_| peer.check().is_ok())
        {
            return proof.into_response();
        }
        // `check` fails for a connection that the listener accepted only to refuse it. Only a
        // configured host is redirected to.
        let site = peer.check().and_then(|()| {
            snapshot
                .proxy
                .sites
                .for_request(&request, ForwardedHost::Ignored)?
                .ok_or(BadRequest::NoRoute)
        });
        let target = request
            .uri()
            .path_and_query()
            .map(|target| target.as_str())
            .filter(|target| target.starts_with('/'));
        let response = match site {
            Ok(site) => {
                let origin = site
                    .route_of(request.uri().path())
                    .map_or(&site.origin, |route| &route.origin);
                Redirect::permanent(&format!("{origin}{}", target.unwrap_or("/"))).into_response()
            }
            Err(error) => Failure::Bad(error).into_response(),
        };
        OwnResponse::new(response).finish(&snapshot, is_navigation(request.headers()))
    }
}

/// Returns the key authorisation for the token in `path`, if that challenge is pending. A key
/// authorisation is the token, a dot, and the account key's thumbprint.
fn acme_proof(config: &Config, path: &str) -> Option<String> {
    let token = path.strip_prefix(CHALLENGE_PATH)?;
    let issued = config.tls.as_ref()?.acme.as_ref()?.issued.load();
    issued
        .iter()
        .filter_map(|host| host.proof.as_ref())
        .find(|proof| proof.split('.').next() == Some(token))
        .cloned()
}

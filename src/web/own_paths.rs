//! The table of doorward's own paths, and the call that hands a request to it.
//!
//! These are the paths that doorward answers itself instead of forwarding them to an app. They are
//! under a prefix, by default `/.doorward`, on every host.

use std::net::IpAddr;
use std::sync::{Arc, OnceLock};

use axum::Router;
use axum::routing::{get, post};
use http::Request;
use hyper::body::Incoming;
use tower::ServiceExt;

use super::context::ContextExtension;
use super::own_response::OwnResponse;
use super::{
    access_request, account, api, console, hand_off, oidc, saml, scim, sign_in, sign_out, status,
    step_error,
};
use crate::app::{ServerState, Snapshot};
use crate::config::Config;
use crate::proxy::Site;
use crate::store::Actor;

/// Returns the paths that are under the prefix.
pub fn router(config: &Config) -> Router<Arc<ServerState>> {
    Router::new()
        .route("/login", get(sign_in::start))
        .route("/oidc/{provider}/callback", get(oidc::callback))
        .route(
            "/oidc/{provider}/backchannel-logout",
            post(oidc::back_channel_logout),
        )
        .route("/saml/{provider}/metadata", get(saml::metadata))
        .route(
            "/saml/{provider}/acs",
            get(saml::finish).post(saml::consume),
        )
        .route("/saml/{provider}/finish", get(saml::finish))
        .route("/saml/{provider}/restart", get(saml::restart))
        .route(
            "/saml/{provider}/slo",
            get(saml::single_logout).post(saml::single_logout),
        )
        .route("/sign-in/{cause}", get(step_error::page))
        .route("/handoff", get(hand_off::redeem))
        .route("/logout", get(sign_out::confirm).post(sign_out::sign_out))
        .route("/signed-out", get(sign_out::signed_out))
        .route("/me", get(account::me))
        .route("/waiting", get(access_request::waiting))
        .route("/request", post(access_request::request_access))
        .route("/jwks.json", get(status::public_keys))
        .route("/healthz", get(status::health))
        .route("/readyz", get(status::readiness))
        .merge(console::router())
        .merge(scim::router())
        .merge(api::router(config.public_url("api/v1")))
}

/// Passes the request to `router`. `site` is the request's host with its routes. It is `None` if
/// the host is unknown, and then only the handlers that take no `WebContext`, such as the health
/// checks, answer.
pub async fn serve_own_path(
    snapshot: &Arc<Snapshot>,
    router: Router,
    mut request: Request<Incoming>,
    site: Option<Arc<Site>>,
    client: IpAddr,
) -> OwnResponse {
    let own_path = snapshot.config.server.own_path(request.uri().path());
    let is_api = own_path.is_some_and(|path| path.starts_with("/api/"));
    // The handler fills this in if it identifies the caller, so that a failure is audited under
    // their name.
    let actor = Arc::<OnceLock<Actor>>::default();
    if let Some(site) = site {
        request.extensions_mut().insert(ContextExtension {
            snapshot: Arc::clone(snapshot),
            site,
            client,
            actor: Arc::clone(&actor),
        });
    }
    let Ok(response) = router.oneshot(request).await;
    OwnResponse {
        actor: actor.get().cloned(),
        forces_json: is_api,
        ..OwnResponse::for_client(client, response)
    }
}

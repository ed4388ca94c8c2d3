//! The table of doorward's own paths, and the call that hands a request to it.

use std::net::IpAddr;
use std::sync::{Arc, OnceLock};

use axum::Router;
use axum::routing::{get, post};
use http::Request;
use hyper::body::Incoming;
use tower::ServiceExt;

use super::answer::Answer;
use super::visit::Arrival;
use super::{
    account, api, asking, console, dead_end, hand_off, oidc, saml, scim, sign_in, sign_out, status,
};
use crate::app::{App, Live};
use crate::config::Config;
use crate::proxy::Site;
use crate::store::Actor;

/// Returns the paths that are under the prefix.
pub fn router(config: &Config) -> Router<Arc<Live>> {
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
        .route("/sign-in/{cause}", get(dead_end::page))
        .route("/handoff", get(hand_off::redeem))
        .route("/logout", get(sign_out::confirm).post(sign_out::sign_out))
        .route("/signed-out", get(sign_out::signed_out))
        .route("/me", get(account::me))
        .route("/waiting", get(asking::waiting))
        .route("/request", post(asking::ask))
        .route("/jwks.json", get(status::public_keys))
        .route("/healthz", get(status::health))
        .route("/readyz", get(status::readiness))
        .merge(console::router())
        .merge(scim::router())
        .merge(api::router(config.public_url("api/v1")))
}

/// `site` is `None` if the host is unknown, and then only the health checks answer.
pub async fn answer_own_path(
    app: &Arc<App>,
    router: Router,
    mut request: Request<Incoming>,
    site: Option<Arc<Site>>,
    client: IpAddr,
) -> Answer {
    let own_path = app.config.server.own_path(request.uri().path());
    let is_api = own_path.is_some_and(|path| path.starts_with("/api/"));
    let actor = Arc::<OnceLock<Actor>>::default();
    if let Some(site) = site {
        let arrival = Arrival(Arc::clone(app), site, client, Arc::clone(&actor));
        request.extensions_mut().insert(arrival);
    }
    let Ok(response) = router.oneshot(request).await;
    Answer {
        actor: actor.get().cloned(),
        is_for_program: is_api,
        ..Answer::to(client, response)
    }
}

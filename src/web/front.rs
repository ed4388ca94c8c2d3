//! Takes every request that a listener receives, and turns what became of it into an answer.

use std::net::IpAddr;
use std::sync::{Arc, OnceLock};

use arc_swap::ArcSwapOption;
use axum::Router;
use axum::body::Body;
use axum::response::{IntoResponse, Redirect, Response};
use axum::routing::{get, post};
use http::header::STRICT_TRANSPORT_SECURITY;
use http::{Request, StatusCode};
use http_body_util::Either;
use hyper::body::Incoming;
use jiff::Timestamp;
use tower::ServiceExt;

use super::failure::{Failure, Problem};
use super::visit::Arrival;
use super::{
    App, Live, account, api, asking, console, dead_end, denial, hand_off, is_navigation,
    oauth2_proxy, oidc, pages, probe, saml, scim, sign_in, sign_out, status,
};
use crate::acme::CHALLENGE_PATH;
use crate::config::Config;
use crate::observe::Observation;
use crate::observe::metrics::METRICS;
use crate::proxy::{AppBody, BadRequest, Client, DenialAudience, Handler, Outcome, Peer};
use crate::store::{Actor, Entry, Event};

pub struct Front {
    live: Arc<Live>,
    /// With the configuration that they were laid out for.
    own_paths: ArcSwapOption<(Arc<Config>, Router)>,
}

impl Front {
    pub fn new(live: Arc<Live>) -> Self {
        Self {
            live,
            own_paths: ArcSwapOption::empty(),
        }
    }

    fn own_paths(&self, app: &App) -> Router {
        if let Some((_, router)) = self
            .own_paths
            .load()
            .as_deref()
            .filter(|(config, _)| Arc::ptr_eq(config, &app.config))
        {
            return router.clone();
        }
        let paths = Router::new()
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
            .merge(api::router(app.config.public_url("api/v1")))
            .merge(oauth2_proxy::router(&app.config))
            .method_not_allowed_fallback(async || Failure::WrongMethod);
        let nested = app
            .config
            .server
            .prefixes()
            .fold(Router::new(), |all, prefix| all.nest(prefix, paths.clone()));
        let router = nested
            .fallback(oauth2_proxy::probe_or_nothing)
            .with_state(Arc::clone(&self.live));
        self.own_paths
            .store(Some(Arc::new((Arc::clone(&app.config), router.clone()))));
        router
    }

    /// For everything but an app's own answer.
    async fn answer(&self, app: &Arc<App>, outcome: Outcome, mut wants_page: bool) -> Response {
        let actor = Arc::<OnceLock<Actor>>::default();
        let (response, client) = match outcome {
            Outcome::Own(mut request, site, client) => {
                wants_page &= !app
                    .config
                    .server
                    .own_path(request.uri().path())
                    .is_some_and(|path| path.starts_with("/api/"));
                if let Some(site) = site {
                    request.extensions_mut().insert(Arrival(
                        Arc::clone(app),
                        site,
                        client,
                        Arc::clone(&actor),
                    ));
                }
                let Ok(response) = self.own_paths(app).oneshot(*request).await;
                (response, Some(client))
            }
            Outcome::Verified(status, headers) => ((status, headers).into_response(), None),
            Outcome::Denied(denied) => {
                wants_page &= !oauth2_proxy::wants_json(app, &denied);
                let mut response = denial::answer(app, &denied).into_response();
                // A page that leads to a sign-in must not read as leave to pass.
                let reads_as_leave =
                    denied.asker != DenialAudience::Client && response.status().is_success();
                // After a 401 from `auth` the front proxy sends the visitor to `sign_in`, which shows the refusal.
                if reads_as_leave
                    || (denied.asker == DenialAudience::Auth
                        && response.status() == StatusCode::FORBIDDEN)
                {
                    *response.status_mut() = StatusCode::UNAUTHORIZED;
                }
                (response, Some(denied.client))
            }
            Outcome::Probe(ticket, headers) => (
                probe::verify(app, &ticket, headers).await.into_response(),
                None,
            ),
            Outcome::Probed(headers) => (probe::echo(&headers), None),
            Outcome::Excluded => (Failure::Excluded.into_response(), None),
            Outcome::Undescribed(cause) => (Failure::Undescribed(cause).into_response(), None),
            Outcome::Bad(fault) => (Failure::Bad(fault).into_response(), None),
            Outcome::NotForwarded(route, error, client) => (
                Failure::NotForwarded(route, error).into_response(),
                Some(client),
            ),
        };
        finish(app, response, wants_page, actor.get(), client)
    }
}

impl Handler for Front {
    type Body = Either<AppBody, Body>;

    async fn handle(
        &self,
        mut request: Request<Incoming>,
        peer: &Arc<Peer>,
    ) -> http::Response<Self::Body> {
        let app = self.live.app();
        let wants_page = is_navigation(request.headers());
        let observation = app.config.is_observed().then(|| {
            let client = Client::of(request.headers(), peer, &app.config.server);
            Box::new(Observation::begin(
                &mut request,
                app.config.server.access_log,
                client.address,
                client.is_behind_proxy,
            ))
        });
        let mut response = match app.proxy.handle(request, peer).await {
            Ok(response) => response.map(Either::Left),
            Err(outcome) => Box::pin(self.answer(&app, outcome, wants_page))
                .await
                .map(Either::Right),
        };
        if let Some(policy) = &app.config.server.hsts {
            response
                .headers_mut()
                .insert(STRICT_TRANSPORT_SECURITY, policy.clone());
        }
        if let Some(observation) = observation {
            observation.end(&mut response, app.config.metrics_listen.is_some());
        }
        response
    }
}

/// Sends plain HTTP to the same address over HTTPS. It forwards nothing.
pub struct PlainHttp(pub Arc<Live>);

impl Handler for PlainHttp {
    type Body = Body;

    async fn handle(&self, request: Request<Incoming>, peer: &Arc<Peer>) -> Response {
        let app = self.0.app();
        if let Some(proof) =
            acme_proof(&app.config, request.uri().path()).filter(|_| peer.check().is_ok())
        {
            return proof.into_response();
        }
        let site = peer.check().and_then(|()| {
            app.proxy
                .sites
                .of(&request, false)?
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
            Err(fault) => Failure::Bad(fault).into_response(),
        };
        finish(&app, response, is_navigation(request.headers()), None, None)
    }
}

fn acme_proof(config: &Config, path: &str) -> Option<String> {
    let token = path.strip_prefix(CHALLENGE_PATH)?;
    let issued = config.tls.as_ref()?.acme.as_ref()?.issued.load();
    issued
        .iter()
        .filter_map(|host| host.proof.as_ref())
        .find(|proof| proof.split('.').next() == Some(token))
        .cloned()
}

/// Records a failure, and writes it as a page or as JSON.
fn finish(
    app: &App,
    mut response: Response,
    as_page: bool,
    actor: Option<&Actor>,
    client: Option<IpAddr>,
) -> Response {
    if let Some(mut problem) = response.extensions_mut().remove::<Problem>() {
        if let Some((event, cause)) = problem.audited.take() {
            if event == Event::SignInFailed {
                METRICS.sign_in_failures.inc();
            }
            let actor = actor.cloned().unwrap_or(Actor {
                client,
                ..Actor::named("visitor")
            });
            app.audit
                .add(actor, Entry::new(event, None, cause), Timestamp::now());
        }
        *response.body_mut() = problem.body(as_page, response.headers_mut());
    }
    pages::protect(response.headers_mut());
    response
}

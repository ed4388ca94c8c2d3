//! The requests that doorward answers itself. This is where `[oauth2_proxy]` changes the response.
//!
//! That section of the configuration makes doorward stand in for oauth2-proxy behind a front proxy.
//! A site is one host with the routes on it. The probe is a request that `doorward doctor` sends
//! through the front proxy, to see whether forged headers get past it.

use std::borrow::Cow;
use std::sync::Arc;

use arc_swap::ArcSwapOption;
use axum::Router;
use http::header::HOST;
use http::uri::PathAndQuery;
use http::{Request, Version};
use hyper::body::Incoming;

use crate::app::{ServerState, Snapshot};
use crate::compat::{self, Audience, auth::AuthMode};
use crate::config::{Config, Oauth2Proxy, Route};
use crate::proxy::{BadRequest, Client, Site, without_body};
use crate::web::denial::UnadmittedRequest;
use crate::web::failure::Failure;
use crate::web::{self, OwnResponse, forward_auth, probe};

/// Returns the settings if a front proxy sends whole requests, and takes any 2xx as permission to
/// pass.
fn static_mode(config: &Config) -> Option<&Oauth2Proxy> {
    let settings = config.oauth2_proxy.as_deref();
    settings.filter(|settings| settings.static_status.is_some())
}

/// Finds the host that a request is for. Returns `None` if the configuration has no such host.
pub fn find_site<'a, B>(
    snapshot: &'a Snapshot,
    request: &Request<B>,
    client: &Client,
) -> Result<Option<Cow<'a, Arc<Site>>>, BadRequest> {
    // haproxy's health check is HTTP/1.0 with no Host header.
    let is_check_without_host = request.version() == Version::HTTP_10
        && !request.headers().contains_key(HOST)
        && matches!(
            snapshot.config.server.own_path(request.uri().path()),
            Some("/healthz" | "/readyz")
        );
    if is_check_without_host {
        Ok(None)
    } else if static_mode(&snapshot.config).is_some() {
        compat::auth::site_behind_front(snapshot, request, client)
    } else {
        snapshot
            .proxy
            .sites
            .for_request(request, client.forwarded_host())
    }
}

/// Says whether a canonical path is doorward's own, and not an app's.
pub fn is_own_path(snapshot: &Snapshot, path: &str, client: &Client) -> bool {
    let is_probe = client.is_behind_proxy
        && path == snapshot.proxy.probe_path
        && static_mode(&snapshot.config).is_none();
    is_probe || snapshot.config.is_own_path(path)
}

/// Answers a front proxy that asks whether to let a request through (forward-auth).
pub async fn verify(snapshot: &Snapshot, call: Request<Incoming>, client: Client) -> OwnResponse {
    let forces_json = |unadmitted: &UnadmittedRequest| compat::wants_json(snapshot, unadmitted);
    forward_auth::verify(snapshot, without_body(call), client, forces_json)
        .await
        .unwrap_or_else(|cause| OwnResponse::new(Failure::Verify(cause)))
}

/// Answers a request for a route whose requests another proxy forwards.
pub async fn respond_without_upstream(
    snapshot: &Snapshot,
    request: Request<Incoming>,
    route: &Arc<Route>,
    client: Client,
) -> Result<OwnResponse, BadRequest> {
    let request = without_body(request);
    match static_mode(&snapshot.config) {
        Some(settings) => {
            compat::auth::respond(snapshot, settings, request, client, AuthMode::Static).await
        }
        None => {
            let respond_to_denial =
                |unadmitted: &UnadmittedRequest| respond_to_client(snapshot, unadmitted);
            forward_auth::repeat_denial(snapshot, request, route, client, respond_to_denial).await
        }
    }
}

/// Answers a denial that the client itself will read.
pub fn respond_to_client(snapshot: &Snapshot, unadmitted: &UnadmittedRequest) -> OwnResponse {
    compat::respond_to_denial(snapshot, unadmitted, Audience::Client)
}

/// The router for doorward's own paths, which is built again when the configuration changes.
pub struct OwnPaths {
    server_state: Arc<ServerState>,
    cached: ArcSwapOption<CachedRouter>,
}

struct CachedRouter {
    built_for: Arc<Config>,
    router: Router,
}

impl OwnPaths {
    pub fn new(server_state: Arc<ServerState>) -> Self {
        Self {
            server_state,
            cached: ArcSwapOption::empty(),
        }
    }

    /// `target` is the canonical form of a path that `is_own_path` accepts.
    pub async fn respond(
        &self,
        snapshot: &Arc<Snapshot>,
        mut request: Request<Incoming>,
        target: PathAndQuery,
        site: Option<Cow<'_, Arc<Site>>>,
        client: Client,
    ) -> Result<OwnResponse, BadRequest> {
        let config = &snapshot.config;
        let path = target.path();
        if let Some(settings) = &config.oauth2_proxy
            && path.strip_prefix(&config.server.prefix) == Some("/auth")
        {
            let call = without_body(request);
            return compat::auth::respond(snapshot, settings, call, client, AuthMode::Auth).await;
        }
        // The only other path that the function `is_own_path` above accepts is the probe's.
        if !config.is_own_path(path) {
            return Ok(OwnResponse::new(probe::echo(request.headers())));
        }
        // The front proxy would take one of our pages as permission to forward the path as written.
        if static_mode(config).is_some() && path != request.uri().path() {
            return Err(BadRequest::NoRoute);
        }
        *request.uri_mut() = target.into();
        let site = site.map(Cow::into_owned);
        Ok(web::serve_own_path(snapshot, self.router(config), request, site, client.address).await)
    }

    fn router(&self, config: &Arc<Config>) -> Router {
        if let Some(CachedRouter { built_for, router }) = self.cached.load().as_deref()
            && Arc::ptr_eq(built_for, config)
        {
            return router.clone();
        }
        let paths = web::router(config)
            .merge(compat::router(config))
            .method_not_allowed_fallback(async || Failure::WrongMethod);
        let router = config
            .server
            .prefixes()
            .fold(Router::new(), |all, prefix| all.nest(prefix, paths.clone()))
            .fallback(compat::health_check_or_404)
            .with_state(Arc::clone(&self.server_state));
        self.cached.store(Some(Arc::new(CachedRouter {
            built_for: Arc::clone(config),
            router: router.clone(),
        })));
        router
    }
}

//! The requests that doorward answers itself. This is where `[oauth2_proxy]` changes the answer.

use std::borrow::Cow;
use std::sync::Arc;

use arc_swap::ArcSwapOption;
use axum::Router;
use http::header::HOST;
use http::uri::PathAndQuery;
use http::{Request, Version};
use hyper::body::Incoming;

use crate::app::{App, Live};
use crate::compat::{self, auth::Question};
use crate::config::{Config, Oauth2Proxy, Route};
use crate::proxy::{BadRequest, Client, Site, without_body};
use crate::web::denial::Denied;
use crate::web::failure::Failure;
use crate::web::{self, Answer, forward_auth, probe};

/// Returns the settings if a front proxy sends whole requests, and takes any 2xx for leave to pass.
fn static_mode(config: &Config) -> Option<&Oauth2Proxy> {
    let settings = config.oauth2_proxy.as_deref();
    settings.filter(|settings| settings.static_status.is_some())
}

/// Finds the host that a request is for. Returns `None` if the configuration has no such host.
pub fn site_of<'a, B>(
    app: &'a App,
    request: &Request<B>,
    client: &Client,
) -> Result<Option<Cow<'a, Arc<Site>>>, BadRequest> {
    // haproxy's health check is HTTP/1.0 with no Host header.
    let is_check_without_host = request.version() == Version::HTTP_10
        && !request.headers().contains_key(HOST)
        && matches!(
            app.config.server.own_path(request.uri().path()),
            Some("/healthz" | "/readyz")
        );
    if is_check_without_host {
        Ok(None)
    } else if static_mode(&app.config).is_some() {
        compat::auth::site_behind_front(app, request, client)
    } else {
        app.proxy.sites.of(request, client.is_behind_proxy)
    }
}

/// Says whether a canonical path is doorward's own, and not an app's.
pub fn is_own(app: &App, path: &str, client: &Client) -> bool {
    let is_probe = client.is_behind_proxy
        && path == app.proxy.probe_path
        && static_mode(&app.config).is_none();
    is_probe || app.config.is_own_path(path)
}

pub async fn verify(app: &App, call: Request<Incoming>, client: Client) -> Answer {
    let is_for_program = |denied: &Denied| compat::wants_json(app, denied);
    forward_auth::verify(app, without_body(call), client, is_for_program)
        .await
        .unwrap_or_else(|cause| Answer::new(Failure::Undescribed(cause)))
}

/// Answers a request for a route whose requests another proxy forwards.
pub async fn without_upstream(
    app: &App,
    request: Request<Incoming>,
    route: &Arc<Route>,
    client: Client,
) -> Result<Answer, BadRequest> {
    let request = without_body(request);
    match static_mode(&app.config) {
        Some(settings) => {
            compat::auth::answer(app, settings, request, client, Question::Static).await
        }
        None => {
            let answer_denial = |denied: &Denied| denial(app, denied);
            forward_auth::explain_refusal(app, request, route, client, answer_denial).await
        }
    }
}

/// Answers a denial that the client itself will read.
pub fn denial(app: &App, denied: &Denied) -> Answer {
    compat::answer_denial(app, denied, false)
}

/// The router for doorward's own paths, which is built again when the configuration changes.
pub struct OwnPaths {
    live: Arc<Live>,
    cached: ArcSwapOption<(Arc<Config>, Router)>,
}

impl OwnPaths {
    pub fn new(live: Arc<Live>) -> Self {
        Self {
            live,
            cached: ArcSwapOption::empty(),
        }
    }

    /// `target` is the canonical form of a path for which `is_own` holds.
    pub async fn answer(
        &self,
        app: &Arc<App>,
        mut request: Request<Incoming>,
        target: PathAndQuery,
        site: Option<Cow<'_, Arc<Site>>>,
        client: Client,
    ) -> Result<Answer, BadRequest> {
        let config = &app.config;
        let path = target.path();
        if let Some(settings) = &config.oauth2_proxy
            && path.strip_prefix(&config.server.prefix) == Some("/auth")
        {
            let call = without_body(request);
            return compat::auth::answer(app, settings, call, client, Question::Auth).await;
        }
        if !config.is_own_path(path) {
            return Ok(Answer::new(probe::echo(request.headers())));
        }
        // The front proxy would take one of our pages for leave to forward the path as written.
        if static_mode(config).is_some() && path != request.uri().path() {
            return Err(BadRequest::NoRoute);
        }
        *request.uri_mut() = target.into();
        let site = site.map(Cow::into_owned);
        Ok(web::answer_own_path(app, self.router(config), request, site, client.address).await)
    }

    fn router(&self, config: &Arc<Config>) -> Router {
        if let Some((built_for, router)) = self.cached.load().as_deref()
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
            .fallback(compat::probe_or_nothing)
            .with_state(Arc::clone(&self.live));
        self.cached
            .store(Some(Arc::new((Arc::clone(config), router.clone()))));
        router
    }
}

//! Everything that doorward answers itself: its own paths, and the pages that stand in for an app.

mod account;
mod denial;
mod failure;
mod hand_off;
pub mod pages;
mod return_url;
mod sign_in;
mod status;

use std::convert::Infallible;
use std::net::IpAddr;
use std::sync::Arc;

use axum::Router;
use axum::extract::{FromRequestParts, Query};
use axum::response::{IntoResponse, Response};
use axum::routing::get;
use http::header::{ACCEPT, LOCATION, SET_COOKIE};
use http::request::Parts;
use http::{HeaderMap, HeaderName, HeaderValue, Request, StatusCode, Uri};
use http_body_util::Either;
use hyper::body::Incoming;
use jiff::Timestamp;
use serde::de::DeserializeOwned;
use tower::ServiceExt;

use crate::access::SignedIn;
use crate::config::{Config, Origin};
use crate::login::Tickets;
use crate::login::oidc::Oidc;
use crate::proxy::{AppBody, BadRequest, Outcome, Peer, Proxy, Site};
use crate::session::Feed;
use failure::{Failure, Problem};

const FETCH_MODE: HeaderName = HeaderName::from_static("sec-fetch-mode");

/// The parts that handlers work with.
pub struct App {
    pub config: Arc<Config>,
    pub proxy: Proxy,
    pub feed: Arc<Feed>,
    pub tickets: Tickets,
    pub providers: Vec<Oidc>,
}

impl App {
    /// One of doorward's own URLs. `path` has no leading slash.
    fn url(&self, origin: &Origin, path: &str) -> String {
        format!("{origin}{}/{path}", self.config.server.prefix)
    }
}

/// Takes every request that the listener receives.
pub struct Front {
    app: Arc<App>,
    own_paths: Router,
}

impl Front {
    pub fn new(app: Arc<App>) -> Self {
        let paths = Router::new()
            .route("/login", get(sign_in::start))
            .route("/oidc/{provider}/callback", get(sign_in::callback))
            .route("/handoff", get(hand_off::redeem))
            .route("/logout", get(account::confirm_sign_out).post(account::sign_out))
            .route("/me", get(account::me))
            .route("/waiting", get(denial::waiting))
            .route("/jwks.json", get(status::public_keys))
            .route("/healthz", get(status::health))
            .route("/readyz", get(status::readiness))
            .method_not_allowed_fallback(async || Failure::WrongMethod);
        let own_paths =
            Router::new().nest(&app.config.server.prefix, paths).fallback(async || Failure::Bad(BadRequest::NoRoute));
        Self { own_paths: own_paths.with_state(Arc::clone(&app)), app }
    }

    pub async fn handle(
        self: Arc<Self>,
        request: Request<Incoming>,
        peer: Arc<Peer>,
    ) -> Result<http::Response<Either<AppBody, axum::body::Body>>, Infallible> {
        let wants_page = is_navigation(request.headers());
        let mut response = match self.app.proxy.handle(request, &peer).await {
            Outcome::Forwarded(response) => return Ok(response.map(Either::Left)),
            Outcome::Own(mut request, site, client) => {
                request.extensions_mut().insert(site.map(|site| (site, client)));
                Box::pin(self.own_paths.clone().oneshot(*request)).await?
            }
            Outcome::Denied(denied) => denial::answer(&self.app, *denied).into_response(),
            Outcome::Bad(fault) => Failure::Bad(fault).into_response(),
            Outcome::AppFailed(route, error) => Failure::App(route, error).into_response(),
        };
        if let Some(problem) = response.extensions_mut().remove::<Problem>() {
            *response.body_mut() = problem.body(wants_page, response.headers_mut());
        }
        pages::protect(response.headers_mut());
        Ok(response.map(Either::Right))
    }
}

/// A browser that is loading a page, as opposed to a script or a program.
fn is_navigation(headers: &HeaderMap) -> bool {
    match headers.get(FETCH_MODE) {
        Some(mode) => mode == "navigate",
        None => headers.get(ACCEPT).is_some_and(|types| memchr::memmem::find(types.as_bytes(), b"text/html").is_some()),
    }
}

/// A request to one of our own paths on a known host.
struct Visit {
    app: Arc<App>,
    site: Arc<Site>,
    client: IpAddr,
    headers: HeaderMap,
    uri: Uri,
    now: Timestamp,
}

impl FromRequestParts<Arc<App>> for Visit {
    type Rejection = Failure;

    async fn from_request_parts(parts: &mut Parts, app: &Arc<App>) -> Result<Self, Failure> {
        let (site, client) = parts
            .extensions
            .remove::<Option<(Arc<Site>, IpAddr)>>()
            .flatten()
            .ok_or(Failure::Bad(BadRequest::NoRoute))?;
        let headers = std::mem::take(&mut parts.headers);
        Ok(Self { app: Arc::clone(app), site, client, headers, uri: parts.uri.clone(), now: Timestamp::now() })
    }
}

impl Visit {
    fn host(&self) -> &str {
        &self.site.origin.host
    }

    fn is_on_public_host(&self) -> bool {
        self.host() == self.app.config.server.public_url.host
    }

    fn query<T: DeserializeOwned>(&self) -> Result<T, Failure> {
        Query::try_from_uri(&self.uri).map(|query| query.0).map_err(|_| Failure::BadQuery)
    }

    async fn who(&self) -> Result<Option<SignedIn>, Failure> {
        Ok(self.app.proxy.access.who(&self.headers, self.host(), self.now).await?)
    }
}

fn query_value(text: &str) -> String {
    url::form_urlencoded::byte_serialize(text.as_bytes()).collect()
}

fn redirect(to: impl ToString) -> Response {
    (StatusCode::FOUND, [(LOCATION, to.to_string())]).into_response()
}

fn with_cookie(mut response: Response, cookie: Option<HeaderValue>) -> Response {
    if let Some(cookie) = cookie {
        response.headers_mut().append(SET_COOKIE, cookie);
    }
    response
}

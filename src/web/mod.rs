//! Everything that doorward answers itself: its own paths, and the pages that stand in for an app.

mod access_request;
mod account;
mod api;
mod console;
mod context;
pub mod denial;
pub mod failure;
mod form;
pub mod forward_auth;
mod hand_off;
mod metrics;
pub mod oidc;
mod own_paths;
mod own_response;
pub mod pages;
pub mod probe;
mod problem;
pub mod return_url;
mod saml;
mod scim;
pub mod sign_in;
pub mod sign_in_params;
pub mod sign_out;
pub mod status;
pub mod step_error;

use std::time::Duration;

use axum::body::Body;
use axum::response::{IntoResponse, Response};
use bytes::Bytes;
use http::header::{ACCEPT, LOCATION, SET_COOKIE};
use http::{HeaderMap, HeaderName, HeaderValue, StatusCode};
use http_body_util::{BodyExt, LengthLimitError, Limited};

pub use context::WebContext;
pub use metrics::MetricsHandler;
pub use own_paths::{router, serve_own_path};
pub use own_response::OwnResponse;
pub use probe::{PROBE_ANSWER, ProbeTicket};

use crate::app::{ServerState, Snapshot};
use crate::authn::login::ProviderRedirect;
use failure::Failure;

const FETCH_MODE: HeaderName = HeaderName::from_static("sec-fetch-mode");
const BODY_TIMEOUT: Duration = Duration::from_secs(30);

/// Says whether a browser is loading a page, as opposed to a script or a program making a call.
pub fn is_navigation(headers: &HeaderMap) -> bool {
    match headers.get(FETCH_MODE) {
        Some(mode) => mode == "navigate",
        None => headers
            .get(ACCEPT)
            .is_some_and(|types| memchr::memmem::find(types.as_bytes(), b"text/html").is_some()),
    }
}

/// Reads a whole body of at most `limit` bytes, within `BODY_TIMEOUT`.
async fn read_body(body: Body, limit: usize) -> Result<Bytes, Failure> {
    match tokio::time::timeout(BODY_TIMEOUT, Limited::new(body, limit).collect()).await {
        Ok(Ok(body)) => Ok(body.to_bytes()),
        Ok(Err(error)) if error.is::<LengthLimitError>() => Err(Failure::TooLarge(limit)),
        Ok(Err(_)) => Err(Failure::BadQuery),
        Err(_) => Err(Failure::BodyTimeout),
    }
}

/// Sends the browser to an identity provider, by a redirect or by a form that posts itself. `title`
/// and `provider` are only shown on that form's page.
fn send_to_provider(provider_redirect: ProviderRedirect, title: &str, provider: &str) -> Response {
    match provider_redirect {
        ProviderRedirect::Redirect(url) => redirect(url),
        ProviderRedirect::Post { url, fields } => pages::respond(
            StatusCode::OK,
            &pages::ProviderPostPage {
                title,
                provider,
                url,
                fields,
            },
        ),
    }
}

/// Percent-encodes text for use as a value in a query.
pub fn query_value(text: &str) -> String {
    url::form_urlencoded::byte_serialize(text.as_bytes()).collect()
}

pub fn redirect(to: impl ToString) -> Response {
    (StatusCode::FOUND, [(LOCATION, to.to_string())]).into_response()
}

pub fn with_cookie(mut response: Response, cookie: Option<HeaderValue>) -> Response {
    if let Some(cookie) = cookie {
        response.headers_mut().append(SET_COOKIE, cookie);
    }
    response
}

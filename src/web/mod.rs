//! Everything that doorward answers itself: its own paths, and the pages that stand in for an app.

mod account;
mod api;
mod asking;
mod console;
mod dead_end;
mod denial;
mod failure;
mod form;
mod front;
mod hand_off;
mod live;
mod metrics;
mod oauth2_proxy;
mod oidc;
pub mod pages;
mod plan;
mod probe;
mod return_url;
mod saml;
mod scim;
mod sign_in;
mod sign_out;
mod status;
mod visit;

use std::time::Duration;

use axum::body::Body;
use axum::response::{IntoResponse, Response};
use bytes::Bytes;
use http::header::{ACCEPT, LOCATION, SET_COOKIE};
use http::{HeaderMap, HeaderName, HeaderValue, StatusCode};
use http_body_util::{BodyExt, LengthLimitError, Limited};

pub use front::{Front, PlainHttp};
pub use live::{App, Live};
pub use metrics::Scrapes;
pub use probe::{PROBE_ANSWER, ProbeTicket};

use crate::authn::login::ProviderRedirect;
use failure::Failure;
use visit::Visit;

const FETCH_MODE: HeaderName = HeaderName::from_static("sec-fetch-mode");
const BODY_DEADLINE: Duration = Duration::from_secs(30);

/// A browser that is loading a page, as opposed to a script or a program.
fn is_navigation(headers: &HeaderMap) -> bool {
    match headers.get(FETCH_MODE) {
        Some(mode) => mode == "navigate",
        None => headers
            .get(ACCEPT)
            .is_some_and(|types| memchr::memmem::find(types.as_bytes(), b"text/html").is_some()),
    }
}

async fn read_body(body: Body, limit: usize) -> Result<Bytes, Failure> {
    match tokio::time::timeout(BODY_DEADLINE, Limited::new(body, limit).collect()).await {
        Ok(Ok(body)) => Ok(body.to_bytes()),
        Ok(Err(error)) if error.is::<LengthLimitError>() => Err(Failure::TooLarge(limit)),
        Ok(Err(_)) => Err(Failure::BadQuery),
        Err(_) => Err(Failure::SlowForm),
    }
}

fn depart(departure: ProviderRedirect, title: &str, provider: &str) -> Response {
    match departure {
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

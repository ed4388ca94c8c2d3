//! An app that shows the headers it gets.

use askama::Template;
use axum::Router;
use axum::response::Response;
use http::StatusCode;
use http::request::Parts;

use crate::web::pages;

#[derive(Template)]
#[template(path = "demo_app.html")]
struct Page {
    request: String,
    added: Vec<(String, String)>,
    others: Vec<(String, String)>,
}

pub fn router() -> Router {
    Router::new().fallback(show)
}

async fn show(request: Parts) -> Response {
    let fields = request
        .headers
        .iter()
        .map(|(name, value)| (name.to_string(), String::from_utf8_lossy(value.as_bytes()).into_owned()));
    let (added, others) =
        fields.partition(|(name, _)| name.starts_with("x-forwarded-") || name.starts_with("x-doorward-"));
    pages::respond(StatusCode::OK, &Page { request: format!("{} {}", request.method, request.uri), added, others })
}

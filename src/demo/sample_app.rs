//! Implements the demo's app, which shows the headers that it receives and keeps a WebSocket open
//! to show when access ends.
//!
//! It stands behind the proxy in `doorward demo`. doorward closes the WebSocket once the user would
//! no longer be let in, and the page's script reports that.

use askama::Template;
use axum::Router;
use axum::extract::WebSocketUpgrade;
use axum::response::Response;
use axum::routing::get;
use http::StatusCode;
use http::request::Parts;

use crate::web::pages;

/// The template `demo_app.html` embeds this.
const SCRIPT: &str = include_str!("../web/templates/demo_app.js");

#[derive(Template)]
#[template(path = "demo_app.html")]
struct Page {
    /// The method and the target.
    request: String,
    /// The headers of the families that only doorward may set, as names and values.
    added: Vec<(String, String)>,
    others: Vec<(String, String)>,
}

pub fn router() -> Router {
    Router::new()
        .route("/live", get(hold_open))
        .fallback(show_headers)
}

async fn hold_open(upgrade: WebSocketUpgrade) -> Response {
    upgrade.on_upgrade(|mut socket| async move { while let Some(Ok(_)) = socket.recv().await {} })
}

async fn show_headers(request: Parts) -> Response {
    let fields = request.headers.iter().map(|(name, value)| {
        (
            name.to_string(),
            String::from_utf8_lossy(value.as_bytes()).into_owned(),
        )
    });
    let (added, others) = fields
        .partition(|(name, _)| name.starts_with("x-forwarded-") || name.starts_with("x-doorward-"));
    pages::respond(
        StatusCode::OK,
        &Page {
            request: format!("{} {}", request.method, request.uri),
            added,
            others,
        },
    )
}

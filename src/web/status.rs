//! The endpoints that need no sign-in, on any host: public keys, health and readiness.

use std::sync::Arc;
use std::sync::atomic::Ordering::Relaxed;

use axum::Json;
use axum::extract::State;
use axum::response::{IntoResponse, Response};
use http::StatusCode;

use super::Live;

pub async fn public_keys(State(live): State<Arc<Live>>) -> Response {
    Json(live.app().signer.public_keys()).into_response()
}

pub async fn health() -> &'static str {
    "ok\n"
}

pub async fn readiness(State(live): State<Arc<Live>>) -> (StatusCode, String) {
    hindrance(&live).map_or_else(
        || (StatusCode::OK, "ready\n".into()),
        |why| (StatusCode::SERVICE_UNAVAILABLE, format!("{why}\n")),
    )
}

/// Returns the reason why this node should get no traffic, if any. A provider that is down does not
/// count, because open sessions work without it.
pub fn hindrance(live: &Live) -> Option<&'static str> {
    if live.is_draining.load(Relaxed) {
        Some("draining")
    } else {
        (!live.app().feed.is_current()).then_some("the store does not answer")
    }
}

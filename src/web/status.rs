//! The endpoints that need no sign-in, on any host: public keys, health and readiness.

use std::sync::Arc;
use std::sync::atomic::Ordering::Relaxed;

use axum::Json;
use axum::extract::State;
use axum::response::{IntoResponse, Response};
use http::StatusCode;

use super::ServerState;

/// Serves the JWKS with which apps verify the JWTs that doorward signs.
pub async fn public_keys(State(server_state): State<Arc<ServerState>>) -> Response {
    Json(server_state.snapshot().signer.public_keys()).into_response()
}

pub async fn health() -> &'static str {
    "ok\n"
}

pub async fn readiness(State(server_state): State<Arc<ServerState>>) -> (StatusCode, String) {
    unready_reason(&server_state).map_or_else(
        || (StatusCode::OK, "ready\n".into()),
        |why| (StatusCode::SERVICE_UNAVAILABLE, format!("{why}\n")),
    )
}

/// Returns the reason why this node should get no traffic, if any. A provider that is down does not
/// count, because open sessions work without it. A node is draining from SIGTERM until it stops.
pub fn unready_reason(server_state: &ServerState) -> Option<&'static str> {
    if server_state.is_draining.load(Relaxed) {
        Some("draining")
    } else {
        // The feed tells this node of changes in the store, and falls behind if that does not
        // answer.
        (!server_state.snapshot().feed.is_current()).then_some("the store does not answer")
    }
}

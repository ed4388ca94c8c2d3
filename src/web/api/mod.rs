//! The JSON API, which takes service tokens. Its routes and its OpenAPI document come from the same
//! handlers.
//!
//! A service token is a secret that doorward issues for a script. Each handler checks it through
//! the `Call` extractor, so only the OpenAPI document is served without one.

mod audit;
mod call;
mod directory;
mod error;
mod explain;
mod openapi;
mod paging;
mod requests;
mod rules;
mod users;

use std::sync::Arc;

use axum::routing::get;
use axum::{Json, Router};
use utoipa_axum::router::OpenApiRouter;
use utoipa_axum::routes;

use super::ServerState;
use super::failure::Failure;
use crate::admin::{AdminError, NotFound};

/// Builds the API's router. `url` is the base URL that the OpenAPI document gives.
pub fn router(url: String) -> Router<Arc<ServerState>> {
    let (router, mut document) = OpenApiRouter::new()
        .routes(routes!(requests::list_requests))
        .routes(routes!(requests::get_request))
        .routes(routes!(requests::approve_request))
        .routes(routes!(requests::reject_request))
        .routes(routes!(requests::reopen_request))
        .routes(routes!(requests::decide_requests))
        .routes(routes!(requests::list_grants))
        .routes(routes!(requests::revoke_grant))
        .routes(routes!(users::list_users))
        .routes(routes!(users::get_user))
        .routes(routes!(users::sign_out_everywhere))
        .routes(routes!(users::block_user))
        .routes(routes!(users::unblock_user))
        .routes(routes!(users::list_blocks))
        .routes(routes!(users::list_sessions))
        .routes(routes!(users::revoke_session))
        .routes(routes!(users::list_tenants))
        .routes(routes!(explain::explain))
        .routes(routes!(audit::list_audit))
        .routes(routes!(rules::list_rules))
        .routes(routes!(rules::get_rules, rules::save_rules))
        .routes(routes!(rules::preview_rules))
        .routes(routes!(rules::list_versions))
        .routes(routes!(rules::restore_version))
        .routes(routes!(directory::list_sources))
        .routes(routes!(directory::sync_source))
        .routes(routes!(directory::list_identities))
        .routes(routes!(directory::get_person))
        .routes(routes!(directory::list_dimensions))
        .routes(routes!(directory::list_attributes))
        .routes(routes!(directory::list_rulesets))
        .routes(routes!(directory::list_members))
        .routes(routes!(directory::list_staged_members))
        .routes(routes!(directory::list_resources))
        .routes(routes!(directory::plan_resource))
        .routes(routes!(directory::apply_resource))
        .split_for_parts();
    openapi::add_shared_parts(&mut document, url);
    let unknown = async || Failure::from(AdminError::from(NotFound::ApiPath));
    Router::new().nest(
        "/api/v1",
        router
            .route("/openapi.json", get(async || Json(document)))
            .fallback(unknown),
    )
}

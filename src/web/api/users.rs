//! Implements the API's endpoints for users, blocks, sessions and tenants.
//!
//! A user is an account at an identity provider. A block bans someone whatever the rules say. A
//! tenant is an organisation to which users belong, taken from a claim. `Call` authenticates the
//! caller, and `call.admin` checks each permission. The doc comments are published in the OpenAPI
//! document.

use axum::Json;
use axum::body::Body;
use serde::Deserialize;
use utoipa::{IntoParams, ToSchema};

use super::call::{ApiResult, Call, parse_length};
use super::paging::{Listing, PageQuery};
use crate::admin::views::{Block, Session, Tenant, User};

#[derive(Deserialize, IntoParams)]
#[into_params(parameter_in = Query)]
struct UserQuery {
    /// Only users whose email address, name or subject starts with this. A search returns only one
    /// page.
    search: Option<String>,
}

/// List users
///
/// Lists everyone who has signed in.
///
/// Needs the permission `users.read`.
#[utoipa::path(
    get,
    path = "/users",
    params(UserQuery, PageQuery),
    responses((status = OK, body = Listing<User>))
)]
pub async fn list_users(call: Call) -> ApiResult<Listing<User>> {
    let page = call
        .admin
        .users(
            call.query::<UserQuery>()?.search.as_deref(),
            &call.paging()?,
        )
        .await?;
    Ok(Json(page.into()))
}

/// Get a user
///
/// If several users match an address or a subject, the answer is 422 and lists their ids.
///
/// Needs the permission `users.read`.
#[utoipa::path(
    get,
    path = "/users/{id}",
    params(("id" = String, Path, description = "The user's id, email address or subject.")),
    responses((status = OK, body = User))
)]
pub async fn get_user(call: Call) -> ApiResult<User> {
    Ok(Json(call.admin.user(call.context.parameter("id")).await?))
}

/// End all of a user's sessions
///
/// Returns the sessions that were ended. The user can sign in again unless they are blocked.
///
/// Needs the permission `users.manage`.
#[utoipa::path(
    delete,
    path = "/users/{id}/sessions",
    params(("id" = String, Path, description = "The user's id, email address or subject.")),
    responses((status = OK, body = Listing<Session>))
)]
pub async fn sign_out_everywhere(call: Call) -> ApiResult<Listing<Session>> {
    let user = call.context.parameter("id");
    let ended = call.admin.sign_out_everywhere(user).await?;
    call.respond_after_change(Listing::single_page(ended)).await
}

/// The duration of a block, and its reason.
#[derive(Deserialize, ToSchema)]
#[serde(deny_unknown_fields)]
struct BlockTerms {
    /// How long the block lasts, such as `8h`. By default it lasts until it is lifted.
    #[serde(rename = "for")]
    length: Option<String>,
    /// Why, for the audit trail and the list of blocks.
    reason: Option<String>,
}

/// Block a user
///
/// Locks them out whatever the rules say, and ends their grants, waiting requests and service
/// tokens.
///
/// Needs the permission `users.manage`.
#[utoipa::path(
    post,
    path = "/users/{id}/block",
    params(("id" = String, Path, description = "The user's id, email address or subject. An address works even if it has never signed in.")),
    request_body = Option<BlockTerms>,
    responses((status = OK, body = Block))
)]
pub async fn block_user(mut call: Call, body: Body) -> ApiResult<Block> {
    let BlockTerms { length, reason } = call.body(body).await?;
    let length = parse_length(length.as_deref())?;
    let user = call.context.parameter("id");
    let block = call.admin.block(user, length, reason.as_deref()).await?;
    call.respond_after_change(block).await
}

/// Unblock a user
///
/// Lifts every block on them, and returns those blocks. What a block ended does not come back.
///
/// Needs the permission `users.manage`.
#[utoipa::path(
    post,
    path = "/users/{id}/unblock",
    params(("id" = String, Path, description = "The user's id, email address or subject.")),
    responses((status = OK, body = Listing<Block>))
)]
pub async fn unblock_user(call: Call) -> ApiResult<Listing<Block>> {
    let lifted = call.admin.unblock(call.context.parameter("id")).await?;
    call.respond_after_change(Listing::single_page(lifted))
        .await
}

/// List the blocks in force
///
/// Needs the permission `users.read`.
#[utoipa::path(
    get,
    path = "/blocks",
    params(PageQuery),
    responses((status = OK, body = Listing<Block>))
)]
pub async fn list_blocks(call: Call) -> ApiResult<Listing<Block>> {
    let page = call.admin.blocks(&call.paging()?).await?;
    Ok(Json(page.into()))
}

#[derive(Deserialize, IntoParams)]
#[into_params(parameter_in = Query)]
struct SessionQuery {
    /// Only the sessions of the user with this id.
    user_id: Option<String>,
}

/// List open sessions and service tokens
///
/// Needs the permission `users.read`.
#[utoipa::path(
    get,
    path = "/sessions",
    params(SessionQuery, PageQuery),
    responses((status = OK, body = Listing<Session>))
)]
pub async fn list_sessions(call: Call) -> ApiResult<Listing<Session>> {
    let page = call
        .admin
        .sessions(
            call.query::<SessionQuery>()?.user_id.as_deref(),
            &call.paging()?,
        )
        .await?;
    Ok(Json(page.into()))
}

/// End a session or revoke a service token
///
/// Needs the permission `users.manage`.
#[utoipa::path(
    delete,
    path = "/sessions/{id}",
    params(("id" = String, Path, description = "The id of the session or the service token.")),
    responses((status = OK, body = Session))
)]
pub async fn revoke_session(call: Call) -> ApiResult<Session> {
    let id = call.context.parameter("id");
    let session = call.admin.revoke_session(id).await?;
    call.respond_after_change(session).await
}

/// List tenants
///
/// Lists every tenant that a user has belonged to.
///
/// Needs the permission `users.read`.
#[utoipa::path(
    get,
    path = "/tenants",
    params(PageQuery),
    responses((status = OK, body = Listing<Tenant>))
)]
pub async fn list_tenants(call: Call) -> ApiResult<Listing<Tenant>> {
    let page = call.admin.tenants(&call.paging()?).await?;
    Ok(Json(page.into()))
}

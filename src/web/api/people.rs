//! The API's endpoints for users, blocks, sessions, tenants, explanations and the audit trail.

use axum::Json;
use axum::body::Body;
use serde::Deserialize;
use utoipa::{IntoParams, ToSchema};

use super::{Answer, Call, Listing, PageQuery};
use crate::admin::views::{AuditEntry, Block, Session, Tenant, User};
use crate::admin::{Finding, TrailQuery};
use crate::base::time::{DURATION_CURE, parse_duration};
use crate::web::failure::Failure;

#[derive(Deserialize, IntoParams)]
#[into_params(parameter_in = Query)]
struct Search {
    /// The start of an address, a name or a subject. A search has one page.
    search: Option<String>,
}

/// List everyone who has signed in.
#[utoipa::path(get, path = "/users", params(Search, PageQuery), responses((status = OK, body = Listing<User>)))]
pub async fn list_users(call: Call) -> Answer<Listing<User>> {
    Ok(Json(
        call.admin
            .users(call.query::<Search>()?.search.as_deref(), &call.paging()?)
            .await?
            .into(),
    ))
}

/// One user, by id, address or subject.
#[utoipa::path(get, path = "/users/{id}", params(("id" = String, Path)), responses((status = OK, body = User)))]
pub async fn get_user(call: Call) -> Answer<User> {
    Ok(Json(call.admin.user(call.visit.parameter("id")).await?))
}

/// End every session of a user, and list them.
#[utoipa::path(delete, path = "/users/{id}/sessions", params(("id" = String, Path)), responses((status = OK, body = Listing<Session>)))]
pub async fn sign_out_everywhere(call: Call) -> Answer<Listing<Session>> {
    call.changed(Listing {
        items: call
            .admin
            .sign_out_everywhere(call.visit.parameter("id"))
            .await?,
        next: None,
    })
    .await
}

#[derive(Deserialize, ToSchema)]
#[serde(deny_unknown_fields)]
struct BlockTerms {
    /// How long it lasts, such as `8h`. By default until it is lifted.
    #[serde(rename = "for")]
    length: Option<String>,
    reason: Option<String>,
}

/// Block someone, by id or subject, or by an address that need not have signed in.
#[utoipa::path(post, path = "/users/{id}/block", params(("id" = String, Path)), request_body = Option<BlockTerms>, responses((status = OK, body = Block)))]
pub async fn block_user(mut call: Call, body: Body) -> Answer<Block> {
    let BlockTerms { length, reason } = call.body(body).await?;
    let read = |text: String| {
        parse_duration(&text)
            .ok_or_else(|| Failure::Unprocessable(format!("in `for`, {DURATION_CURE}")))
    };
    let length = length.map(read).transpose()?;
    call.changed(
        call.admin
            .block(call.visit.parameter("id"), length, reason.as_deref())
            .await?,
    )
    .await
}

/// Lift every block on someone, and list those.
#[utoipa::path(post, path = "/users/{id}/unblock", params(("id" = String, Path)), responses((status = OK, body = Listing<Block>)))]
pub async fn unblock_user(call: Call) -> Answer<Listing<Block>> {
    call.changed(Listing {
        items: call.admin.unblock(call.visit.parameter("id")).await?,
        next: None,
    })
    .await
}

/// List the blocks in force.
#[utoipa::path(get, path = "/blocks", params(PageQuery), responses((status = OK, body = Listing<Block>)))]
pub async fn list_blocks(call: Call) -> Answer<Listing<Block>> {
    Ok(Json(call.admin.blocks(&call.paging()?).await?.into()))
}

#[derive(Deserialize, IntoParams)]
#[into_params(parameter_in = Query)]
struct Owner {
    user_id: Option<String>,
}

/// List the open sessions, service tokens among them.
#[utoipa::path(get, path = "/sessions", params(Owner, PageQuery), responses((status = OK, body = Listing<Session>)))]
pub async fn list_sessions(call: Call) -> Answer<Listing<Session>> {
    Ok(Json(
        call.admin
            .sessions(call.query::<Owner>()?.user_id.as_deref(), &call.paging()?)
            .await?
            .into(),
    ))
}

/// End one session, or revoke one service token.
#[utoipa::path(delete, path = "/sessions/{id}", params(("id" = String, Path)), responses((status = OK, body = Session)))]
pub async fn revoke_session(call: Call) -> Answer<Session> {
    call.changed(
        call.admin
            .revoke_session(call.visit.parameter("id"))
            .await?,
    )
    .await
}

/// List the tenants that have been seen.
#[utoipa::path(get, path = "/tenants", params(PageQuery), responses((status = OK, body = Listing<Tenant>)))]
pub async fn list_tenants(call: Call) -> Answer<Listing<Tenant>> {
    Ok(Json(call.admin.tenants(&call.paging()?).await?.into()))
}

#[derive(Deserialize, IntoParams)]
#[into_params(parameter_in = Query)]
struct Question {
    /// An id, an address or a subject.
    user: String,
    route: String,
    client_ip: Option<String>,
    /// By default GET.
    method: Option<String>,
}

/// How the rules judge a user on a route, with the trace.
#[utoipa::path(get, path = "/explain", params(Question), responses((status = OK, body = Finding)))]
pub async fn explain(call: Call) -> Answer<Finding> {
    let Question {
        user,
        route,
        client_ip,
        method,
    } = call.query()?;
    Ok(Json(
        call.admin
            .explain_route(&user, &route, client_ip.as_deref(), method.as_deref())
            .await?,
    ))
}

/// Read the audit trail.
#[utoipa::path(get, path = "/audit", params(TrailQuery, PageQuery), responses((status = OK, body = Listing<AuditEntry>)))]
pub async fn list_audit(call: Call) -> Answer<Listing<AuditEntry>> {
    Ok(Json(
        call.admin
            .audit(&call.query()?, &call.paging()?)
            .await?
            .into(),
    ))
}

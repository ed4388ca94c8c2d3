//! Implements the API's endpoints for access requests and grants.
//!
//! An access request is opened when a policy requires approval for a user. Once it is approved the
//! user has a grant, the record that they are approved for that policy. `Call` authenticates the
//! caller, and `call.admin` checks each permission. The doc comments are published in the OpenAPI
//! document.

use axum::Json;
use axum::body::Body;
use serde::{Deserialize, Serialize};
use utoipa::{IntoParams, ToSchema};

use super::call::{ApiResult, Call, parse_length};
use super::paging::{Listing, PageQuery};
use crate::admin::views::{Dossier, Grant, Request};
use crate::admin::{Decision, Verdict};
use crate::store::{GrantFilter, RequestFilter, RequestState};

#[derive(Deserialize, IntoParams)]
#[into_params(parameter_in = Query)]
struct StateQuery {
    /// Only requests in this state. By default all are listed.
    #[param(inline)]
    state: Option<RequestState>,
}

#[derive(Deserialize, IntoParams)]
#[into_params(parameter_in = Query)]
struct PolicyAndUserQuery {
    /// Only those for the policy with this name.
    policy: Option<String>,
    /// Only those of the user with this id.
    user_id: Option<String>,
}

/// List requests for access
///
/// Needs the permission `requests.read`.
#[utoipa::path(
    get,
    path = "/requests",
    params(StateQuery, PolicyAndUserQuery, PageQuery),
    responses((status = OK, body = Listing<Request>))
)]
pub async fn list_requests(call: Call) -> ApiResult<Listing<Request>> {
    let StateQuery { state } = call.query()?;
    let PolicyAndUserQuery { policy, user_id } = call.query()?;
    let wanted = RequestFilter {
        state,
        policy: policy.as_deref(),
        user_id: user_id.as_deref(),
    };
    let page = call.admin.requests(wanted, &call.paging()?).await?;
    Ok(Json(page.into()))
}

/// Get a request for access
///
/// Includes the user's claims and the approvals so far.
///
/// Needs the permission `requests.read`.
#[utoipa::path(
    get,
    path = "/requests/{id}",
    params(("id" = String, Path, description = "The request's id.")),
    responses((status = OK, body = Dossier))
)]
pub async fn get_request(call: Call) -> ApiResult<Dossier> {
    Ok(Json(
        call.admin.dossier(call.context.parameter("id")).await?,
    ))
}

/// The optional details of an approval or a rejection.
#[derive(Deserialize, ToSchema)]
#[serde(deny_unknown_fields)]
struct Terms {
    /// For an approval, how long the grant lasts, such as `8h`. The policy's `grant_for` is the
    /// default and the maximum.
    #[serde(rename = "for")]
    length: Option<String>,
    /// A note for the audit trail. With an approval or a rejection, the user sees it too.
    note: Option<String>,
}

async fn decide(mut call: Call, verdict: Verdict, body: Body) -> ApiResult<Request> {
    let Terms { length, note } = call.body(body).await?;
    let decision = Decision {
        verdict,
        length: parse_length(length.as_deref())?,
        note: note.as_deref(),
    };
    let id = call.context.parameter("id");
    let request = call.admin.decide(id, decision).await?;
    call.respond_after_change(request).await
}

/// Approve a request
///
/// The request stays `pending` until it has as many approvals as the policy's `quorum`. The user
/// then gets a grant.
///
/// Needs the permission `requests.decide`.
#[utoipa::path(
    post,
    path = "/requests/{id}/approve",
    params(("id" = String, Path, description = "The request's id.")),
    request_body = Option<Terms>,
    responses((status = OK, body = Request))
)]
pub async fn approve_request(call: Call, body: Body) -> ApiResult<Request> {
    decide(call, Verdict::Approve, body).await
}

/// Reject a request
///
/// The user is denied until the policy lets them ask again, or the request is reopened.
///
/// Needs the permission `requests.decide`.
#[utoipa::path(
    post,
    path = "/requests/{id}/reject",
    params(("id" = String, Path, description = "The request's id.")),
    request_body = Option<Terms>,
    responses((status = OK, body = Request))
)]
pub async fn reject_request(call: Call, body: Body) -> ApiResult<Request> {
    decide(call, Verdict::Reject, body).await
}

/// Reopen a rejected request
///
/// Makes the request `pending` again.
///
/// Needs the permission `requests.decide`.
#[utoipa::path(
    post,
    path = "/requests/{id}/reopen",
    params(("id" = String, Path, description = "The request's id.")),
    responses((status = OK, body = Request))
)]
pub async fn reopen_request(call: Call) -> ApiResult<Request> {
    decide(call, Verdict::Reopen, Body::empty()).await
}

/// One decision to apply to several requests.
#[derive(Deserialize, ToSchema)]
#[serde(deny_unknown_fields)]
struct Decisions {
    /// The ids of the requests, at most 200.
    ids: Vec<String>,
    /// What to do with each request.
    verdict: Verdict,
    /// For an approval, how long the grant lasts, such as `8h`. The policy's `grant_for` is the
    /// default and the maximum.
    #[serde(rename = "for")]
    length: Option<String>,
    /// A note for the audit trail. With an approval or a rejection, the user sees it too.
    note: Option<String>,
}

/// The results of deciding several requests.
#[derive(Default, Serialize, ToSchema)]
pub struct Decided {
    /// The requests for which the decision was recorded, in their new state.
    decided: Vec<Request>,
    /// The requests that could not be decided.
    failed: Vec<Undecided>,
}

/// A request that could not be decided.
#[derive(Serialize, ToSchema)]
struct Undecided {
    /// The request's id.
    id: String,
    /// Why it could not be decided.
    detail: String,
}

/// Approve, reject or reopen several requests
///
/// Each is decided separately. The answer is 200 even if some fail, so check `failed`.
///
/// Needs the permission `requests.decide`.
#[utoipa::path(
    post,
    path = "/decisions",
    request_body = Decisions,
    responses((status = OK, body = Decided))
)]
pub async fn decide_requests(mut call: Call, body: Body) -> ApiResult<Decided> {
    let Decisions {
        ids,
        verdict,
        length,
        note,
    } = call.body(body).await?;
    let decision = Decision {
        verdict,
        length: parse_length(length.as_deref())?,
        note: note.as_deref(),
    };
    let outcomes = call.admin.decide_each(&ids, decision).await?;
    let mut result = Decided::default();
    for (id, outcome) in ids.iter().zip(outcomes) {
        match outcome {
            Ok(request) => result.decided.push(request),
            Err(error) => result.failed.push(Undecided {
                id: id.clone(),
                detail: error.to_string(),
            }),
        }
    }
    call.respond_after_change(result).await
}

/// List the grants in force
///
/// Needs the permission `requests.read`. With `user_id`, it is enough to have `users.read`.
#[utoipa::path(
    get,
    path = "/grants",
    params(PolicyAndUserQuery, PageQuery),
    responses((status = OK, body = Listing<Grant>))
)]
pub async fn list_grants(call: Call) -> ApiResult<Listing<Grant>> {
    let PolicyAndUserQuery { policy, user_id } = call.query()?;
    let wanted = GrantFilter {
        id: None,
        policy: policy.as_deref(),
        user_id: user_id.as_deref(),
    };
    let page = call.admin.grants(wanted, &call.paging()?).await?;
    Ok(Json(page.into()))
}

/// Revoke a grant
///
/// Its user then needs approval again.
///
/// Needs the permission `requests.decide` or `users.manage`.
#[utoipa::path(
    delete,
    path = "/grants/{id}",
    params(("id" = String, Path, description = "The grant's id.")),
    responses((status = OK, body = Grant))
)]
pub async fn revoke_grant(call: Call) -> ApiResult<Grant> {
    let grant = call
        .admin
        .revoke_grant(call.context.parameter("id"))
        .await?;
    call.respond_after_change(grant).await
}

//! The API's endpoints for access requests and grants.

use axum::Json;
use axum::body::Body;
use serde::{Deserialize, Serialize};
use utoipa::{IntoParams, ToSchema};

use super::{Answer, Call, Listing, PageQuery};
use crate::admin::views::{Dossier, Grant, Request};
use crate::admin::{Decision, Verdict};
use crate::base::time::{DURATION_CURE, parse_duration};
use crate::store::{GrantFilter, RequestFilter, RequestState};
use crate::web::failure::Failure;

#[derive(Deserialize, IntoParams)]
#[into_params(parameter_in = Query)]
struct StateQuery {
    #[param(inline)]
    state: Option<RequestState>,
}

#[derive(Deserialize, IntoParams)]
#[into_params(parameter_in = Query)]
struct Whose {
    policy: Option<String>,
    user_id: Option<String>,
}

/// List requests, in every state unless one is named.
#[utoipa::path(get, path = "/requests", params(StateQuery, Whose, PageQuery), responses((status = OK, body = Listing<Request>)))]
pub async fn list_requests(call: Call) -> Answer<Listing<Request>> {
    let StateQuery { state } = call.query()?;
    let Whose { policy, user_id } = call.query()?;
    let wanted = RequestFilter {
        state,
        policy: policy.as_deref(),
        user_id: user_id.as_deref(),
    };
    Ok(Json(
        call.admin.requests(wanted, &call.paging()?).await?.into(),
    ))
}

/// One request, with its user's claims and its approvals so far.
#[utoipa::path(get, path = "/requests/{id}", params(("id" = String, Path)), responses((status = OK, body = Dossier)))]
pub async fn get_request(call: Call) -> Answer<Dossier> {
    Ok(Json(call.admin.dossier(call.visit.parameter("id")).await?))
}

#[derive(Deserialize, ToSchema)]
#[serde(deny_unknown_fields)]
struct Terms {
    /// How long the grant lasts, such as `8h`, if less than the policy's `grant_for`.
    #[serde(rename = "for")]
    length: Option<String>,
    /// The user sees it.
    note: Option<String>,
}

fn decision<'a>(
    verdict: Verdict,
    length: Option<&str>,
    note: Option<&'a str>,
) -> Result<Decision<'a>, Failure> {
    let length = length.map(|text| {
        parse_duration(text)
            .ok_or_else(|| Failure::Unprocessable(format!("in `for`, {DURATION_CURE}")))
    });
    Ok(Decision {
        verdict,
        length: length.transpose()?,
        note,
    })
}

async fn decide(mut call: Call, verdict: Verdict, body: Body) -> Answer<Request> {
    let Terms { length, note } = call.body(body).await?;
    call.changed(
        call.admin
            .decide(
                call.visit.parameter("id"),
                decision(verdict, length.as_deref(), note.as_deref())?,
            )
            .await?,
    )
    .await
}

/// Approve a request. It stays pending until its quorum is reached.
#[utoipa::path(post, path = "/requests/{id}/approve", params(("id" = String, Path)), request_body = Option<Terms>, responses((status = OK, body = Request)))]
pub async fn approve_request(call: Call, body: Body) -> Answer<Request> {
    decide(call, Verdict::Approve, body).await
}

/// Reject a request.
#[utoipa::path(post, path = "/requests/{id}/reject", params(("id" = String, Path)), request_body = Option<Terms>, responses((status = OK, body = Request)))]
pub async fn reject_request(call: Call, body: Body) -> Answer<Request> {
    decide(call, Verdict::Reject, body).await
}

/// Put a rejected request back in the queue.
#[utoipa::path(post, path = "/requests/{id}/reopen", params(("id" = String, Path)), responses((status = OK, body = Request)))]
pub async fn reopen_request(call: Call) -> Answer<Request> {
    decide(call, Verdict::Reopen, Body::empty()).await
}

#[derive(Deserialize, ToSchema)]
#[serde(deny_unknown_fields)]
struct Decisions {
    /// At most 200.
    ids: Vec<String>,
    verdict: Verdict,
    #[serde(rename = "for")]
    length: Option<String>,
    note: Option<String>,
}

#[derive(Default, Serialize, ToSchema)]
pub struct Decided {
    decided: Vec<Request>,
    failed: Vec<Undecided>,
}

#[derive(Serialize, ToSchema)]
struct Undecided {
    id: String,
    detail: String,
}

/// Decide several requests, each by itself.
#[utoipa::path(post, path = "/decisions", request_body = Decisions, responses((status = OK, body = Decided)))]
pub async fn decide_requests(mut call: Call, body: Body) -> Answer<Decided> {
    let Decisions {
        ids,
        verdict,
        length,
        note,
    } = call.body(body).await?;
    let mut result = Decided::default();
    for (id, outcome) in ids.iter().zip(
        call.admin
            .decide_each(&ids, decision(verdict, length.as_deref(), note.as_deref())?)
            .await?,
    ) {
        match outcome {
            Ok(request) => result.decided.push(request),
            Err(error) => result.failed.push(Undecided {
                id: id.clone(),
                detail: error.to_string(),
            }),
        }
    }
    call.changed(result).await
}

/// List the grants in force.
#[utoipa::path(get, path = "/grants", params(Whose, PageQuery), responses((status = OK, body = Listing<Grant>)))]
pub async fn list_grants(call: Call) -> Answer<Listing<Grant>> {
    let Whose { policy, user_id } = call.query()?;
    let wanted = GrantFilter {
        id: None,
        policy: policy.as_deref(),
        user_id: user_id.as_deref(),
    };
    Ok(Json(
        call.admin.grants(wanted, &call.paging()?).await?.into(),
    ))
}

/// Revoke a grant, which puts its user back on hold.
#[utoipa::path(delete, path = "/grants/{id}", params(("id" = String, Path)), responses((status = OK, body = Grant)))]
pub async fn revoke_grant(call: Call) -> Answer<Grant> {
    call.changed(call.admin.revoke_grant(call.visit.parameter("id")).await?)
        .await
}

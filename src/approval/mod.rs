//! The approval queue: one request for each held user and policy, and the decisions on it.

use std::collections::HashMap;
use std::time::Duration;

use jiff::Timestamp;

use crate::store::{GrantRow, NewRequest, RequestRow, RequestState, Standing, Store, StoreError};
use crate::time::after;

#[derive(Debug, thiserror::Error)]
pub enum ApprovalError {
    #[error("no {state} request has the id or address {0:?}; see `doorward requests list --all`", state = .1.as_str())]
    NoRequest(String, RequestState),
    #[error("{0:?} has several requests ({1}); name one by its id")]
    Ambiguous(String, String),
    #[error("request {0} is {found}, not {wanted}; see `doorward requests list --all`", found = .1.as_str(), wanted = .2.as_str())]
    WrongState(String, RequestState, RequestState),
    #[error("request {0} is for the policy `{1}`, which the configuration no longer has; reject it instead")]
    NoPolicy(String, String),
    #[error("no grant in force has the id {0:?}; see `doorward grants list`")]
    NoGrant(String),
    #[error(transparent)]
    Store(#[from] StoreError),
}

/// Where a held user stands. Queues their request if they have none.
pub async fn hold(store: &Store, request: &NewRequest<'_>, now: Timestamp) -> Result<Standing, StoreError> {
    if let Some(standing) = store.standing(request.user_id, request.policy, now).await? {
        return Ok(standing);
    }
    let (standing, is_new) = store.queue_request(request, now).await?;
    if let (Standing::Pending { request: id }, true) = (&standing, is_new) {
        tracing::info!(request = id, policy = request.policy, route = request.route, "a request waits for approval");
    }
    Ok(standing)
}

/// Grants access for `length`, or else for the policy's term. Returns the request and the grant's end.
pub async fn approve(
    store: &Store,
    id_or_email: &str,
    length: Option<Duration>,
    grant_terms: &HashMap<String, Option<Duration>>,
    now: Timestamp,
) -> Result<(RequestRow, Option<Timestamp>), ApprovalError> {
    let request = find(store, id_or_email, RequestState::Pending).await?;
    let Some(term) = grant_terms.get(&request.policy) else {
        return Err(ApprovalError::NoPolicy(request.id, request.policy));
    };
    let expires_at = length.or(*term).map(|length| after(now, length));
    Ok((settle(store, request, RequestState::Approved, expires_at, now).await?, expires_at))
}

/// The user is denied, and no new request is queued for them, until it is reopened.
pub async fn reject(store: &Store, id_or_email: &str, now: Timestamp) -> Result<RequestRow, ApprovalError> {
    settle(store, find(store, id_or_email, RequestState::Pending).await?, RequestState::Rejected, None, now).await
}

pub async fn reopen(store: &Store, id_or_email: &str, now: Timestamp) -> Result<RequestRow, ApprovalError> {
    settle(store, find(store, id_or_email, RequestState::Rejected).await?, RequestState::Pending, None, now).await
}

/// The user's next visit queues a new request.
pub async fn revoke(store: &Store, grant_id: &str, now: Timestamp) -> Result<GrantRow, ApprovalError> {
    match store.grants(now).await?.into_iter().find(|grant| grant.id == grant_id) {
        Some(grant) if store.revoke_grant(grant_id, now).await? => Ok(grant),
        _ => Err(ApprovalError::NoGrant(grant_id.into())),
    }
}

/// An address counts only where it names exactly one request in `state`.
async fn find(store: &Store, id_or_email: &str, state: RequestState) -> Result<RequestRow, ApprovalError> {
    if let Some(request) = store.request(id_or_email).await? {
        return if request.state == state {
            Ok(request)
        } else {
            Err(ApprovalError::WrongState(request.id, request.state, state))
        };
    }
    let mut requests = store.requests(Some(state)).await?;
    requests.retain(|request| request.person.has_email(id_or_email));
    if requests.len() > 1 {
        let ids: Vec<_> = requests.into_iter().map(|request| request.id).collect();
        return Err(ApprovalError::Ambiguous(id_or_email.into(), ids.join(", ")));
    }
    requests.pop().ok_or_else(|| ApprovalError::NoRequest(id_or_email.into(), state))
}

async fn settle(
    store: &Store,
    request: RequestRow,
    to: RequestState,
    grant_expires_at: Option<Timestamp>,
    now: Timestamp,
) -> Result<RequestRow, ApprovalError> {
    let moved = store.move_request(&request.id, (request.state, to), grant_expires_at, now).await?;
    match store.request(&request.id).await? {
        Some(settled) if moved => Ok(settled),
        // Someone else decided first.
        Some(settled) => Err(ApprovalError::WrongState(settled.id, settled.state, request.state)),
        None => Err(ApprovalError::NoRequest(request.id, request.state)),
    }
}

//! The endpoints with which a user who needs approval requests access and polls for the decision.

use std::sync::Arc;

use axum::Json;
use axum::body::Body;
use axum::response::{IntoResponse, Redirect, Response};
use http::StatusCode;
use serde::Deserialize;
use serde_json::json;

use super::denial::{DenialDetails, InvalidForm, denied_page};
use super::failure::Failure;
use super::form::{self, Form};
use super::sign_in_params::SignInParams;
use super::{WebContext, is_navigation};
use crate::authz::{AccessRequestError, AdmissionError, DenyReason, SignedIn};
use crate::config::Route;
use crate::policy::RequestFacts;
use crate::proxy::BadRequest;
use crate::store::RequestState;

#[derive(Deserialize)]
struct AccessQuery {
    /// The route's name.
    route: String,
    /// The HTTP method of the request that was held for approval.
    method: Option<String>,
    /// The id of the access request that `waiting` is asked about.
    request: Option<String>,
    /// The URL to return to once the access request is made.
    rd: Option<String>,
}

/// Returns the route that the query names, which must be on this host.
fn route<'v>(context: &'v WebContext, query: &AccessQuery) -> Result<&'v Arc<Route>, Failure> {
    context
        .site
        .routes
        .iter()
        .find(|route| route.name == query.route)
        .ok_or(Failure::Bad(BadRequest::NoRoute))
}

async fn caller(context: &WebContext, route: &Route) -> Result<SignedIn, Failure> {
    // Answer 401, because moving the page on would sign the user in again, in a tab that they may
    // have abandoned.
    let signed_out = || Failure::SignInNeeded {
        link: SignInParams::to(context.landing()).link(&context.snapshot),
    };
    context.caller(Some(route)).await?.ok_or_else(signed_out)
}

/// Identifies the caller without resetting the session's idle timeout, since the page polls without
/// any action by the user.
async fn polling_caller(context: &WebContext, route: &Route) -> Result<SignedIn, Failure> {
    let authenticator = &context.snapshot.access.authenticator;
    if let Some(session) = authenticator
        .by_cookie_without_use(&context.headers, context.host(), context.now)
        .await?
        && route.accepts_provider(&session.principal.identity.provider().name)
    {
        return Ok(session);
    }
    caller(context, route).await
}

/// Handles the form that requests access to a route. If the access request is refused, a browser
/// gets the denial page again with the reason.
pub async fn request_access(context: WebContext, body: Body) -> Result<Response, Failure> {
    let snapshot = &*context.snapshot;
    let query = context.query::<AccessQuery>()?;
    let route = route(&context, &query)?;
    let session = caller(&context, route).await?;
    let form = Form::receive(&context, &session, body, form::DEFAULT_MAX_BYTES).await?;
    let method = query.method.as_deref().unwrap_or("GET");
    let target = context.return_url(query.rd.as_deref());
    let request = RequestFacts {
        client_ip: Some(context.client),
        method: Some(method),
    };
    let message = match snapshot
        .access
        .request_access(&session, route, request, form.get("reason"), context.now)
        .await
    {
        Ok(()) => {
            // This drops the cached denial, so that the next page shows the request as pending.
            snapshot.feed.catch_up().await?;
            return Ok(Redirect::to(&target.to_string()).into_response());
        }
        Err(AccessRequestError::Failed(error)) => return Err(Failure::Store(error.to_string())),
        Err(error) => error.to_string(),
    };
    match snapshot
        .access
        .authorize(&session, route, request, context.now)
        .await
    {
        Err(AdmissionError::Denied { decision, .. }) if is_navigation(&context.headers) => {
            let details = DenialDetails {
                session: &session,
                route,
                decision: &decision,
                method,
                target,
                is_shown_elsewhere: true,
                now: context.now,
            };
            Ok(denied_page(
                snapshot,
                &details,
                StatusCode::UNPROCESSABLE_ENTITY,
                None,
                Some(InvalidForm {
                    message: &message,
                    typed_reason: form.get("reason").unwrap_or_default(),
                }),
            ))
        }
        _ => Err(Failure::Unprocessable(message)),
    }
}

/// Tells the "approval pending" page whether its request is still pending, without calling the app.
/// A request lapses if nobody decides it in time. That is checked first, because `authorize` can
/// open a new one.
pub async fn waiting(context: WebContext) -> Result<Response, Failure> {
    let query: AccessQuery = context.query()?;
    let route = route(&context, &query)?;
    let session = polling_caller(&context, route).await?;
    let id = query.request.ok_or(Failure::BadQuery)?;
    // A tab that was left open must not open a new request each time one lapses.
    if context
        .snapshot
        .store
        .requests()
        .get(&id)
        .await?
        .is_some_and(|own| own.user_id == session.user_id && own.state == RequestState::Lapsed)
    {
        return Ok(Json(json!({"waiting": false, "lapsed": true})).into_response());
    }
    let request = context.facts_of_get();
    let waiting = match context
        .snapshot
        .access
        .authorize(&session, route, request, context.now)
        .await
    {
        Err(AdmissionError::Denied { decision, .. }) => {
            decision.reason == DenyReason::RequestPending(id)
        }
        Err(AdmissionError::Failed(error)) => return Err(Failure::Store(error.to_string())),
        _ => false,
    };
    Ok(Json(json!({"waiting": waiting})).into_response())
}

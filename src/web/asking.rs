//! The endpoints with which a user who needs approval requests access and polls for the decision.

use std::sync::Arc;

use axum::Json;
use axum::body::Body;
use axum::response::{IntoResponse, Redirect, Response};
use http::StatusCode;
use serde::Deserialize;
use serde_json::json;

use super::denial::{Refused, refusal_page};
use super::failure::Failure;
use super::form::{self, Form};
use super::plan::Plan;
use super::return_url::ReturnUrl;
use super::{Visit, is_navigation};
use crate::authz::{AskError, Denial, DenyReason, SignedIn};
use crate::config::Route;
use crate::policy::RequestFacts;
use crate::proxy::BadRequest;
use crate::store::RequestState;

#[derive(Deserialize)]
struct About {
    route: String,
    /// The HTTP method of the request that was held for approval.
    method: Option<String>,
    request: Option<String>,
    rd: Option<String>,
}

fn route<'v>(visit: &'v Visit, about: &About) -> Result<&'v Arc<Route>, Failure> {
    visit
        .site
        .routes
        .iter()
        .find(|route| route.name == about.route)
        .ok_or(Failure::Bad(BadRequest::NoRoute))
}

async fn caller(visit: &Visit, route: &Route) -> Result<SignedIn, Failure> {
    // Answer 401, because moving the page on would sign the user in again, in a tab that they may
    // have abandoned.
    let signed_out = || Failure::SignInNeeded {
        link: Plan::to(visit.landing()).link(&visit.app),
    };
    visit.caller(Some(route)).await?.ok_or_else(signed_out)
}

/// Identifies the caller without resetting the session's idle timeout, since the page polls without
/// any action by the user.
async fn waiting_caller(visit: &Visit, route: &Route) -> Result<SignedIn, Failure> {
    let authenticator = &visit.app.access.authenticator;
    if let Some(who) = authenticator
        .by_cookie_without_use(&visit.headers, visit.host(), visit.now)
        .await?
        && route.accepts_provider(&who.principal.identity.provider().name)
    {
        return Ok(who);
    }
    caller(visit, route).await
}

/// Handles the form that requests access to a route.
pub async fn ask(visit: Visit, body: Body) -> Result<Response, Failure> {
    let app = &*visit.app;
    let about = visit.query::<About>()?;
    let route = route(&visit, &about)?;
    let who = caller(&visit, route).await?;
    let form = Form::receive(&visit, &who, body, form::USUAL_BYTES).await?;
    let method = about.method.as_deref().unwrap_or("GET");
    let target = ReturnUrl::parse(about.rd.as_deref(), &visit);
    let request = RequestFacts {
        client_ip: Some(visit.client),
        method: Some(method),
    };
    let objection = match app
        .access
        .ask(&who, route, request, form.get("reason"), visit.now)
        .await
    {
        Ok(()) => {
            app.feed.catch_up().await?;
            return Ok(Redirect::to(&target.to_string()).into_response());
        }
        Err(AskError::Failed(cause)) => return Err(Failure::Store(cause)),
        Err(AskError::Refused(objection)) => objection,
    };
    match app.access.allow(&who, route, request, visit.now).await {
        Err(Denial::Refused { refusal, .. }) if is_navigation(&visit.headers) => {
            let refused = Refused {
                who: &who,
                route,
                refusal: &refusal,
                method,
                target,
                is_elsewhere: true,
                now: visit.now,
            };
            Ok(refusal_page(
                app,
                &refused,
                StatusCode::UNPROCESSABLE_ENTITY,
                None,
                Some((&objection, form.get("reason").unwrap_or_default())),
            ))
        }
        _ => Err(Failure::Unprocessable(objection)),
    }
}

/// Tells the "approval pending" page whether its request is still pending, without calling the app.
pub async fn waiting(visit: Visit) -> Result<Response, Failure> {
    let about: About = visit.query()?;
    let route = route(&visit, &about)?;
    let who = waiting_caller(&visit, route).await?;
    let id = about.request.ok_or(Failure::BadQuery)?;
    // A tab that was left open must not open a new request each time one lapses.
    if visit
        .app
        .store
        .requests()
        .get(&id)
        .await?
        .is_some_and(|own| own.user_id == who.user_id && own.state == RequestState::Lapsed)
    {
        return Ok(Json(json!({"waiting": false, "lapsed": true})).into_response());
    }
    let request = visit.as_get();
    let waiting = match visit
        .app
        .access
        .allow(&who, route, request, visit.now)
        .await
    {
        Err(Denial::Refused { refusal, .. }) => {
            refusal.deny_reason == DenyReason::RequestPending(id)
        }
        Err(Denial::Failed(error)) => return Err(Failure::Store(error.to_string())),
        _ => false,
    };
    Ok(Json(json!({"waiting": waiting})).into_response())
}

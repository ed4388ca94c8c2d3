//! Serves `me`, which shows users their own account, apps, requests and sessions.

use axum::Json;
use axum::response::{IntoResponse, Response};
use http::StatusCode;
use serde_json::json;

use super::failure::Failure;
use super::pages::{self, Badge, OwnApp};
use super::return_url::ReturnUrl;
use super::sign_in_params::SignInParams;
use super::{WebContext, is_navigation};
use crate::admin::views::{Request, Session};
use crate::base::time::rfc3339;
use crate::policy::Outcome;
use crate::store::{Paging, RequestFilter};

/// How many of the user's access requests, and of their sessions, are listed.
const LATEST: Paging = Paging::latest(20);

/// Answers a browser's navigation with a page, and anything else with JSON. The apps are those that
/// the user may use or may request access to.
pub async fn me(context: WebContext) -> Result<Response, Failure> {
    let snapshot = &*context.snapshot;
    let wants_page = is_navigation(&context.headers);
    let Some(session) = context.caller(None).await? else {
        let params = SignInParams::to(ReturnUrl::own_page(snapshot, &context.site.origin, "me"));
        return if wants_page {
            Ok(params.redirect_to_login(snapshot, &context.headers))
        } else {
            Err(Failure::SignInNeeded {
                link: params.link(snapshot),
            })
        };
    };
    let access = &snapshot.access;
    let identity = &session.principal.identity;
    let mut apps = Vec::new();
    for route in snapshot
        .config
        .routes
        .iter()
        .filter(|route| !route.is_public())
    {
        // A wildcard route has no URL to link to, unless it matches the host that is being visited.
        let route = context
            .site
            .routes
            .iter()
            .find(|here| here.index == route.index)
            .unwrap_or(route);
        if route.origin.wildcard().is_some() {
            continue;
        }
        let outcome = access
            .dry_run(&session, route, context.facts_of_get(), context.now)
            .await?;
        if matches!(outcome, Outcome::Approve | Outcome::RequireApproval) {
            apps.push(OwnApp {
                route: route.name.clone(),
                url: route.url(),
                open: outcome == Outcome::Approve,
            });
        }
    }
    let own = RequestFilter {
        user_id: Some(&session.user_id),
        ..RequestFilter::default()
    };
    let requests = snapshot
        .store
        .requests()
        .list(own, &LATEST)
        .await?
        .map(|row| Request::new(row, &snapshot.config))
        .rows;
    let sessions = snapshot
        .store
        .sessions()
        .list(Some(&session.user_id), &LATEST, context.now)
        .await?
        .map(Session::from)
        .rows;
    let groups = identity.claims().find("groups").values;
    if wants_page {
        let has_console = snapshot.config.has_console()
            && !access
                .rights(&session, context.facts_of_get(), context.now)
                .await?
                .is_empty();
        let page = pages::Me {
            badge: Badge::of(identity),
            subject: identity.subject(),
            groups: &groups,
            apps,
            requests,
            sessions,
            this_session: &session.id,
            console: has_console.then(|| snapshot.config.public_url("admin")),
            sign_out: (session.principal.credential.is_browser_sign_in())
                .then(|| snapshot.url(&context.site.origin, "logout")),
        };
        return Ok(pages::respond(StatusCode::OK, &page));
    }
    // An app's scripts can read this, so it names no rule, policy or approver.
    let request_json = |each: &Request| json!({"id": each.id, "route": each.route, "state": each.state, "created_at": each.created_at});
    let session_json = |each: &Session| json!({"created_at": each.created_at, "expires_at": each.expires_at, "current": each.id == session.id});
    let facts = json!({
        "sub": identity.subject(),
        "email": identity.email(),
        "name": identity.name(),
        "preferred_username": identity.claims().first("preferred_username"),
        "groups": groups,
        "provider": identity.provider().name,
        "expires_at": rfc3339(session.expires_at),
        "apps": apps,
        "requests": requests.iter().map(request_json).collect::<Vec<_>>(),
        "sessions": sessions.iter().map(session_json).collect::<Vec<_>>(),
    });
    Ok(Json(facts).into_response())
}

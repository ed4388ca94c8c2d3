//! Serves `me`, which shows users their own account, apps, requests and sessions.

use axum::Json;
use axum::response::{IntoResponse, Response};
use http::StatusCode;
use serde::Serialize;
use serde_json::json;

use super::failure::Failure;
use super::pages::{self, Badge};
use super::plan::Plan;
use super::return_url::ReturnUrl;
use super::{Visit, is_navigation};
use crate::admin::views::{Request, Session};
use crate::base::time::rfc3339;
use crate::policy::Outcome;
use crate::store::{Paging, RequestFilter};

const LATEST: Paging = Paging::latest(20);

#[derive(Serialize)]
pub struct OwnApp {
    pub route: String,
    pub url: String,
    /// Whether the user has access now. If not, they can request it.
    pub open: bool,
}

pub async fn me(visit: Visit) -> Result<Response, Failure> {
    let app = &*visit.app;
    let wants_page = is_navigation(&visit.headers);
    let Some(who) = visit.caller(None).await? else {
        let plan = Plan::to(ReturnUrl::own_page(app, &visit.site.origin, "me"));
        return if wants_page {
            Ok(plan.set_out(app, &visit.headers))
        } else {
            Err(Failure::SignInNeeded {
                link: plan.link(app),
            })
        };
    };
    let access = &app.access;
    let identity = &who.principal.identity;
    let mut apps = Vec::new();
    for route in app.config.routes.iter().filter(|route| !route.is_public()) {
        // A wildcard route has no URL to link to, unless it matches the host that is being visited.
        let route = visit
            .site
            .routes
            .iter()
            .find(|here| here.index == route.index)
            .unwrap_or(route);
        if route.origin.wildcard().is_some() {
            continue;
        }
        let outcome = access
            .foresee(&who, route, visit.as_get(), visit.now)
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
        user_id: Some(&who.user_id),
        ..RequestFilter::default()
    };
    let requests = app
        .store
        .requests()
        .list(own, &LATEST)
        .await?
        .map(|row| Request::new(row, &app.config))
        .rows;
    let sessions = app
        .store
        .sessions()
        .list(Some(&who.user_id), &LATEST, visit.now)
        .await?
        .map(Session::from)
        .rows;
    let groups = identity.claims().find("groups").values;
    if wants_page {
        let has_console = app.config.has_console()
            && !access
                .rights(&who, visit.as_get(), visit.now)
                .await?
                .is_empty();
        let page = pages::Me {
            badge: Badge::of(identity),
            subject: identity.subject(),
            groups: &groups,
            apps,
            requests,
            sessions,
            this_session: &who.id,
            console: has_console.then(|| app.config.public_url("admin")),
            sign_out: (who.principal.credential.is_browser_sign_in())
                .then(|| app.url(&visit.site.origin, "logout")),
        };
        return Ok(pages::respond(StatusCode::OK, &page));
    }
    // An app's scripts can read this, so it names no rule, policy or approver.
    let request = |each: &Request| json!({"id": each.id, "route": each.route, "state": each.state, "created_at": each.created_at});
    let session = |each: &Session| json!({"created_at": each.created_at, "expires_at": each.expires_at, "current": each.id == who.id});
    let facts = json!({
        "sub": identity.subject(),
        "email": identity.email(),
        "name": identity.name(),
        "preferred_username": identity.claims().first("preferred_username"),
        "groups": groups,
        "provider": identity.provider().name,
        "expires_at": rfc3339(who.expires_at),
        "apps": apps,
        "requests": requests.iter().map(request).collect::<Vec<_>>(),
        "sessions": sessions.iter().map(session).collect::<Vec<_>>(),
    });
    Ok(Json(facts).into_response())
}

//! Who am I, and signing out.

use axum::Json;
use axum::response::{IntoResponse, Redirect, Response};
use http::StatusCode;
use http::header::ORIGIN;
use serde::Deserialize;
use serde_json::json;

use super::failure::Failure;
use super::pages::{self, Badge};
use super::return_url::ReturnUrl;
use super::sign_in::Plan;
use super::{Visit, is_navigation, query_value, redirect, with_cookie};
use crate::session::cookies;
use crate::time::rfc3339;

#[derive(Deserialize)]
struct Onward {
    rd: Option<String>,
}

pub async fn me(visit: Visit) -> Result<Response, Failure> {
    let app = &*visit.app;
    let wants_page = is_navigation(&visit.headers);
    let Some(who) = visit.who().await? else {
        let plan = Plan::to(ReturnUrl::own_page(app, &visit.site.origin, "me"));
        return if wants_page {
            Ok(plan.set_out(app, &visit.headers))
        } else {
            Err(Failure::SignInNeeded { link: plan.link(app) })
        };
    };
    let identity = &who.holder.identity;
    let groups = identity.claims().find("groups").values;
    if wants_page {
        let page = pages::Me {
            badge: Badge::of(identity),
            subject: identity.subject(),
            groups: &groups,
            ends: who.expires_at.strftime("%Y-%m-%d %H:%M UTC").to_string(),
            sign_out: app.url(&visit.site.origin, "logout"),
        };
        return Ok(pages::respond(StatusCode::OK, &page));
    }
    let facts = json!({
        "sub": identity.subject(),
        "email": identity.email(),
        "name": identity.name(),
        "preferred_username": identity.claims().first("preferred_username"),
        "groups": groups,
        "provider": identity.provider().name,
        "expires_at": rfc3339(who.expires_at),
    });
    Ok(Json(facts).into_response())
}

/// Changes nothing. Without a session this is the signed-out page, which starts no sign-in.
pub async fn confirm_sign_out(visit: Visit) -> Result<Response, Failure> {
    let back = ReturnUrl::parse(visit.query::<Onward>()?.rd.as_deref(), &visit);
    Ok(match visit.who().await? {
        Some(who) => pages::respond(
            StatusCode::OK,
            &pages::SignOut { badge: Badge::of(&who.holder.identity), back: back.to_string() },
        ),
        None if !visit.is_on_public_host() => redirect(public_sign_out(&visit, Some(&back))),
        None => pages::respond(
            StatusCode::OK,
            &pages::SignedOut { sign_in: Plan::to(back).switching_account().link(&visit.app) },
        ),
    })
}

pub async fn sign_out(visit: Visit) -> Result<Response, Failure> {
    if is_cross_origin(&visit) {
        return Err(Failure::CrossOrigin);
    }
    let asked = visit.query::<Onward>()?.rd.and_then(|text| ReturnUrl::validate(&text, &visit));
    let who = visit.who().await?;
    if let Some(who) = &who {
        visit.app.proxy.access.sessions.end(who, visit.now).await?;
        tracing::info!(subject = who.holder.identity.subject(), session = who.id, "signed out");
    }
    let onward = match asked {
        Some(url) if who.is_some() || visit.is_on_public_host() => url.to_string(),
        None if visit.is_on_public_host() => public_sign_out(&visit, None),
        asked => public_sign_out(&visit, Some(&asked.unwrap_or_else(|| ReturnUrl::landing(&visit.app, &visit.site)))),
    };
    Ok(with_cookie(Redirect::to(&onward).into_response(), cookies::clear_session()))
}

/// Only the public host can tell that a browser is signed out: an app's host may just have had no hand-off.
fn public_sign_out(visit: &Visit, back: Option<&ReturnUrl>) -> String {
    let url = visit.app.url(&visit.app.config.server.public_url, "logout");
    match back {
        Some(back) => format!("{url}?rd={}", query_value(&back.to_string())),
        None => url,
    }
}

/// Browsers send one of these headers with every POST. A request with neither is a program's.
fn is_cross_origin(visit: &Visit) -> bool {
    let is_this_host =
        |origin: &str| ReturnUrl::validate(origin, visit).is_some_and(|url| url.origin().host == visit.host());
    let site = visit.headers.get("sec-fetch-site");
    // A page that sends no referrer has the origin `null`, and then only the other header can vouch.
    let origin = visit.headers.get(ORIGIN).filter(|origin| *origin != "null" || site.is_none());
    site.is_some_and(|site| site != "same-origin" && site != "none")
        || origin.is_some_and(|origin| !origin.to_str().is_ok_and(is_this_host))
}

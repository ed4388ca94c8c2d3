//! The paths and pages that oauth2-proxy gave to browsers.

use std::sync::Arc;

use axum::extract::State;
use axum::response::{IntoResponse, Response};
use axum::routing::{any, get};
use axum::{Json, Router};
use http::header::{LOCATION, REFRESH};
use http::{Request, StatusCode, Uri};
use serde_json::json;
use url::{Url, form_urlencoded};

use super::auth::denial_at_auth;
use super::denials::buttons;
use crate::app::Live;
use crate::authn::login::LoginError;
use crate::authn::session::cookies;
use crate::authz::{Denial, DenyReason};
use crate::config::{Config, Oauth2Proxy};
use crate::proxy::BadRequest;
use crate::web::dead_end::DeadEnd;
use crate::web::denial::{self, Denied};
use crate::web::failure::Failure;
use crate::web::forward_auth::FORWARDED_URI;
use crate::web::pages::{self, Link, Notice};
use crate::web::plan::Plan;
use crate::web::return_url::ReturnUrl;
use crate::web::{Visit, oidc, query_value, redirect, sign_in, sign_out, status, with_cookie};

const REDIRECT_HEADER: &str = "x-auth-request-redirect";

pub fn router(config: &Config) -> Router<Arc<Live>> {
    if config.oauth2_proxy.is_none() {
        return Router::new();
    }
    // nginx's `error_page` keeps the visitor's method.
    Router::new()
        .route("/start", any(async |visit| set_out(visit, false).await))
        .route("/sign_in", any(async |visit| set_out(visit, true).await))
        .route("/callback", get(callback))
        .route("/sign_out", get(end_session).post(end_session))
        .route("/userinfo", get(userinfo))
        .route("/onward", get(onward))
}

pub async fn probe_or_nothing(State(live): State<Arc<Live>>, uri: Uri) -> Response {
    match live.app().config.oauth2_proxy.as_deref() {
        Some(settings) if uri.path() == settings.ready_path => status::hindrance(&live)
            .map_or((StatusCode::OK, "OK"), |why| {
                (StatusCode::INTERNAL_SERVER_ERROR, why)
            })
            .into_response(),
        Some(settings) if uri.path() == settings.ping_path => "OK".into_response(),
        _ => Failure::Bad(BadRequest::NoRoute).into_response(),
    }
}

fn settings(visit: &Visit) -> Result<&Oauth2Proxy, Failure> {
    visit
        .app
        .config
        .oauth2_proxy
        .as_deref()
        .ok_or(Failure::Bad(BadRequest::NoRoute))
}

fn parameter(visit: &Visit, wanted: &str) -> Option<String> {
    let mut pairs = form_urlencoded::parse(visit.uri.query()?.as_bytes());
    pairs
        .find(|(name, _)| name == wanted)
        .map(|(_, value)| value.into())
}

enum Destination {
    Own(ReturnUrl),
    Whitelisted(Url),
}

impl Destination {
    /// The first that is valid.
    fn of(visit: &Visit) -> Result<Self, Failure> {
        let settings = settings(visit)?;
        let found =
            Self::in_query(visit, settings).or_else(|| Self::told_by_front(visit, settings));
        Ok(found.unwrap_or_else(|| Self::Own(visit.landing())))
    }

    fn in_query(visit: &Visit, settings: &Oauth2Proxy) -> Option<Self> {
        Self::read(&parameter(visit, "rd")?, visit, settings)
    }

    /// Its headers may hold the very path that is being answered.
    fn told_by_front(visit: &Visit, settings: &Oauth2Proxy) -> Option<Self> {
        [REDIRECT_HEADER, FORWARDED_URI.as_str()]
            .into_iter()
            .filter_map(|name| Self::read(visit.headers.get(name)?.to_str().ok()?, visit, settings))
            .find(|found| !matches!(found, Self::Own(url) if url.is_own_page(&visit.app)))
    }

    fn read(text: &str, visit: &Visit, settings: &Oauth2Proxy) -> Option<Self> {
        // A front proxy behind a load balancer takes its own scheme for the visitor's.
        let secured = text
            .strip_prefix("http://")
            .map(|rest| format!("https://{rest}"));
        let own = ReturnUrl::validate(secured.as_deref().unwrap_or(text), visit)
            .filter(ReturnUrl::can_be_served);
        own.map(Self::Own).or_else(|| {
            Url::parse(text)
                .ok()
                .filter(|url| settings.whitelists(url))
                .map(Self::Whitelisted)
        })
    }

    fn url(&self) -> String {
        match self {
            Self::Own(url) => url.to_string(),
            Self::Whitelisted(url) => url.to_string(),
        }
    }
}

/// `start`, and with `asks_first`, `sign_in`.
async fn set_out(visit: Visit, asks_first: bool) -> Result<Response, Failure> {
    let app = &*visit.app;
    let settings = settings(&visit)?;
    let asks_first = asks_first && !settings.skip_provider_button;
    let target = match Destination::of(&visit)? {
        Destination::Own(url) => url,
        Destination::Whitelisted(url) => ReturnUrl::own_page(
            app,
            &visit.site.origin,
            &format!("onward?rd={}", query_value(url.as_str())),
        ),
    };
    // Only the target's host has the cookie that `auth` refused.
    if target.origin().host != visit.host() {
        let page = if asks_first { "sign_in" } else { "start" };
        return Ok(redirect(app.url(
            target.origin(),
            &format!("{page}?rd={}", query_value(&target.to_string())),
        )));
    }
    let mut plan = Plan::to(target);
    if let Some(denied) = denial_of(&visit, &plan.target).await {
        match &denied.denial {
            Denial::NoSession => {}
            Denial::Refused { route, refusal, .. } if refusal.deny_reason == DenyReason::StepUp => {
                plan = plan.stepping_up_for(route)
            }
            // Signing in again would only come back here.
            _ => {
                let sign_in = |plan| denial::send_to_sign_in(app, &denied, plan);
                return denial::answer(app, &denied, sign_in);
            }
        }
    } else if asks_first && is_error_page(&visit, settings) && visit.who().await?.is_some() {
        return Ok(admitted_meanwhile(&plan.target));
    } else if asks_first {
        sign_out::end_here(&visit).await?;
        return Ok(with_cookie(
            buttons(app, &plan, StatusCode::OK),
            cookies::clear_session(),
        ));
    }
    if asks_first {
        Ok(buttons(app, &plan, StatusCode::OK))
    } else {
        sign_in::begin(&visit, plan).await
    }
}

/// The browser asked for an app's path, and the front proxy fetches this page in its place. That is no wish to sign out.
fn is_error_page(visit: &Visit, settings: &Oauth2Proxy) -> bool {
    parameter(visit, "rd").is_none()
        && matches!(
            Destination::told_by_front(visit, settings),
            Some(Destination::Own(_))
        )
}

/// Not a redirect: nginx replaces the status, and a front proxy that keeps refusing would loop.
fn admitted_meanwhile(target: &ReturnUrl) -> Response {
    let link = Some(Link {
        text: "Continue".into(),
        href: target.to_string(),
    });
    let title = "Access granted";
    let detail = "Your access changed while this page was loading.";
    pages::respond(
        StatusCode::OK,
        &Notice {
            title,
            detail,
            link,
            in_new_tab: false,
            reference: None,
        },
    )
}

async fn denial_of(visit: &Visit, target: &ReturnUrl) -> Option<Denied> {
    let mut request = Request::new(());
    *request.uri_mut() = target.to_string().parse().ok()?;
    *request.headers_mut() = visit.headers.clone();
    denial_at_auth(&visit.app, &visit.site, request, visit.client)
        .await
        .filter(|_| !target.is_own_page(&visit.app))
}

async fn onward(visit: Visit) -> Result<Response, Failure> {
    Ok(redirect(Destination::of(&visit)?.url()))
}

async fn callback(visit: Visit) -> Result<Response, Failure> {
    let provider_client = visit
        .app
        .logins
        .get(&settings(&visit)?.provider)
        .filter(|_| visit.is_on_public_host());
    let usual_status = if parameter(&visit, "error").is_some() {
        StatusCode::FORBIDDEN
    } else {
        StatusCode::INTERNAL_SERVER_ERROR
    };
    let answer = oidc::finish(&visit, provider_client)
        .await
        .map_err(|failure| match &failure {
            Failure::Login {
                error: LoginError::Refused(_),
                ..
            } => Failure::WithStatus(StatusCode::FORBIDDEN, failure.into()),
            Failure::Spent { .. } | Failure::Login { .. } => {
                Failure::WithStatus(usual_status, failure.into())
            }
            _ => failure,
        })?;
    // oauth2-proxy answers a state that it does not know with an error. A browser still moves on to a clean address.
    let onward = answer
        .headers()
        .get(LOCATION)
        .and_then(|url| url.to_str().ok());
    let Some(clean_page) = onward.filter(|url| url.starts_with(&DeadEnd::Over.url(&visit))) else {
        return Ok(answer);
    };
    let failure = Failure::Spent {
        retry: Plan::to(visit.landing()).link(&visit.app),
    };
    Ok((
        [(REFRESH, format!("0; url={clean_page}"))],
        Failure::WithStatus(usual_status, failure.into()),
    )
        .into_response())
}

async fn end_session(visit: Visit) -> Result<Response, Failure> {
    let destination = Destination::of(&visit)?.url();
    let config = &visit.app.config;
    let settings = settings(&visit)?;
    let onward = match sign_out::end_here(&visit).await? {
        // This host may just have had no hand-off.
        None if !visit.is_on_public_host() => {
            config.public_url(&format!("sign_out?rd={}", query_value(&destination)))
        }
        ended => {
            // An app of ours is not given the token just for asking.
            let is_whitelisted =
                Url::parse(&destination).is_ok_and(|url| settings.whitelists(&url));
            let tokens = ended
                .and_then(|(_, tokens)| tokens)
                .filter(|_| is_whitelisted)
                .unwrap_or_default();
            destination.replace(
                "{id_token}",
                tokens
                    .get("id_token")
                    .and_then(|token| token.as_str())
                    .unwrap_or_default(),
            )
        }
    };
    Ok(with_cookie(redirect(onward), cookies::clear_session()))
}

async fn userinfo(visit: Visit) -> Result<Response, Failure> {
    let signed_out = || Failure::SignInNeeded {
        link: Plan::to(visit.landing()).link(&visit.app),
    };
    let who = visit
        .caller(visit.site.routes.last().map(|route| &**route))
        .await?
        .ok_or_else(signed_out)?;
    let identity = &who.principal.identity;
    let groups = identity.claims().find("groups").values;
    let username = identity.claims().first("preferred_username");
    let facts = [
        ("user", Some(json!(identity.user()))),
        ("email", Some(json!(identity.email().unwrap_or_default()))),
        ("groups", (!groups.is_empty()).then(|| json!(groups))),
        ("preferredUsername", username.map(|name| json!(name))),
    ];
    let present = facts
        .into_iter()
        .filter_map(|(name, value)| Some((name.to_owned(), value?)));
    Ok(Json(present.collect::<serde_json::Map<_, _>>()).into_response())
}

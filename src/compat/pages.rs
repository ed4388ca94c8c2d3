//! The paths and pages that oauth2-proxy gave to browsers.
//!
//! They exist only if `[oauth2_proxy]` is configured. `auth` is the path at which a front proxy
//! asks whether a request may pass, and after a refusal it sends the visitor to `sign_in` or
//! `start`. Sign-ins happen on the public host, the one in `public_url`, and a hand-off then gives
//! an app's host its own session cookie.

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
use super::denials::provider_buttons;
use crate::app::ServerState;
use crate::authn::login::LoginError;
use crate::authn::session::cookies;
use crate::authz::{AdmissionError, DenyReason};
use crate::config::{Config, Oauth2Proxy};
use crate::proxy::BadRequest;
use crate::web::denial::{self, UnadmittedRequest};
use crate::web::failure::Failure;
use crate::web::forward_auth::FORWARDED_URI;
use crate::web::pages::{self, Link, Notice};
use crate::web::return_url::ReturnUrl;
use crate::web::sign_in_params::SignInParams;
use crate::web::step_error::SignInStepError;
use crate::web::{WebContext, oidc, query_value, redirect, sign_in, sign_out, status, with_cookie};

const REDIRECT_HEADER: &str = "x-auth-request-redirect";

pub fn router(config: &Config) -> Router<Arc<ServerState>> {
    if config.oauth2_proxy.is_none() {
        return Router::new();
    }
    // nginx's `error_page` keeps the visitor's method.
    Router::new()
        .route(
            "/start",
            any(async |context| start_sign_in(context, SignInEndpoint::Start).await),
        )
        .route(
            "/sign_in",
            any(async |context| start_sign_in(context, SignInEndpoint::SignIn).await),
        )
        .route("/callback", get(callback))
        .route("/sign_out", get(end_session).post(end_session))
        .route("/userinfo", get(userinfo))
        .route("/onward", get(redirect_to_destination))
}

/// Answers oauth2-proxy's `ping_path` and `ready_path`, which are outside the path prefix. It is
/// the router's fallback, so any other path gets 404.
pub async fn health_check_or_404(
    State(server_state): State<Arc<ServerState>>,
    uri: Uri,
) -> Response {
    match server_state.snapshot().config.oauth2_proxy.as_deref() {
        Some(settings) if uri.path() == settings.ready_path => {
            status::unready_reason(&server_state)
                .map_or((StatusCode::OK, "OK"), |why| {
                    (StatusCode::INTERNAL_SERVER_ERROR, why)
                })
                .into_response()
        }
        Some(settings) if uri.path() == settings.ping_path => "OK".into_response(),
        _ => Failure::Bad(BadRequest::NoRoute).into_response(),
    }
}

fn settings(context: &WebContext) -> Result<&Oauth2Proxy, Failure> {
    context
        .snapshot
        .config
        .oauth2_proxy
        .as_deref()
        .ok_or(Failure::Bad(BadRequest::NoRoute))
}

fn parameter(context: &WebContext, wanted: &str) -> Option<String> {
    let mut pairs = form_urlencoded::parse(context.uri.query()?.as_bytes());
    pairs
        .find(|(name, _)| name == wanted)
        .map(|(_, value)| value.into())
}

/// Where the browser goes after signing in or out.
enum Destination {
    /// A URL on one of the hosts that doorward serves.
    Own(ReturnUrl),
    /// A URL elsewhere, which `whitelist_domains` allows.
    Whitelisted(Url),
}

impl Destination {
    /// Takes the first valid destination from the query, the front proxy's headers and the landing
    /// page.
    fn of(context: &WebContext) -> Result<Self, Failure> {
        let settings = settings(context)?;
        let found = Self::from_query(context, settings)
            .or_else(|| Self::from_front_headers(context, settings));
        Ok(found.unwrap_or_else(|| Self::Own(context.landing())))
    }

    fn from_query(context: &WebContext, settings: &Oauth2Proxy) -> Option<Self> {
        Self::read(&parameter(context, "rd")?, context, settings)
    }

    /// doorward's own pages are skipped, because the headers may name the very path that is being
    /// answered.
    fn from_front_headers(context: &WebContext, settings: &Oauth2Proxy) -> Option<Self> {
        [REDIRECT_HEADER, FORWARDED_URI.as_str()]
            .into_iter()
            .filter_map(|name| {
                Self::read(context.headers.get(name)?.to_str().ok()?, context, settings)
            })
            .find(|found| !matches!(found, Self::Own(url) if url.is_own_page(&context.snapshot)))
    }

    fn read(text: &str, context: &WebContext, settings: &Oauth2Proxy) -> Option<Self> {
        // A front proxy behind a load balancer takes its own scheme for the visitor's.
        let secured = text
            .strip_prefix("http://")
            .map(|rest| format!("https://{rest}"));
        let own = ReturnUrl::validate(
            secured.as_deref().unwrap_or(text),
            &context.snapshot,
            &context.site,
        )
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

/// The two paths at which oauth2-proxy begins a sign-in.
#[derive(Clone, Copy, PartialEq, Eq)]
enum SignInEndpoint {
    /// `start` goes straight to the provider.
    Start,
    /// `sign_in` first shows a button for each provider, unless `skip_provider_button` is set.
    SignIn,
}

async fn start_sign_in(context: WebContext, endpoint: SignInEndpoint) -> Result<Response, Failure> {
    let snapshot = &*context.snapshot;
    let settings = settings(&context)?;
    let shows_buttons = endpoint == SignInEndpoint::SignIn && !settings.skip_provider_button;
    // A sign-in can only end on one of our hosts, so any other destination is reached through
    // `onward`.
    let target = match Destination::of(&context)? {
        Destination::Own(url) => url,
        Destination::Whitelisted(url) => ReturnUrl::own_page(
            snapshot,
            &context.site.origin,
            &format!("onward?rd={}", query_value(url.as_str())),
        ),
    };
    // Only the target's host has the cookie that `auth` refused.
    if target.origin().host != context.host() {
        let page = if shows_buttons { "sign_in" } else { "start" };
        return Ok(redirect(snapshot.url(
            target.origin(),
            &format!("{page}?rd={}", query_value(&target.to_string())),
        )));
    }
    let mut params = SignInParams::to(target);
    if let Some(unadmitted) = denial_of(&context, &params.target).await {
        match &unadmitted.error {
            AdmissionError::NoSession => {}
            AdmissionError::Denied {
                route, decision, ..
            } if decision.reason == DenyReason::StepUp => params = params.stepping_up_for(route),
            // Signing in again would only come back here.
            _ => {
                let sign_in = |params| denial::send_to_sign_in(snapshot, &unadmitted, params);
                return denial::respond(snapshot, &unadmitted, sign_in);
            }
        }
    } else if shows_buttons
        && is_error_page(&context, settings)
        && context.cookie_session().await?.is_some()
    {
        return Ok(access_granted_page(&params.target));
    } else if shows_buttons {
        // As in oauth2-proxy, opening the sign-in page signs the user out.
        sign_out::end_local_session(&context).await?;
        return Ok(with_cookie(
            provider_buttons(snapshot, &params, StatusCode::OK),
            cookies::clear_session(),
        ));
    }
    if shows_buttons {
        Ok(provider_buttons(snapshot, &params, StatusCode::OK))
    } else {
        sign_in::begin(&context, params).await
    }
}

/// Says whether the browser asked for an app's path, and the front proxy fetches this page in its
/// place. The user must not be signed out then.
fn is_error_page(context: &WebContext, settings: &Oauth2Proxy) -> bool {
    parameter(context, "rd").is_none()
        && matches!(
            Destination::from_front_headers(context, settings),
            Some(Destination::Own(_))
        )
}

/// This is a page and not a redirect, because nginx replaces the status, and a front proxy that
/// keeps refusing would loop.
fn access_granted_page(target: &ReturnUrl) -> Response {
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

/// Says why `auth` would refuse this visitor at `target`. Returns `None` if it would not, if no
/// route matches, or if the target is one of doorward's own pages.
async fn denial_of(context: &WebContext, target: &ReturnUrl) -> Option<UnadmittedRequest> {
    let mut request = Request::new(());
    *request.uri_mut() = target.to_string().parse().ok()?;
    *request.headers_mut() = context.headers.clone();
    denial_at_auth(&context.snapshot, &context.site, request, context.client)
        .await
        .filter(|_| !target.is_own_page(&context.snapshot))
}

async fn redirect_to_destination(context: WebContext) -> Result<Response, Failure> {
    Ok(redirect(Destination::of(&context)?.url()))
}

/// Handles the OpenID Connect callback at oauth2-proxy's path, and fails with oauth2-proxy's
/// statuses.
async fn callback(context: WebContext) -> Result<Response, Failure> {
    let provider_client = context
        .snapshot
        .logins
        .get(&settings(&context)?.provider)
        .filter(|_| context.is_on_public_host());
    let default_status = if parameter(&context, "error").is_some() {
        StatusCode::FORBIDDEN
    } else {
        StatusCode::INTERNAL_SERVER_ERROR
    };
    let response =
        oidc::finish(&context, provider_client)
            .await
            .map_err(|failure| match &failure {
                Failure::Login {
                    error: LoginError::Refused(_),
                    ..
                } => Failure::WithStatus(StatusCode::FORBIDDEN, failure.into()),
                Failure::SignInExpired { .. } | Failure::Login { .. } => {
                    Failure::WithStatus(default_status, failure.into())
                }
                _ => failure,
            })?;
    // oauth2-proxy answers a state that it does not know with an error. A browser still moves on to
    // a clean address.
    let location = response
        .headers()
        .get(LOCATION)
        .and_then(|url| url.to_str().ok());
    let Some(clean_page) =
        location.filter(|url| url.starts_with(&SignInStepError::Expired.url(&context)))
    else {
        return Ok(response);
    };
    let failure = Failure::SignInExpired {
        retry: SignInParams::to(context.landing()).link(&context.snapshot),
    };
    Ok((
        [(REFRESH, format!("0; url={clean_page}"))],
        Failure::WithStatus(default_status, failure.into()),
    )
        .into_response())
}

/// Signs out of doorward without asking, and redirects. `{id_token}` in the destination is
/// replaced, so that the destination can be the provider's logout endpoint.
async fn end_session(context: WebContext) -> Result<Response, Failure> {
    let destination = Destination::of(&context)?.url();
    let config = &context.snapshot.config;
    let settings = settings(&context)?;
    let location = match sign_out::end_local_session(&context).await? {
        // This host may just have had no hand-off.
        None if !context.is_on_public_host() => {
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
    Ok(with_cookie(redirect(location), cookies::clear_session()))
}

async fn userinfo(context: WebContext) -> Result<Response, Failure> {
    let signed_out = || Failure::SignInNeeded {
        link: SignInParams::to(context.landing()).link(&context.snapshot),
    };
    // The last route has the shortest path. Its settings say which bearer JWTs are accepted here.
    let session = context
        .caller(context.site.routes.last().map(|route| &**route))
        .await?
        .ok_or_else(signed_out)?;
    let identity = &session.principal.identity;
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

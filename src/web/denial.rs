//! Builds the response to a request that is not admitted: a redirect to sign in, a denial page or a
//! JSON error.

use std::net::IpAddr;
use std::sync::Arc;

use axum::response::{IntoResponse, Response};
use http::{HeaderName, HeaderValue, Method, StatusCode};
use jiff::Timestamp;
use serde_json::json;

use super::failure::Failure;
use super::pages::{self, Asking, Badge};
use super::plan::Plan;
use super::problem::problem_json;
use super::return_url::ReturnUrl;
use super::sign_in::eligible_providers;
use super::{App, form, is_navigation, query_value};
use crate::audit::Reference;
use crate::authz::{Denial, DenyReason, Refusal, SignedIn, too_many_requests};
use crate::base::time::{friendly, rfc3339};
use crate::config::Route;
use crate::policy::Outcome;
use crate::proxy::BadRequest;
use crate::store::{Entry, Event};

const OUTCOME: HeaderName = HeaderName::from_static("x-doorward-outcome");

/// A request that was not admitted.
pub struct Denied {
    /// Its target is as the client wrote it.
    pub request: http::request::Parts,
    pub route: Arc<Route>,
    pub client: IpAddr,
    pub denial: Denial,
    /// The answer is shown at another address than the one that was denied.
    pub is_shown_elsewhere: bool,
}

impl Denied {
    pub fn new(
        request: http::Request<()>,
        route: &Arc<Route>,
        client: IpAddr,
        denial: Denial,
    ) -> Self {
        Self {
            request: request.into_parts().0,
            route: Arc::clone(route),
            client,
            denial,
            is_shown_elsewhere: false,
        }
    }
}

/// Answers a denial. Where a sign-in would help a GET, `ask_to_sign_in` gives the answer, because
/// that depends on who reads it.
pub fn answer(
    app: &App,
    denied: &Denied,
    ask_to_sign_in: impl Fn(Plan) -> Result<Response, Failure>,
) -> Result<Response, Failure> {
    let Denied { request, route, .. } = denied;
    // A link is followed with GET, so it must not lead to a URL that was requested with another
    // method.
    let is_get = matches!(request.method, Method::GET | Method::HEAD);
    let target = if is_get {
        ReturnUrl::of_request(route, &request.uri)
    } else {
        ReturnUrl::own_page(app, &route.origin, "me")
    };
    let plan = Plan::to(target);
    let sign_in = |plan: Plan| {
        if is_get {
            ask_to_sign_in(plan)
        } else {
            Err(Failure::NothingSubmitted {
                link: plan.link(app),
            })
        }
    };
    match &denied.denial {
        Denial::NoSession if eligible_providers(app, &plan).is_empty() => {
            Err(Failure::NoCredential)
        }
        Denial::TooManyMethods => Err(Failure::Bad(BadRequest::Overrides)),
        Denial::BadToken(cause) => Err(Failure::BadToken(cause.clone())),
        Denial::ProviderDown(cause) => Err(Failure::Store(cause.clone())),
        Denial::NoSession => sign_in(plan),
        Denial::Refused {
            who,
            route,
            refusal,
        } if refusal.deny_reason == DenyReason::StepUp => {
            match who.principal.credential.is_browser_sign_in() {
                true => sign_in(plan.stepping_up_for(route)),
                false => Err(Failure::WeakToken(format!(
                    "route `{}`: {}",
                    route.name, refusal.reason
                ))),
            }
        }
        Denial::Refused {
            who,
            route,
            refusal,
        } => Ok(refuse(
            app,
            denied,
            &Refused {
                who,
                route,
                refusal,
                method: request.method.as_str(),
                target: plan.target,
                is_elsewhere: denied.is_shown_elsewhere,
                now: Timestamp::now(),
            },
        )),
        Denial::Failed(error) => Err(Failure::Store(error.to_string())),
    }
}

/// Redirects a navigation to the sign-in. Any other request gets 401, with the link.
pub fn send_to_sign_in(app: &App, denied: &Denied, plan: Plan) -> Result<Response, Failure> {
    let request = &denied.request;
    if !is_navigation(&request.headers) {
        Err(Failure::SignInNeeded {
            link: plan.link(app),
        })
    } else if app.config.session.keep_fragment {
        Ok(pages::respond(
            StatusCode::OK,
            &pages::KeepFragment {
                sign_in: plan.link(app),
            },
        ))
    } else {
        Ok(plan.set_out(app, &request.headers))
    }
}

/// The details of a refused request that its denial page or JSON error needs.
pub struct Refused<'a> {
    pub who: &'a SignedIn,
    pub route: &'a Route,
    pub refusal: &'a Refusal,
    pub method: &'a str,
    /// The URL to which the user goes once they are admitted.
    pub target: ReturnUrl,
    /// Whether the page may be shown at a URL other than `target`, so that a reload would not lead
    /// there.
    pub is_elsewhere: bool,
    pub now: Timestamp,
}

impl Refused<'_> {
    fn wording(&self, app: &App) -> (Outcome, &'static str, String) {
        const DENIED: &str = "Access denied";
        let outcome = self.refusal.deny_reason.outcome();
        let (title, detail) = match self.refusal.deny_reason {
            DenyReason::Rule | DenyReason::StepUp => {
                (DENIED, "This account is not allowed to use this app.")
            }
            DenyReason::OtherProvider => (
                DENIED,
                "This app takes accounts from a different sign-in service.",
            ),
            DenyReason::Unmapped => (
                "Access unavailable",
                "Your account has no role or organisation set up here yet.",
            ),
            DenyReason::RequestRejected { .. } => {
                (DENIED, "Your request to use this app was declined.")
            }
            DenyReason::RequestPending(_) => (
                "Approval pending",
                "Your request to use this app is waiting for an approver.",
            ),
            DenyReason::Unasked => (
                "Approval needed",
                "Someone has to approve your use of this app.",
            ),
            DenyReason::TooManyRequests => {
                return (
                    outcome,
                    "Too many requests",
                    too_many_requests(app.config.limits.requests_a_day),
                );
            }
        };
        (outcome, title, detail.into())
    }

    fn pending(&self) -> Option<&str> {
        if let DenyReason::RequestPending(request) = &self.refusal.deny_reason {
            Some(request)
        } else {
            None
        }
    }

    /// Returns the URL to which to post an access request, if the user may make one now.
    fn ask_url(&self, app: &App) -> Option<String> {
        let may_ask = match self.refusal.deny_reason {
            DenyReason::RequestRejected { again_at, .. } => again_at <= self.now,
            ref other => *other == DenyReason::Unasked,
        };
        let [route, method, target] =
            [&self.route.name, self.method, &self.target.to_string()].map(query_value);
        may_ask.then(|| {
            app.url(
                &self.route.origin,
                &format!("request?route={route}&method={method}&rd={target}"),
            )
        })
    }
}

/// Records the denial in the audit trail, unless the user's pending request is there already.
fn record(app: &App, denied: &Denied, refused: &Refused<'_>) -> Reference {
    if let Some(request) = refused.pending() {
        return Reference::to_row(request);
    }
    let Refused { who, refusal, .. } = *refused;
    let entry = Entry {
        route: Some(refused.route.name.clone()),
        policy: refusal.policy.clone(),
        rule: refusal.rule.clone(),
        ..Entry::new(Event::Denied, Some(&who.user_id), &refusal.reason)
    };
    let actor = who.actor(Some(denied.client));
    app.audit.add(actor, entry, refused.now)
}

fn refuse(app: &App, denied: &Denied, refused: &Refused<'_>) -> Response {
    let Refused {
        who,
        route,
        refusal,
        method,
        ..
    } = *refused;
    let identity = &who.principal.identity;
    let (outcome, title, detail) = refused.wording(app);
    let outcome = outcome.as_str();
    let reference = record(app, denied, refused).to_string();
    tracing::info!(
        reference,
        outcome,
        reason = refusal.reason,
        route = route.name,
        provider = identity.provider().name,
        subject = identity.subject(),
        email = identity.email().as_deref(),
        client = %denied.client,
        method,
        path = denied.request.uri.path(),
        "not admitted"
    );
    let mut response = if is_navigation(&denied.request.headers) {
        refusal_page(app, refused, StatusCode::FORBIDDEN, Some(&reference), None)
    } else {
        let more = json!({"outcome": outcome, "reference": reference, "request": refused.pending(), "request_url": refused.ask_url(app)});
        (
            StatusCode::FORBIDDEN,
            problem_json(StatusCode::FORBIDDEN, title, &detail, more),
        )
            .into_response()
    };
    response
        .headers_mut()
        .insert(OUTCOME, HeaderValue::from_static(outcome));
    response
}

/// Renders the denial page. After a rejected form, `retry` holds the error message and the reason
/// that the user typed.
pub fn refusal_page(
    app: &App,
    refused: &Refused<'_>,
    status: StatusCode,
    reference: Option<&str>,
    retry: Option<(&str, &str)>,
) -> Response {
    let Refused {
        who,
        route,
        refusal,
        now,
        ..
    } = *refused;
    let principal = &who.principal;
    let (outcome, title, detail) = refused.wording(app);
    let needs_reason = refusal
        .policy
        .as_ref()
        .and_then(|policy| app.config.approvals.get(policy))
        .is_some_and(|approval| approval.ask_reason);
    let (note, again_at) = match &refusal.deny_reason {
        DenyReason::RequestRejected { note, again_at, .. } => {
            (note.as_deref(), Some(*again_at).filter(|at| now < *at))
        }
        _ => (None, None),
    };
    let page = pages::Refused {
        title,
        detail,
        app: route.url().trim_start_matches("https://").into(),
        badge: Badge::of(&principal.identity),
        reference,
        is_held: outcome == Outcome::RequireApproval,
        note,
        again_at: again_at.map(|at| friendly(&rfc3339(at))),
        asking: refused.ask_url(app).map(|action| Asking {
            action,
            token: form::token(app, &route.origin.host, who),
            needs_reason,
            typed: retry.unwrap_or_default().1,
        }),
        objection: retry.map(|(objection, _)| objection),
        pending: refused.pending(),
        is_unavailable: refusal.deny_reason == DenyReason::Unmapped,
        has_overage: principal.identity.claims().find("groups").withheld,
        can_switch: principal.credential.is_browser_sign_in(),
        poll: format!(
            "{}/waiting?route={}",
            app.config.server.prefix,
            query_value(&route.name)
        ),
        onward: refused.is_elsewhere.then(|| refused.target.to_string()),
        is_get: matches!(refused.method, "GET" | "HEAD"),
        switch: Plan::to(refused.target.clone())
            .switching_account()
            .link(app),
        sign_out: app.url(&route.origin, "logout"),
    };
    pages::respond(status, &page)
}

//! Builds the response to a request that is not admitted: a redirect to sign in, a denial page or a
//! JSON error.
//!
//! To admit a request is to let it through to its app. One that is not admitted either identifies
//! nobody, or is denied for a known user, or could not be checked. A step-up is a new sign-in that
//! a route asks for because the last is too old or too weak. An access request is a user's request
//! for approval, and not an HTTP request.

use std::net::IpAddr;
use std::sync::Arc;

use axum::response::{IntoResponse, Response};
use http::{HeaderName, HeaderValue, Method, StatusCode};
use jiff::Timestamp;
use serde_json::json;

use super::failure::Failure;
use super::pages::{self, Badge, RequestForm};
use super::problem::problem_json;
use super::return_url::ReturnUrl;
use super::sign_in::eligible_providers;
use super::sign_in_params::SignInParams;
use super::{Snapshot, form, is_navigation, query_value};
use crate::audit::Reference;
use crate::authz::{AccessRequestError, AdmissionError, DenyDecision, DenyReason, SignedIn};
use crate::base::time::{friendly, rfc3339};
use crate::config::Route;
use crate::policy::Outcome;
use crate::proxy::BadRequest;
use crate::store::{Entry, Event};

const OUTCOME: HeaderName = HeaderName::from_static("x-doorward-outcome");

/// A request that was not admitted.
pub struct UnadmittedRequest {
    /// Its target is as the client wrote it.
    pub request: http::request::Parts,
    pub route: Arc<Route>,
    pub client: IpAddr,
    pub error: AdmissionError,
    /// The response is shown at another address than the one that was denied.
    pub is_shown_elsewhere: bool,
}

impl UnadmittedRequest {
    pub fn new(
        request: http::Request<()>,
        route: &Arc<Route>,
        client: IpAddr,
        error: AdmissionError,
    ) -> Self {
        Self {
            request: request.into_parts().0,
            route: Arc::clone(route),
            client,
            error,
            is_shown_elsewhere: false,
        }
    }
}

/// Responds to a request that was not admitted. Where a sign-in would help a GET, `ask_to_sign_in`
/// gives the response, because that depends on who reads it.
pub fn respond(
    snapshot: &Snapshot,
    unadmitted: &UnadmittedRequest,
    ask_to_sign_in: impl Fn(SignInParams) -> Result<Response, Failure>,
) -> Result<Response, Failure> {
    let UnadmittedRequest { request, route, .. } = unadmitted;
    // A link is followed with GET, so it must not lead to a URL that was requested with another
    // method.
    let is_get = matches!(request.method, Method::GET | Method::HEAD);
    let target = if is_get {
        ReturnUrl::of_request(route, &request.uri)
    } else {
        ReturnUrl::own_page(snapshot, &route.origin, "me")
    };
    let params = SignInParams::to(target);
    let sign_in = |params: SignInParams| {
        if is_get {
            ask_to_sign_in(params)
        } else {
            Err(Failure::SignInNeededToSubmit {
                link: params.link(snapshot),
            })
        }
    };
    match &unadmitted.error {
        AdmissionError::NoSession if eligible_providers(snapshot, &params).is_empty() => {
            Err(Failure::NoCredential)
        }
        AdmissionError::TooManyMethods => Err(Failure::Bad(BadRequest::Overrides)),
        AdmissionError::BadToken(cause) => Err(Failure::BadToken(cause.clone())),
        AdmissionError::ProviderDown(cause) => Err(Failure::Store(cause.clone())),
        AdmissionError::NoSession => sign_in(params),
        AdmissionError::Denied {
            session,
            route,
            decision,
        } if decision.reason == DenyReason::StepUp => {
            match session.principal.credential.is_browser_sign_in() {
                true => sign_in(params.stepping_up_for(route)),
                false => Err(Failure::WeakToken(format!(
                    "route `{}`: {}",
                    route.name, decision.explanation
                ))),
            }
        }
        AdmissionError::Denied {
            session,
            route,
            decision,
        } => Ok(respond_denied(
            snapshot,
            unadmitted,
            &DenialDetails {
                session,
                route,
                decision,
                method: request.method.as_str(),
                target: params.target,
                is_shown_elsewhere: unadmitted.is_shown_elsewhere,
                now: Timestamp::now(),
            },
        )),
        AdmissionError::Failed(error) => Err(Failure::Store(error.to_string())),
    }
}

/// Redirects a navigation to the sign-in. Any other request gets 401, with the link. With
/// `keep_fragment`, a page's script makes the redirect, so that the URL's fragment survives.
pub fn send_to_sign_in(
    snapshot: &Snapshot,
    unadmitted: &UnadmittedRequest,
    params: SignInParams,
) -> Result<Response, Failure> {
    let request = &unadmitted.request;
    if !is_navigation(&request.headers) {
        Err(Failure::SignInNeeded {
            link: params.link(snapshot),
        })
    } else if snapshot.config.session.keep_fragment {
        Ok(pages::respond(
            StatusCode::OK,
            &pages::KeepFragment {
                sign_in: params.link(snapshot),
            },
        ))
    } else {
        Ok(params.redirect_to_login(snapshot, &request.headers))
    }
}

/// The details of a refused request that its denial page or JSON error needs.
pub struct DenialDetails<'a> {
    pub session: &'a SignedIn,
    pub route: &'a Route,
    pub decision: &'a DenyDecision,
    pub method: &'a str,
    /// The URL to which the user goes once they are admitted.
    pub target: ReturnUrl,
    /// Whether the page may be shown at a URL other than `target`, so that a reload would not lead
    /// there.
    pub is_shown_elsewhere: bool,
    pub now: Timestamp,
}

impl DenialDetails<'_> {
    /// Returns the title and the detail that the user is shown.
    fn title_and_detail(&self, snapshot: &Snapshot) -> (&'static str, String) {
        const DENIED: &str = "Access denied";

        let (title, detail) = match self.decision.reason {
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
            DenyReason::NotRequested => (
                "Approval needed",
                "Someone has to approve your use of this app.",
            ),
            DenyReason::TooManyRequests => {
                let limit = snapshot.config.limits.requests_a_day;
                let error = AccessRequestError::TooManyRequests { limit };
                return ("Too many requests", error.to_string());
            }
        };
        (title, detail.into())
    }

    /// Returns the id of the user's access request, if it is waiting for an approver.
    fn pending_request(&self) -> Option<&str> {
        if let DenyReason::RequestPending(request) = &self.decision.reason {
            Some(request)
        } else {
            None
        }
    }

    /// Returns the URL to which to post an access request, if the user may make one now.
    fn request_url(&self, snapshot: &Snapshot) -> Option<String> {
        let may_ask = match self.decision.reason {
            DenyReason::RequestRejected { again_at, .. } => again_at <= self.now,
            ref other => *other == DenyReason::NotRequested,
        };
        let route = query_value(&self.route.name);
        let method = query_value(self.method);
        let target = query_value(&self.target.to_string());
        may_ask.then(|| {
            snapshot.url(
                &self.route.origin,
                &format!("request?route={route}&method={method}&rd={target}"),
            )
        })
    }
}

/// Records the denial in the audit trail, unless the user's pending request is there already.
/// Returns the reference, the short code with which an administrator finds the entry or the
/// request.
fn record(
    snapshot: &Snapshot,
    unadmitted: &UnadmittedRequest,
    details: &DenialDetails<'_>,
) -> Reference {
    if let Some(request) = details.pending_request() {
        return Reference::to_row(request);
    }
    let DenialDetails {
        session, decision, ..
    } = *details;
    let entry = Entry {
        route: Some(details.route.name.clone()),
        policy: decision.policy.clone(),
        rule: decision.rule.clone(),
        ..Entry::new(Event::Denied, Some(&session.user_id), &decision.explanation)
    };
    let actor = session.actor(Some(unadmitted.client));
    snapshot.audit.add(actor, entry, details.now)
}

fn respond_denied(
    snapshot: &Snapshot,
    unadmitted: &UnadmittedRequest,
    details: &DenialDetails<'_>,
) -> Response {
    let DenialDetails {
        session,
        route,
        decision,
        method,
        ..
    } = *details;
    let identity = &session.principal.identity;
    let (title, detail) = details.title_and_detail(snapshot);
    let outcome = decision.reason.outcome().as_str();
    let reference = record(snapshot, unadmitted, details).to_string();
    tracing::info!(
        reference,
        outcome,
        reason = decision.explanation,
        route = route.name,
        provider = identity.provider().name,
        subject = identity.subject(),
        email = identity.email().as_deref(),
        client = %unadmitted.client,
        method,
        path = unadmitted.request.uri.path(),
        "not admitted"
    );
    let mut response = if is_navigation(&unadmitted.request.headers) {
        denied_page(
            snapshot,
            details,
            StatusCode::FORBIDDEN,
            Some(&reference),
            None,
        )
    } else {
        let more = json!({"outcome": outcome, "reference": reference, "request": details.pending_request(), "request_url": details.request_url(snapshot)});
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

/// A request form that was not accepted, and is shown again.
#[derive(Clone, Copy)]
pub struct InvalidForm<'a> {
    pub message: &'a str,
    pub typed_reason: &'a str,
}

/// Renders the denial page. `reference` is the code that finds the denial in the audit trail, if it
/// was recorded.
pub fn denied_page(
    snapshot: &Snapshot,
    details: &DenialDetails<'_>,
    status: StatusCode,
    reference: Option<&str>,
    invalid_form: Option<InvalidForm<'_>>,
) -> Response {
    let DenialDetails {
        session,
        route,
        decision,
        now,
        ..
    } = *details;
    let principal = &session.principal;
    let outcome = decision.reason.outcome();
    let (title, detail) = details.title_and_detail(snapshot);
    let needs_reason = decision
        .policy
        .as_ref()
        .and_then(|policy| snapshot.config.approvals.get(policy))
        .is_some_and(|approval| approval.ask_reason);
    let (note, again_at) = match &decision.reason {
        DenyReason::RequestRejected { note, again_at, .. } => {
            (note.as_deref(), Some(*again_at).filter(|at| now < *at))
        }
        _ => (None, None),
    };
    let page = pages::DeniedPage {
        title,
        detail,
        app_address: route.url().trim_start_matches("https://").into(),
        badge: Badge::of(&principal.identity),
        reference,
        needs_approval: outcome == Outcome::RequireApproval,
        note,
        again_at: again_at.map(|at| friendly(&rfc3339(at))),
        request_form: details.request_url(snapshot).map(|action| RequestForm {
            action,
            token: form::token(snapshot, &route.origin.host, session),
            needs_reason,
            typed: invalid_form.map_or("", |form| form.typed_reason),
        }),
        form_error: invalid_form.map(|form| form.message),
        pending_request: details.pending_request(),
        is_unavailable: decision.reason == DenyReason::Unmapped,
        has_overage: principal.identity.claims().find("groups").withheld,
        can_switch: principal.credential.is_browser_sign_in(),
        poll_url: format!(
            "{}/waiting?route={}",
            snapshot.config.server.prefix,
            query_value(&route.name)
        ),
        continue_url: details
            .is_shown_elsewhere
            .then(|| details.target.to_string()),
        is_get: matches!(details.method, "GET" | "HEAD"),
        switch_url: SignInParams::to(details.target.clone())
            .switching_account()
            .link(snapshot),
        sign_out: snapshot.url(&route.origin, "logout"),
    };
    pages::respond(status, &page)
}

//! An error response, and how it is written as a page or as JSON.

use axum::body::Body;
use axum::response::{IntoResponse, Response};
use http::header::{CONTENT_LENGTH, CONTENT_TYPE, LOCATION, WWW_AUTHENTICATE};
use http::{HeaderMap, HeaderValue, StatusCode};
use jiff::Timestamp;
use serde_json::{Value, json};

use super::pages::{self, Link};
use crate::audit::{AuditAggregator, Reference};
use crate::observe::metrics::METRICS;
use crate::store::{Actor, Entry, Event};

/// An error response that is not rendered yet. It travels in the response's extensions until
/// `OwnResponse::finish` knows whether to write it as a page or as JSON.
#[derive(Clone)]
pub struct Problem {
    status: StatusCode,
    title: &'static str,
    detail: String,
    /// The URL that begins a sign-in, if that would help.
    sign_in: Option<String>,
    /// Whether the sign-in link opens a new tab, so that this tab can still resend its form
    /// afterwards.
    in_new_tab: bool,
    /// The short code that the client is shown, under which the cause is in the log.
    reference: Option<String>,
    /// The value of `WWW-Authenticate` in a 401 response.
    challenge: &'static str,
    /// This is set if the failure belongs in the audit trail.
    audited: Option<AuditedFailure>,
}

#[derive(Clone)]
struct AuditedFailure {
    event: Event,
    cause: String,
    /// The log gets the failure's own status, and not one that stands in for oauth2-proxy's.
    status: StatusCode,
}

impl Problem {
    pub(super) fn new(status: StatusCode, title: &'static str, detail: impl ToString) -> Self {
        Self {
            status,
            title,
            detail: detail.to_string(),
            sign_in: None,
            in_new_tab: false,
            reference: None,
            challenge: "Doorward",
            audited: None,
        }
    }

    pub(super) fn with_status(self, status: StatusCode) -> Self {
        Self { status, ..self }
    }

    pub(super) fn with_challenge(self, challenge: &'static str) -> Self {
        Self { challenge, ..self }
    }

    pub(super) fn in_new_tab(self) -> Self {
        Self {
            in_new_tab: true,
            ..self
        }
    }

    pub(super) fn with_sign_in_link(self, sign_in: String) -> Self {
        Self {
            sign_in: Some(sign_in),
            ..self
        }
    }

    /// Logs the cause, under a reference that the client is shown.
    pub(super) fn logged(self, cause: &str) -> Self {
        let status = self.status;
        self.logged_as(&Reference::random(), status, cause)
    }

    fn logged_as(self, reference: &Reference, status: StatusCode, cause: &str) -> Self {
        let reference = reference.to_string();
        let is_server_error = status.is_server_error();
        let status = status.as_u16();
        if is_server_error {
            tracing::error!(reference, status, cause, "{}", self.title.to_lowercase());
        } else {
            tracing::warn!(reference, status, cause, "{}", self.title.to_lowercase());
        }
        Self {
            reference: Some(reference),
            ..self
        }
    }

    /// Marks the problem for the audit trail. `record` writes it there, and logs it.
    pub(super) fn audited(self, event: Event, cause: &str) -> Self {
        Self {
            audited: Some(AuditedFailure {
                event,
                cause: cause.into(),
                status: self.status,
            }),
            ..self
        }
    }

    /// Writes a problem that was marked `audited` to the audit trail and the log, and gives it its
    /// reference. Any other is returned unchanged.
    pub(super) fn record(mut self, audit: &AuditAggregator, actor: Actor) -> Self {
        let Some(AuditedFailure {
            event,
            cause,
            status,
        }) = self.audited.take()
        else {
            return self;
        };
        if event == Event::SignInFailed {
            METRICS.sign_in_failures.inc();
        }
        let reference = audit.add(actor, Entry::new(event, None, &cause), Timestamp::now());
        self.logged_as(&reference, status, &cause)
    }

    /// Renders the problem as a page or as JSON, and updates `headers` to match.
    pub fn body(self, as_page: bool, headers: &mut HeaderMap) -> Body {
        let Self {
            status,
            title,
            detail,
            sign_in,
            in_new_tab,
            reference,
            ..
        } = self;
        let response = if as_page {
            let text = if status == StatusCode::UNAUTHORIZED {
                "Sign in"
            } else {
                "Sign in again"
            };
            let link = sign_in.map(|href| Link {
                text: text.into(),
                href,
            });
            pages::respond(
                status,
                &pages::Notice {
                    title,
                    detail: &detail,
                    link,
                    in_new_tab,
                    reference,
                },
            )
        } else {
            problem_json(
                status,
                title,
                &detail,
                json!({"login_url": sign_in, "reference": reference}),
            )
        };
        let (head, body) = response.into_parts();
        headers.remove(CONTENT_LENGTH);
        headers.extend(head.headers);
        body
    }
}

/// Builds an RFC 9457 problem response. The members of `more` are added to it, except those that
/// are null.
pub fn problem_json(status: StatusCode, title: &str, detail: &str, more: Value) -> Response {
    let mut problem = json!({"status": status.as_u16(), "title": title, "detail": detail});
    if let (Value::Object(problem), Value::Object(more)) = (&mut problem, more) {
        problem.extend(more.into_iter().filter(|(_, value)| !value.is_null()));
    }
    (
        status,
        [(CONTENT_TYPE, "application/problem+json")],
        problem.to_string(),
    )
        .into_response()
}

impl IntoResponse for Problem {
    fn into_response(self) -> Response {
        let mut response = self.status.into_response();
        if self.status == StatusCode::UNAUTHORIZED {
            let headers = response.headers_mut();
            headers.insert(WWW_AUTHENTICATE, HeaderValue::from_static(self.challenge));
            if let Some(Ok(link)) = self.sign_in.as_ref().map(HeaderValue::try_from) {
                headers.insert(LOCATION, link);
            }
        }
        response.extensions_mut().insert(self);
        response
    }
}

//! Tells the metrics and the access log what was decided about a request.
//!
//! A request is admitted if it may be passed to its app. A step-up is a demand for a newer or
//! stronger sign-in, so it is recorded as `sign_in` and not as a rejection.

use super::admission::Admitted;
use super::error::AdmissionError;
use super::session_cache::SignedIn;
use crate::config::Route;
use crate::observe::{DecisionRecord, DecisionRecorder};
use crate::policy::Outcome;

pub(super) fn record(
    recorder: &DecisionRecorder,
    route: &Route,
    result: &Result<Admitted<'_, ()>, AdmissionError>,
) {
    let anonymous = |outcome| DecisionRecord {
        route: route.name.clone(),
        outcome,
        ..DecisionRecord::default()
    };
    let about = |session: &SignedIn, outcome: Outcome| DecisionRecord {
        user: Some(session.principal.identity.user()),
        email: session.principal.identity.email().map(String::from),
        ..anonymous(outcome.as_str())
    };
    recorder.record(match result {
        Ok(admitted) => match admitted.session().zip(admitted.allow_decision()) {
            Some((session, allow_decision)) => DecisionRecord {
                policy: allow_decision.policy.clone(),
                rule: allow_decision.rule.clone(),
                ..about(session, Outcome::Approve)
            },
            // This includes a CORS preflight that passed a protected route with no credential.
            None => anonymous("public"),
        },
        Err(
            error @ AdmissionError::Denied {
                session, decision, ..
            },
        ) if !error.is_step_up() => DecisionRecord {
            policy: decision.policy.clone(),
            rule: decision.rule.clone(),
            ..about(session, decision.reason.outcome())
        },
        Err(
            AdmissionError::Denied { .. } | AdmissionError::NoSession | AdmissionError::BadToken(_),
        ) => anonymous("sign_in"),
        // Nothing was decided about a malformed request.
        Err(AdmissionError::TooManyMethods) => return,
        Err(AdmissionError::ProviderDown(_) | AdmissionError::Failed(_)) => anonymous("error"),
    });
}

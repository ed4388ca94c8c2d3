//! Tells the metrics and the access log what was decided about a request.

use super::admission::Admitted;
use super::denial::Denial;
use super::session_cache::SignedIn;
use crate::config::Route;
use crate::observe::{DecisionRecord, DecisionRecorder};
use crate::policy::Outcome;

pub(super) fn record(
    recorder: &DecisionRecorder,
    route: &Route,
    result: &Result<Admitted<'_, ()>, Denial>,
) {
    let anonymous = |outcome| DecisionRecord {
        route: route.name.clone(),
        outcome,
        ..DecisionRecord::default()
    };
    let about = |who: &SignedIn, outcome: Outcome| DecisionRecord {
        user: Some(who.principal.identity.user()),
        email: who.principal.identity.email().map(String::from),
        ..anonymous(outcome.as_str())
    };
    recorder.record(match result {
        Ok(admitted) => match admitted.who().zip(admitted.approval()) {
            Some((who, approval)) => DecisionRecord {
                policy: approval.policy.clone(),
                rule: approval.rule.clone(),
                ..about(who, Outcome::Approve)
            },
            None => anonymous("public"),
        },
        Err(denial @ Denial::Refused { who, refusal, .. }) if !denial.is_step_up() => {
            DecisionRecord {
                policy: refusal.policy.clone(),
                rule: refusal.rule.clone(),
                ..about(who, refusal.deny_reason.outcome())
            }
        }
        Err(Denial::Refused { .. } | Denial::NoSession | Denial::BadToken(_)) => {
            anonymous("sign_in")
        }
        // Nothing was decided about a malformed request.
        Err(Denial::TooManyMethods) => return,
        Err(Denial::ProviderDown(_) | Denial::Failed(_)) => anonymous("error"),
    });
}

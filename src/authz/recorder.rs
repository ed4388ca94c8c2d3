//! Tells the metrics and the access log what became of a request.

use super::verdict::Approval;
use super::{Denial, SignedIn};
use crate::config::Route;
use crate::observe::{Decided, DecisionRecorder};
use crate::policy::Outcome;

fn tell(
    recorder: &DecisionRecorder,
    route: &Route,
    outcome: &'static str,
    who: Option<&SignedIn>,
    by: [&Option<String>; 2],
) {
    let identity = who.map(|who| &who.holder.caller.identity);
    let [policy, rule] = by.map(Clone::clone);
    let user = identity.map(|identity| identity.user());
    let email = identity
        .and_then(|identity| identity.email())
        .map(String::from);
    recorder.0.get_or_init(|| Decided {
        route: route.name.clone(),
        outcome,
        policy,
        rule,
        user,
        email,
    });
}

pub(super) fn public(recorder: &DecisionRecorder, route: &Route) {
    tell(recorder, route, "public", None, [&None; 2]);
}

pub(super) fn approved(
    recorder: &DecisionRecorder,
    route: &Route,
    who: &SignedIn,
    approval: &Approval,
) {
    tell(
        recorder,
        route,
        Outcome::Approve.as_str(),
        Some(who),
        [&approval.policy, &approval.rule],
    );
}

pub(super) fn denied(recorder: &DecisionRecorder, route: &Route, denial: &Denial) {
    match denial {
        Denial::Refused { who, refusal, .. } if !denial.is_step_up() => {
            tell(
                recorder,
                route,
                refusal.deny_reason.outcome().as_str(),
                Some(who),
                [&refusal.policy, &refusal.rule],
            );
        }
        Denial::Refused { .. } | Denial::NoSession | Denial::BadToken(_) => {
            tell(recorder, route, "sign_in", None, [&None; 2])
        }
        Denial::TooManyMethods | Denial::ProviderDown(_) | Denial::Failed(_) => {
            tell(recorder, route, "error", None, [&None; 2])
        }
    }
}

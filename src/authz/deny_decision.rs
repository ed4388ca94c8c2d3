//! A decision against a user, in the form that pages and the log need.
//!
//! A policy holds a user if it requires approval, and a request here is the user's request for that
//! approval. A ruling is what one policy says of a user.

use jiff::Timestamp;

use super::decision::{Basis, Decision};
use crate::authn::login::Identity;
use crate::policy::{Outcome, Ruling};

#[derive(Debug)]
pub struct DenyDecision {
    pub reason: DenyReason,
    /// The log gets this account of the policy and the rule. Users never see it.
    pub explanation: String,
    /// The policy and the rule are named if a policy rejected or held the user.
    pub policy: Option<String>,
    pub rule: Option<String>,
}

/// The kind of a `DenyDecision`, which chooses the page that the user sees.
#[derive(Debug, PartialEq, Eq)]
pub enum DenyReason {
    /// A policy rejected the user, or they are blocked or have left.
    Rule,
    /// The route does not accept the user's identity provider, or this credential.
    OtherProvider,
    /// The sign-in is too old or too weak for the route.
    StepUp,
    /// The provider's mapping gives the user no role or no tenant.
    Unmapped,
    /// The text is the request's id.
    RequestPending(String),
    RequestRejected {
        /// The request's id.
        request: String,
        /// What the person who rejected it wrote.
        note: Option<String>,
        /// The user may ask again from then on.
        again_at: Timestamp,
    },
    /// The policy wants a reason, so the user has to ask.
    NotRequested,
    /// The user has reached `[limits] requests_a_day`, so no request was opened.
    TooManyRequests,
}

impl DenyReason {
    pub fn outcome(&self) -> Outcome {
        match self {
            Self::Rule | Self::OtherProvider | Self::StepUp | Self::RequestRejected { .. } => {
                Outcome::Reject
            }
            Self::Unmapped => Outcome::Unavailable,
            Self::RequestPending(_) | Self::NotRequested | Self::TooManyRequests => {
                Outcome::RequireApproval
            }
        }
    }
}

impl DenyDecision {
    /// Returns `None` only if the decision admits. `request_state` says how the user's request for
    /// approval stands, in case a policy holds them.
    pub(super) fn of(
        decision: &Decision<'_>,
        request_state: Option<DenyReason>,
        identity: &Identity,
    ) -> Option<Self> {
        if let Some(explanation) = &decision.step_up {
            return Some(Self {
                reason: DenyReason::StepUp,
                explanation: explanation.clone(),
                policy: None,
                rule: None,
            });
        }
        let (reason, explanation) = match decision.basis {
            Basis::Public | Basis::Approved(_) => return None,
            Basis::Held(ruling) => {
                let request_state = request_state.unwrap_or(DenyReason::NotRequested);
                let held = explain("held", &ruling, identity);
                let explanation = format!("{held}; {}", describe_request(&request_state));
                (request_state, explanation)
            }
            Basis::Rejected(ruling) => (DenyReason::Rule, explain("rejected", &ruling, identity)),
            Basis::Unmapped(missing) => (DenyReason::Unmapped, missing.into()),
            Basis::Excluded(exclusion) => (DenyReason::Rule, exclusion.describe().into()),
            Basis::OtherProvider => {
                let name = &identity.provider().name;
                let explanation = format!("the route's `providers` does not include `{name}`");
                (DenyReason::OtherProvider, explanation)
            }
            Basis::WrongCredential(objection) => (DenyReason::OtherProvider, objection.into()),
        };
        let ruling = decision.ruling();
        Some(Self {
            reason,
            explanation,
            policy: ruling.map(|ruling| ruling.policy.name.clone()),
            rule: ruling
                .and_then(|ruling| ruling.rule_name())
                .map(String::from),
        })
    }
}

fn describe_request(request_state: &DenyReason) -> String {
    match request_state {
        DenyReason::RequestPending(request) => format!("request {request} is pending"),
        DenyReason::RequestRejected { request, .. } => format!("request {request} was rejected"),
        DenyReason::TooManyRequests => "the user has reached `[limits] requests_a_day`".into(),
        _ => "the user has not requested access yet".into(),
    }
}

/// Words a ruling for the log, with hints at likely causes. `what` is its verb, such as "held".
fn explain(what: &str, ruling: &Ruling<'_>, identity: &Identity) -> String {
    let mut explanation = format!("{what} by {}", ruling.describe());
    if ruling.in_doubt {
        explanation += "; the rule applied because it is in doubt: a claim is missing, withheld or \
            unreadable, or has several values";
    }
    if identity.unverified_email().is_some() {
        explanation += "; `email` was ignored because it is not trusted (see the provider's `trust_email` and `email_domains`)";
    }
    let groups = identity.claims().find("groups");
    if groups.withheld || (groups.has_only_ids && ruling.in_doubt) {
        explanation += "; the provider withheld `groups` because there are too many (group overage: have it \
            send only this app's groups)";
    }
    explanation
}

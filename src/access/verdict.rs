//! Holds one user against the provider's policy, the route's policy and their grants.

use std::sync::Arc;

use jiff::Timestamp;

use super::SignedIn;
use crate::approval;
use crate::config::{Protection, Route};
use crate::login::Identity;
use crate::policy::{Action, Policy, Ruling};
use crate::store::{NewRequest, Standing, Store, StoreError};

#[derive(Clone)]
pub enum Verdict {
    Allowed { until: Timestamp },
    Refused(Arc<Refusal>),
}

#[derive(Debug)]
pub struct Refusal {
    pub ground: Ground,
    /// For the log: the policy, the rule, and whatever else explains it. Users never see it.
    pub reason: String,
}

#[derive(Debug, PartialEq, Eq)]
pub enum Ground {
    Rule,
    OtherProvider,
    RequestPending(String),
    RequestRejected,
}

impl Verdict {
    /// When time alone could change it. Everything else comes through the change feed.
    pub fn stands_until(&self) -> Timestamp {
        match self {
            Self::Allowed { until } => *until,
            Self::Refused(_) => Timestamp::MAX,
        }
    }

    fn refused(ground: Ground, reason: String) -> Self {
        Self::Refused(Arc::new(Refusal { ground, reason }))
    }
}

pub async fn reach(store: &Store, who: &SignedIn, route: &Route, now: Timestamp) -> Result<Verdict, StoreError> {
    let identity = &who.holder.identity;
    let provider = identity.provider();
    let mut until = who.expires_at;
    let Protection::Policy(route_policy) = &route.protection else {
        return Ok(Verdict::Allowed { until });
    };
    if !route.accepts_provider(&provider.name) {
        let reason = format!("the route's `providers` does not include `{}`", provider.name);
        return Ok(Verdict::refused(Ground::OtherProvider, reason));
    }

    let policies = provider.policy.iter().chain([route_policy]);
    let rulings: Vec<_> = policies.map(|policy| (policy, policy.judge(identity.claims()))).collect();
    // Rejections come first: nobody should wait for an approval that would not let them in.
    if let Some((policy, ruling)) = rulings.iter().find(|(_, ruling)| ruling.action == Action::Reject) {
        return Ok(Verdict::refused(Ground::Rule, explain("rejected", policy, ruling, identity)));
    }
    for (policy, ruling) in rulings.iter().filter(|(_, ruling)| ruling.action == Action::RequireApproval) {
        let rule = ruling.rule.map(|rule| rule.label.as_str());
        let request = NewRequest { user_id: &who.user_id, policy: &policy.name, route: &route.name, rule };
        let held = explain("held", policy, ruling, identity);
        match approval::hold(store, &request, now).await? {
            Standing::Granted { until: grant_ends } => until = until.min(grant_ends.unwrap_or(Timestamp::MAX)),
            Standing::Pending { request } => {
                let reason = format!("{held}; request {request} is pending");
                return Ok(Verdict::refused(Ground::RequestPending(request), reason));
            }
            Standing::Rejected { request } => {
                return Ok(Verdict::refused(
                    Ground::RequestRejected,
                    format!("{held}; request {request} was rejected"),
                ));
            }
        }
    }
    Ok(Verdict::Allowed { until })
}

fn explain(what: &str, policy: &Policy, ruling: &Ruling<'_>, identity: &Identity) -> String {
    let mut reason = format!("{what} by `{}` in policy `{}`", ruling.rule_label(), policy.name);
    if ruling.in_doubt {
        reason += "; the rule held in doubt, on a claim that is missing, withheld or has several values";
    }
    if identity.unverified_email().is_some() {
        reason +=
            "; `email` was ignored because it is not verified (see the provider's `trust_email` and `email_domains`)";
    }
    if identity.claims().find("groups").withheld {
        reason += "; the provider withheld `groups` because there are too many (have it send only this app's)";
    }
    reason
}

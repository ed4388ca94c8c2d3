//! Turns the engine's judgement of one user into a verdict, with their grants and the administrator's seat.

use std::net::IpAddr;
use std::sync::atomic::Ordering::Acquire;
use std::sync::{Arc, LazyLock};

use jiff::Timestamp;

use super::credentials::counts_on;
use super::{Access, SignedIn};
use crate::authn::login::Identity;
use crate::config::Route;
use crate::policy::{End, EvaluationContext, Judgement, Outcome, Placement, RequestFacts, Ruling};
use crate::store::{ApprovalStatus, StoreError};

#[derive(Clone)]
pub struct Verdict {
    pub result: Result<Arc<Approval>, Arc<Refusal>>,
    /// When time alone could change it. Everything else comes through the change feed.
    pub until: Timestamp,
}

#[derive(Default, PartialEq)]
pub struct Approval {
    pub placement: Placement,
    /// Kept only while requests are observed.
    pub policy: Option<String>,
    pub rule: Option<String>,
}

#[derive(Debug)]
pub struct Refusal {
    pub deny_reason: DenyReason,
    /// For the log: the policy, the rule, and whatever else explains it. Users never see it.
    pub reason: String,
    /// What refused or held, where a policy did.
    pub policy: Option<String>,
    pub rule: Option<String>,
}

impl Refusal {
    fn new(deny_reason: DenyReason, reason: String, ruling: Option<&Ruling<'_>>) -> Self {
        let (policy, rule) = names(ruling);
        Self {
            deny_reason,
            reason,
            policy,
            rule,
        }
    }
}

#[derive(Debug, PartialEq, Eq)]
pub enum DenyReason {
    Rule,
    OtherProvider,
    /// The sign-in is too old or too weak for the route.
    StepUp,
    Unmapped,
    RequestPending(String),
    RequestRejected {
        request: String,
        note: Option<String>,
        again_at: Timestamp,
    },
    /// The policy wants a reason, so the user has to ask.
    Unasked,
    TooManyRequests,
}

impl DenyReason {
    pub fn outcome(&self) -> Outcome {
        match self {
            Self::Rule | Self::OtherProvider | Self::StepUp | Self::RequestRejected { .. } => {
                Outcome::Reject
            }
            Self::Unmapped => Outcome::Unavailable,
            Self::RequestPending(_) | Self::Unasked | Self::TooManyRequests => {
                Outcome::RequireApproval
            }
        }
    }
}

impl Access {
    pub(super) async fn reach_verdict(
        &self,
        who: &SignedIn,
        route: &Route,
        request: RequestFacts<'_>,
        now: Timestamp,
    ) -> Result<Verdict, StoreError> {
        let visitor = &who.holder;
        let identity = &who.holder.caller.identity;
        let provider = identity.provider();
        let refuse = |deny_reason, reason| {
            Ok(Verdict {
                result: Err(Arc::new(Refusal::new(deny_reason, reason, None))),
                until: who.expires_at,
            })
        };
        // It comes first, so that nobody is sent to sign in again only to be rejected.
        if let Some(bar) = visitor.context(request, now).bar() {
            return refuse(DenyReason::Rule, bar.describe().into());
        }
        if route.is_public() {
            return Ok(Verdict {
                result: Ok(Arc::default()),
                until: who.expires_at,
            });
        }
        if !route.accepts_provider(&provider.name) {
            return refuse(
                DenyReason::OtherProvider,
                format!(
                    "the route's `providers` does not include `{}`",
                    provider.name
                ),
            );
        }
        if let Err(reason) = counts_on(who, route) {
            return refuse(DenyReason::OtherProvider, reason.into());
        }
        let recent_until = match visitor.caller.meets(&route.demand, now) {
            Ok(until) => until,
            Err(reason) => return refuse(DenyReason::StepUp, reason),
        };

        // Twice only if the user takes the administrator's seat, which changes their role.
        loop {
            let context = visitor.context(request, now);
            let judgement = route.gate(provider).judge(context);
            let (refusal, until) = self
                .settle(who, route, &judgement, request.client_ip, now)
                .await?;
            self.enrol(
                who,
                context,
                refusal.is_none().then_some(&judgement.placement),
            )
            .await?;
            if visitor.is_administrator.load(Acquire) != context.is_administrator {
                continue;
            }
            let staged = judgement.met_staged.then(|| {
                route.gate(provider).judge(EvaluationContext {
                    with_staged: true,
                    ..context
                })
            });
            if let Some(staged) = &staged {
                self.report_staged(who, route, &judgement, staged, now)
                    .await?;
            }
            let used_request =
                judgement.used_request || staged.is_some_and(|staged| staged.used_request);
            let result = refusal.map_or_else(
                || Ok(self.approval(judgement)),
                |refusal| Err(Arc::new(refusal)),
            );
            let until = until.min(recent_until);
            let verdict = Verdict { result, until };
            if !used_request {
                visitor
                    .verdicts
                    .put(route.index, now..until, verdict.clone());
            }
            return Ok(verdict);
        }
    }

    /// Applies the user's grants, and queues a request at the first hold that has none.
    async fn settle(
        &self,
        who: &SignedIn,
        route: &Route,
        judgement: &Judgement<'_>,
        client: Option<IpAddr>,
        now: Timestamp,
    ) -> Result<(Option<Refusal>, Timestamp), StoreError> {
        let identity = &who.holder.caller.identity;
        let mut until = who.expires_at.min(judgement.next_change);
        for hold in &judgement.holds {
            let (deny_reason, stands_until) =
                self.ground_of_hold(who, route, hold, client, now).await?;
            until = until.min(stands_until);
            let Some(deny_reason) = deny_reason else {
                continue;
            };
            let fate = match &deny_reason {
                DenyReason::RequestPending(request) => format!("request {request} is pending"),
                DenyReason::RequestRejected { request, .. } => {
                    format!("request {request} was rejected")
                }
                DenyReason::TooManyRequests => {
                    "the user has reached `[limits] requests_a_day`".into()
                }
                _ => "the user has not asked yet".into(),
            };
            return Ok((
                Some(Refusal::new(
                    deny_reason,
                    format!("{}; {fate}", explain("held", hold, identity)),
                    Some(hold),
                )),
                until,
            ));
        }
        let refusal = match &judgement.end {
            End::Approved(_) => None,
            End::Rejected(ruling) => Some(Refusal::new(
                DenyReason::Rule,
                explain("rejected", ruling, identity),
                Some(ruling),
            )),
            End::Barred(bar) => Some(Refusal::new(DenyReason::Rule, bar.describe().into(), None)),
            End::Unavailable(lack) => {
                Some(Refusal::new(DenyReason::Unmapped, (*lack).into(), None))
            }
        };
        Ok((refusal, until))
    }

    /// The outcome under the user's present grants. It queues no request.
    pub(super) async fn outcome<'a>(
        &self,
        who: &SignedIn,
        judgement: &Judgement<'a>,
        now: Timestamp,
    ) -> Result<(Outcome, Option<Ruling<'a>>), StoreError> {
        let mut granted = Vec::new();
        for policy in judgement.holds.iter().map(|hold| &hold.policy.name) {
            let standing = self.standing(who, policy, now).await?;
            granted.extend(
                matches!(standing, Some(ApprovalStatus::Granted { .. })).then_some(policy.as_str()),
            );
        }
        Ok(judgement.outcome(|policy| granted.contains(&policy)))
    }

    /// Most users have no role or tenant, and need no copy of their own.
    fn approval(&self, judgement: Judgement<'_>) -> Arc<Approval> {
        static NONE: LazyLock<Arc<Approval>> = LazyLock::new(Arc::default);
        let (policy, rule) = names(
            judgement
                .outcome(|_| true)
                .1
                .filter(|_| self.config.is_observed())
                .as_ref(),
        );
        let approval = Approval {
            placement: judgement.placement,
            policy,
            rule,
        };
        if approval == **NONE {
            Arc::clone(&NONE)
        } else {
            Arc::new(approval)
        }
    }
}

/// Of its policy and its rule.
fn names(ruling: Option<&Ruling<'_>>) -> (Option<String>, Option<String>) {
    (
        ruling.map(|ruling| ruling.policy.name.clone()),
        ruling.and_then(Ruling::rule_name).map(String::from),
    )
}

fn explain(what: &str, ruling: &Ruling<'_>, identity: &Identity) -> String {
    let mut reason = format!("{what} by {}", ruling.describe());
    if ruling.in_doubt {
        reason += "; the rule held in doubt, on a claim that is missing, withheld, unreadable or has several values";
    }
    if identity.unverified_email().is_some() {
        reason += "; `email` was ignored because it is not believed (see the provider's `trust_email` and `email_domains`)";
    }
    let groups = identity.claims().find("groups");
    if groups.withheld || (groups.has_only_ids && ruling.in_doubt) {
        reason += "; the provider withheld `groups` because there are too many (group overage: have it send only this app's)";
    }
    reason
}

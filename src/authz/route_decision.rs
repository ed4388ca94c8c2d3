//! Decides a session's access to a route: load the facts, call `decide`, and carry out the effects.

use std::net::IpAddr;
use std::sync::{Arc, LazyLock};

use jiff::Timestamp;

use super::access::Access;
use super::decision::{Basis, Decision, Facts, Policies, Requester, decide};
use super::denial::Denial;
use super::grants::Grants;
use super::holds::ApprovalProgress;
use super::methods::Methods;
use super::refusal::{DenyReason, Refusal};
use super::route_match::RouteMatch;
use super::session_cache::{Approval, RouteDecision, SignedIn};
use crate::config::Route;
use crate::policy::{Outcome, RequestFacts};
use crate::store::StoreError;

/// What the rules can ask about one attempt to reach an app.
#[derive(Clone)]
pub(super) struct Attempt {
    pub client_ip: IpAddr,
    pub methods: Methods,
    pub is_preflight: bool,
}

impl Attempt {
    /// Returns the facts of each method that an app could take the request for.
    pub fn readings(&self) -> impl Iterator<Item = RequestFacts<'_>> {
        self.methods.readings().map(|method| RequestFacts {
            client_ip: Some(self.client_ip),
            method,
        })
    }
}

impl Access {
    /// Requires every reading of the path to be allowed with every reading of the method.
    pub(super) async fn allow_all(
        &self,
        who: &SignedIn,
        routes: &RouteMatch<'_>,
        attempt: &Attempt,
        now: Timestamp,
    ) -> Result<(Timestamp, Arc<Approval>), Denial> {
        let mut until = Timestamp::MAX;
        let mut approval = None;
        // A step-up waits to the end, so that nobody signs in again only to be refused.
        let mut step_up = None;
        for request in attempt.readings() {
            for route in routes.also.iter().chain([&routes.route]) {
                match self.allow(who, route, request, now).await {
                    Ok((own_until, own_approval)) => {
                        until = until.min(own_until);
                        approval = Some(own_approval);
                    }
                    Err(denial) if denial.is_step_up() => step_up = Some(denial),
                    Err(denial) => return Err(denial),
                }
            }
        }
        // The last approval is that of the request's own route and method, which the app is told of.
        match (step_up, approval) {
            (None, Some(approval)) => Ok((until, approval)),
            (step_up, _) => Err(step_up.unwrap_or(Denial::NoSession)),
        }
    }

    /// Returns the user's approval on one route, and the instant at which time alone could end it.
    pub async fn allow(
        &self,
        who: &SignedIn,
        route: &Arc<Route>,
        request: RequestFacts<'_>,
        now: Timestamp,
    ) -> Result<(Timestamp, Arc<Approval>), Denial> {
        let decision = match who.cached.decisions.get(&route.index, now) {
            Some(decision) => decision,
            // Boxing this rare path keeps the future of every cached request small.
            None => Box::pin(self.decide_with_effects(who, route, request, now)).await?,
        };
        match decision.result {
            Ok(approval) => Ok((decision.until, approval)),
            Err(refusal) => Err(Denial::Refused {
                who: Arc::clone(who),
                route: Arc::clone(route),
                refusal,
            }),
        }
    }

    /// Returns what a visit would come to after any step-up. It has no effects.
    pub async fn foresee(
        &self,
        who: &SignedIn,
        route: &Route,
        request: RequestFacts<'_>,
        now: Timestamp,
    ) -> Result<Outcome, StoreError> {
        let policies = Policies::of_route(route, who.principal.identity.provider());
        let decision = self
            .decide_with_grants(who, policies, request, who.facts(), now)
            .await?;
        Ok(decision.outcome_after_step_up())
    }

    /// Decides, and then opens a request for approval, records an admission, and fills the cache.
    async fn decide_with_effects(
        &self,
        who: &SignedIn,
        route: &Route,
        request: RequestFacts<'_>,
        now: Timestamp,
    ) -> Result<RouteDecision, StoreError> {
        let policies = Policies::of_route(route, who.principal.identity.provider());
        let requester = Requester::Authenticated(&who.principal);
        let mut grants = Grants::cached(who, now);
        // The loop repeats only when the facts have changed: the store has a grant that was not
        // cached, or the user has just become the administrator.
        loop {
            let facts = Facts {
                grants: grants.policies(),
                ..who.facts()
            };
            let decision = decide(requester, policies, request, &facts, now);
            let mut until = who
                .expires_at
                .min(decision.next_change)
                .min(grants.first_end_of(&decision.grants_used));
            // A decision that came before the rules, or that asks for a step-up, has no effects.
            if !decision.reached_rules() {
                return Ok(self.to_route_decision(who, decision, None, until));
            }
            let mut request_state = None;
            if let Basis::Held(ruling) = decision.basis {
                match self
                    .open_request(who, route, &ruling, request.client_ip, now)
                    .await?
                {
                    ApprovalProgress::Granted { until } => {
                        grants.add(&ruling.policy.name, until);
                        continue;
                    }
                    ApprovalProgress::NotGranted { reason, changes_at } => {
                        request_state = Some(reason);
                        until = until.min(changes_at);
                    }
                }
            }
            self.enrol(who, &decision, request, now).await?;
            if who.is_administrator() != facts.is_administrator {
                continue;
            }
            let staged_used_request = self
                .report_staged(who, route, &decision, request, now)
                .await?;
            let is_cacheable = !decision.used_request && !staged_used_request;
            let route_decision = self.to_route_decision(who, decision, request_state, until);
            if is_cacheable {
                let cache = &who.cached.decisions;
                cache.put(route.index, now..until, route_decision.clone());
            }
            return Ok(route_decision);
        }
    }

    fn to_route_decision(
        &self,
        who: &SignedIn,
        decision: Decision<'_>,
        request_state: Option<DenyReason>,
        until: Timestamp,
    ) -> RouteDecision {
        let result = match Refusal::of(&decision, request_state, &who.principal.identity) {
            Some(refusal) => Err(Arc::new(refusal)),
            None => Ok(self.approval(decision)),
        };
        RouteDecision { result, until }
    }

    /// Most users have no role or tenant, and share one empty approval to save memory.
    fn approval(&self, decision: Decision<'_>) -> Arc<Approval> {
        static EMPTY: LazyLock<Arc<Approval>> = LazyLock::new(Arc::default);
        let ruling = decision.ruling().filter(|_| self.config.is_observed());
        let approval = Approval {
            placement: decision.placement,
            policy: ruling.map(|ruling| ruling.policy.name.clone()),
            rule: ruling
                .and_then(|ruling| ruling.rule_name())
                .map(String::from),
        };
        if approval == **EMPTY {
            Arc::clone(&EMPTY)
        } else {
            Arc::new(approval)
        }
    }
}

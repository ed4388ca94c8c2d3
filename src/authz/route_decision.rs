//! Decides a session's access to a route: load the facts, call `decide`, and carry out the effects.

use std::net::IpAddr;
use std::sync::{Arc, LazyLock};

use jiff::Timestamp;

use super::access::Access;
use super::decision::{Basis, Decision, Policies, Requester, decide};
use super::denial::Denial;
use super::grants::Grants;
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
            .decide_with_grants(who, policies, request, &mut Grants::default(), now)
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
        // A decision that came before the rules, or that asks for a step-up, needs no grants and
        // has no effects.
        let mut was_administrator = who.is_administrator();
        let requester = Requester::Authenticated(&who.principal);
        let first = decide(requester, policies, request, &who.facts(), now);
        if !first.reached_rules() {
            let until = who.expires_at.min(first.next_change);
            return Ok(self.conclude(who, first, None, until));
        }

        // Only a user whom a policy holds is decided again, with their grants.
        let mut first = Some(first).filter(|first| !matches!(first.basis, Basis::Held(_)));
        let mut grants = Grants::default();
        // The loop repeats only when an effect has changed the facts: the user has just been given
        // a grant, or has become the administrator.
        loop {
            let decision = match first.take() {
                Some(first) => first,
                None => {
                    self.decide_with_grants(who, policies, request, &mut grants, now)
                        .await?
                }
            };
            let mut until = who
                .expires_at
                .min(decision.next_change)
                .min(grants.first_end());
            let mut hold = None;
            if let Basis::Held(ruling) = decision.basis {
                let (still_held, changes_at) = self
                    .open_request(who, route, &ruling, request.client_ip, now)
                    .await?;
                if still_held.is_none() {
                    // An approver has been faster than this request.
                    grants.add(&ruling.policy.name, changes_at);
                    continue;
                }
                hold = still_held;
                until = until.min(changes_at);
            }
            self.enrol(who, &decision, request, now).await?;
            if who.is_administrator() != was_administrator {
                was_administrator = who.is_administrator();
                continue;
            }
            let staged_used_request = self
                .report_staged(who, route, &decision, request, now)
                .await?;
            let is_cacheable = !decision.used_request && !staged_used_request;
            let concluded = self.conclude(who, decision, hold, until);
            if is_cacheable {
                let cache = &who.cached.decisions;
                cache.put(route.index, now..until, concluded.clone());
            }
            return Ok(concluded);
        }
    }

    fn conclude(
        &self,
        who: &SignedIn,
        decision: Decision<'_>,
        hold: Option<DenyReason>,
        until: Timestamp,
    ) -> RouteDecision {
        let result = match Refusal::of(&decision, hold, &who.principal.identity) {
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

//! Decides a session's access to a route: load the facts, call `decide`, and carry out the effects.
//!
//! An interpretation is one way in which an app might read a request's path or method. A policy
//! holds a user if it requires approval, and an approved request gives them a grant for it. A
//! step-up is a new sign-in that a route asks for, because the last is too old or too weak.

use std::net::IpAddr;
use std::sync::{Arc, LazyLock};

use jiff::Timestamp;

use super::access::Access;
use super::access_request::ApprovalProgress;
use super::decision::{Basis, Decision, Facts, Policies, Requester, decide};
use super::deny_decision::{DenyDecision, DenyReason};
use super::error::AdmissionError;
use super::grants::Grants;
use super::methods::Methods;
use super::route_match::RouteMatch;
use super::session_cache::{AllowDecision, RouteDecision, SignedIn};
use crate::config::Route;
use crate::policy::{Outcome, RequestFacts};
use crate::store::StoreError;

/// What the rules can ask about one attempt to reach an app.
#[derive(Clone)]
pub(super) struct AccessAttempt {
    pub client_ip: IpAddr,
    pub methods: Methods,
    /// Whether the request has the form of a CORS preflight, which a route may let pass with no
    /// credential.
    pub is_preflight: bool,
}

impl AccessAttempt {
    /// Returns the facts of each method that an app could take the request for.
    pub fn interpretations(&self) -> impl Iterator<Item = RequestFacts<'_>> {
        self.methods.interpretations().map(|method| RequestFacts {
            client_ip: Some(self.client_ip),
            method,
        })
    }
}

impl Access {
    /// Requires every interpretation of the path to be allowed with every interpretation of the
    /// method. Returns the first instant at which time alone could end any of those decisions, and
    /// the decision for the request's own route and method.
    pub(super) async fn authorize_all(
        &self,
        session: &SignedIn,
        routes: &RouteMatch<'_>,
        attempt: &AccessAttempt,
        now: Timestamp,
    ) -> Result<(Timestamp, Arc<AllowDecision>), AdmissionError> {
        let mut until = Timestamp::MAX;
        let mut allow_decision = None;
        // A step-up waits to the end, so that nobody signs in again only to be refused.
        let mut step_up = None;
        for request in attempt.interpretations() {
            for route in routes.alternatives.iter().chain([&routes.route]) {
                match self.authorize(session, route, request, now).await {
                    Ok((own_until, route_allow_decision)) => {
                        until = until.min(own_until);
                        allow_decision = Some(route_allow_decision);
                    }
                    Err(error) if error.is_step_up() => step_up = Some(error),
                    Err(error) => return Err(error),
                }
            }
        }
        // The last decision is that of the request's own route and method, which the app is told
        // of.
        match (step_up, allow_decision) {
            (None, Some(allow_decision)) => Ok((until, allow_decision)),
            // The loops ran at least once, so `NoSession` is only a safe fallback.
            (step_up, _) => Err(step_up.unwrap_or(AdmissionError::NoSession)),
        }
    }

    /// Returns the decision that admits the user to one route, and the instant at which time alone
    /// could end it. Unless the decision is cached, this has the effects of `decide_with_effects`.
    pub async fn authorize(
        &self,
        session: &SignedIn,
        route: &Arc<Route>,
        request: RequestFacts<'_>,
        now: Timestamp,
    ) -> Result<(Timestamp, Arc<AllowDecision>), AdmissionError> {
        let route_decision = match session.cached.decisions.get(&route.index, now) {
            Some(decision) => decision,
            // Boxing this rare path keeps the future of every cached request small.
            None => Box::pin(self.decide_with_effects(session, route, request, now)).await?,
        };
        match route_decision.result {
            Ok(allow_decision) => Ok((route_decision.until, allow_decision)),
            Err(decision) => Err(AdmissionError::Denied {
                session: Arc::clone(session),
                route: Arc::clone(route),
                decision,
            }),
        }
    }

    /// Returns the outcome that a request would have after any step-up. It has no effects. So
    /// `Approve` does not show that the sign-in is good enough for the route.
    pub async fn dry_run(
        &self,
        session: &SignedIn,
        route: &Route,
        request: RequestFacts<'_>,
        now: Timestamp,
    ) -> Result<Outcome, StoreError> {
        let policies = Policies::of_route(route, session.principal.identity.provider());
        let decision = self
            .decide_with_grants(session, policies, request, session.facts(), now)
            .await?;
        Ok(decision.outcome_after_step_up())
    }

    /// Decides, and then opens a request for approval, records an admission, and fills the cache.
    async fn decide_with_effects(
        &self,
        session: &SignedIn,
        route: &Route,
        request: RequestFacts<'_>,
        now: Timestamp,
    ) -> Result<RouteDecision, StoreError> {
        let policies = Policies::of_route(route, session.principal.identity.provider());
        let requester = Requester::Authenticated(&session.principal);
        let mut grants = Grants::cached(session, now);
        // The loop repeats only when the facts have changed: the store has a grant that was not
        // cached, or the user has just become the administrator.
        loop {
            let facts = Facts {
                grants: grants.policies(),
                ..session.facts()
            };
            let decision = decide(requester, policies, request, &facts, now);
            let mut until = session
                .expires_at
                .min(decision.next_change)
                .min(grants.first_end_of(&decision.grants_used));
            // A decision that came before the rules, or that asks for a step-up, has no effects.
            if !decision.reached_rules() {
                return Ok(self.to_route_decision(session, decision, None, until));
            }
            let mut request_state = None;
            if let Basis::Held(ruling) = decision.basis {
                match self
                    .open_request(session, route, &ruling, request.client_ip, now)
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
            self.record_first_admission(session, &decision, request, now)
                .await?;
            if session.is_administrator() != facts.is_administrator {
                continue;
            }
            let staged_used_request = self
                .report_staged_rules(session, route, &decision, request, now)
                .await?;
            let is_cacheable = !decision.used_request && !staged_used_request;
            let route_decision = self.to_route_decision(session, decision, request_state, until);
            if is_cacheable {
                let cache = &session.cached.decisions;
                cache.put(route.index, now..until, route_decision.clone());
            }
            return Ok(route_decision);
        }
    }

    /// `request_state` says how the user's request for approval stands, if a policy holds them.
    fn to_route_decision(
        &self,
        session: &SignedIn,
        decision: Decision<'_>,
        request_state: Option<DenyReason>,
        until: Timestamp,
    ) -> RouteDecision {
        let result = match DenyDecision::of(&decision, request_state, &session.principal.identity) {
            Some(denied) => Err(Arc::new(denied)),
            None => Ok(self.to_allow_decision(decision)),
        };
        RouteDecision { result, until }
    }

    /// Most users have no role or tenant, and share one empty approval to save memory.
    fn to_allow_decision(&self, decision: Decision<'_>) -> Arc<AllowDecision> {
        static EMPTY: LazyLock<Arc<AllowDecision>> = LazyLock::new(Arc::default);
        let ruling = decision.ruling().filter(|_| self.config.is_observed());
        let allow_decision = AllowDecision {
            assignment: decision.assignment,
            policy: ruling.map(|ruling| ruling.policy.name.clone()),
            rule: ruling
                .and_then(|ruling| ruling.rule_name())
                .map(String::from),
        };
        if allow_decision == **EMPTY {
            Arc::clone(&EMPTY)
        } else {
            Arc::new(allow_decision)
        }
    }
}

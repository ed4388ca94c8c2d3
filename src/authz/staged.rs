//! Logs and counts what staged rules would have changed, once for each session and route.
//!
//! A staged rule is on trial: it is not enforced, but the decision is made a second time as if it
//! were, and the two are compared. A change is another outcome, role or set of tenants.

use std::sync::atomic::Ordering::Relaxed;

use jiff::Timestamp;

use super::access::Access;
use super::decision::{Decision, Policies};
use super::session_cache::SignedIn;
use crate::config::Route;
use crate::policy::RequestFacts;
use crate::store::StoreError;

impl Access {
    /// Returns true if the decision with staged rules depends on the request's method or address,
    /// and has yet to differ from `actual`. The actual decision must then stay out of the cache, so
    /// that later requests are compared too.
    pub(super) async fn report_staged_rules(
        &self,
        session: &SignedIn,
        route: &Route,
        actual: &Decision<'_>,
        request: RequestFacts<'_>,
        now: Timestamp,
    ) -> Result<bool, StoreError> {
        let reported = &session.cached.staged_effects;
        if !actual.met_staged || reported.get(&route.index, now).is_some() {
            return Ok(false);
        }
        let identity = &session.principal.identity;
        let policies = Policies {
            with_staged: true,
            ..Policies::of_route(route, identity.provider())
        };
        let staged = self
            .decide_with_grants(session, policies, request, session.facts(), now)
            .await?;
        let outcome = actual.outcome_after_step_up();
        let would_be = staged.outcome_after_step_up();
        if outcome == would_be && actual.assignment == staged.assignment {
            return Ok(staged.used_request);
        }
        reported.put(route.index, now..Timestamp::MAX, ());
        let count = self.staged_effects.fetch_add(1, Relaxed) + 1;
        tracing::info!(
            route = route.name,
            subject = identity.subject(),
            email = identity.email().as_deref(),
            outcome = outcome.as_str(),
            would_be = would_be.as_str(),
            would_have_role = staged.assignment.role,
            by = staged.ruling().map(|ruling| ruling.describe()),
            count,
            "a staged rule would change this decision"
        );
        Ok(false)
    }
}

//! Loads a user's grants for `decide`, asking the store only about policies that hold the user.
//!
//! A policy holds a user if it requires approval. The user then has a request opened, and once that
//! is approved they have a grant, which gets them past that policy's hold.

use std::collections::{HashMap, HashSet};

use jiff::Timestamp;

use super::access::Access;
use super::decision::{Basis, Decision, Facts, Policies, Requester, decide};
use super::session_cache::SignedIn;
use crate::policy::RequestFacts;
use crate::store::{ApprovalStatus, StoreError};

/// The grants that have been found so far: each one's policy, and when it ends.
#[derive(Default)]
pub(super) struct Grants(HashMap<String, Timestamp>);

impl Grants {
    /// Returns the grants that earlier requests of this session have found.
    pub fn cached(session: &SignedIn, now: Timestamp) -> Self {
        let mut grants = Self::default();
        for (policy, status) in session.cached.approvals.all(now) {
            if let ApprovalStatus::Granted { until } = status {
                grants.add(&policy, until);
            }
        }
        grants
    }

    /// `until` is `None` for a grant that lasts until it is revoked.
    pub fn add(&mut self, policy: &str, until: Option<Timestamp>) {
        self.0
            .insert(policy.into(), until.unwrap_or(Timestamp::MAX));
    }

    pub fn policies(&self) -> HashSet<String> {
        self.0.keys().cloned().collect()
    }

    /// Returns when the first of the grants for these policies ends.
    pub fn first_end_of(&self, policies: &[&str]) -> Timestamp {
        let ends = policies.iter().filter_map(|policy| self.0.get(*policy));
        ends.min().copied().unwrap_or(Timestamp::MAX)
    }
}

impl Access {
    /// Decides, and decides again each time that the user proves to have a grant for the policy
    /// that holds them. Most users are not held, and so cause no read of the store.
    pub(super) async fn decide_with_grants<'a>(
        &self,
        session: &'a SignedIn,
        policies: Policies<'a>,
        request: RequestFacts<'a>,
        mut facts: Facts<'a>,
        now: Timestamp,
    ) -> Result<Decision<'a>, StoreError> {
        let requester = Requester::Authenticated(&session.principal);
        facts.grants = Grants::cached(session, now).policies();
        loop {
            let decision = decide(requester, policies, request, &facts, now);
            let Basis::Held(hold) = decision.basis else {
                return Ok(decision);
            };
            match self
                .approval_status(session, &hold.policy.name, now)
                .await?
            {
                Some(ApprovalStatus::Granted { .. }) => {
                    facts.grants.insert(hold.policy.name.clone());
                }
                _ => return Ok(decision),
            }
        }
    }

    /// Returns how the user stands under a policy, or `None` if they have no grant and no pending
    /// or rejected request that still applies. A grant or a pending request is cached. A status
    /// from which the user might ask is not, because the page after their form can come sooner than
    /// the change feed, by which one node tells the others to drop what they have cached.
    pub(super) async fn approval_status(
        &self,
        session: &SignedIn,
        policy: &String,
        now: Timestamp,
    ) -> Result<Option<ApprovalStatus>, StoreError> {
        if let Some(status) = session.cached.approvals.get(policy, now) {
            return Ok(Some(status));
        }
        let status = self
            .store
            .requests()
            .approval_status(&session.user_id, policy, now)
            .await?;
        let (status, ends) = match status {
            Some(granted @ ApprovalStatus::Granted { until }) => (granted, until),
            Some(pending @ ApprovalStatus::Pending { .. }) => (pending, None),
            None | Some(ApprovalStatus::Rejected { .. }) => return Ok(status),
        };
        session.cached.approvals.put(
            policy.clone(),
            now..ends.unwrap_or(Timestamp::MAX),
            status.clone(),
        );
        Ok(Some(status))
    }
}

//! Loads a user's grants for `decide`, asking the store only about policies that hold the user.

use jiff::Timestamp;

use super::access::Access;
use super::decision::{Basis, Decision, Facts, Policies, Requester, decide};
use super::session_cache::SignedIn;
use crate::policy::RequestFacts;
use crate::store::{ApprovalStatus, StoreError};

/// The grants that have been found so far: each one's policy, and when it ends.
#[derive(Default)]
pub(super) struct Grants(Vec<(String, Timestamp)>);

impl Grants {
    pub fn add(&mut self, policy: &str, until: Timestamp) {
        self.0.push((policy.into(), until));
    }

    pub fn first_end(&self) -> Timestamp {
        let ends = self.0.iter().map(|(_, until)| *until);
        ends.min().unwrap_or(Timestamp::MAX)
    }
}

impl Access {
    /// Decides, and decides again each time that the user proves to have a grant for the policy
    /// that holds them. Most users are not held, and so cause no read of the store.
    pub(super) async fn decide_with_grants<'a>(
        &self,
        who: &'a SignedIn,
        policies: Policies<'a>,
        request: RequestFacts<'a>,
        grants: &mut Grants,
        now: Timestamp,
    ) -> Result<Decision<'a>, StoreError> {
        self.decide_from(who, policies, request, who.facts(), grants, now)
            .await
    }

    /// Does the same from facts that the caller has chosen.
    pub(super) async fn decide_from<'a>(
        &self,
        who: &'a SignedIn,
        policies: Policies<'a>,
        request: RequestFacts<'a>,
        mut facts: Facts<'a>,
        grants: &mut Grants,
        now: Timestamp,
    ) -> Result<Decision<'a>, StoreError> {
        let requester = Requester::Authenticated(&who.principal);
        loop {
            facts.grants = grants.0.iter().map(|(policy, _)| policy.clone()).collect();
            let decision = decide(requester, policies, request, &facts, now);
            let Basis::Held(hold) = decision.basis else {
                return Ok(decision);
            };
            match self.approval_status(who, &hold.policy.name, now).await? {
                Some(ApprovalStatus::Granted { until }) => {
                    grants.add(&hold.policy.name, until.unwrap_or(Timestamp::MAX));
                }
                _ => return Ok(decision),
            }
        }
    }

    /// A grant or a pending request is cached. A status from which the user might ask is not,
    /// because the page after their form comes sooner than the change feed from another node.
    pub(super) async fn approval_status(
        &self,
        who: &SignedIn,
        policy: &String,
        now: Timestamp,
    ) -> Result<Option<ApprovalStatus>, StoreError> {
        if let Some(status) = who.cached.approvals.get(policy, now) {
            return Ok(Some(status));
        }
        let status = self
            .store
            .approval_status(&who.user_id, policy, now)
            .await?;
        let (status, ends) = match status {
            Some(granted @ ApprovalStatus::Granted { until }) => (granted, until),
            Some(pending @ ApprovalStatus::Pending { .. }) => (pending, None),
            None | Some(ApprovalStatus::Rejected { .. }) => return Ok(status),
        };
        who.cached.approvals.put(
            policy.clone(),
            now..ends.unwrap_or(Timestamp::MAX),
            status.clone(),
        );
        Ok(Some(status))
    }
}

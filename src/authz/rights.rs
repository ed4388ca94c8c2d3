//! What someone may do in the console and the API.
//!
//! The console is the administrators' web interface. Rights have two parts. Permissions hold
//! everywhere, and come from the user's role or a service token's claim, while the one
//! administrator has them all. A queue is the requests for approval under one policy, which that
//! policy's approvers may decide. An approved request gives its user a grant.

use jiff::Timestamp;

use super::access::Access;
use super::decision::{Basis, Facts, Policies, Requester, decide};
use super::session_cache::SignedIn;
use crate::authn::login::Identity;
use crate::config::{Config, Permission, Protocol};
use crate::policy::{Gate, Policy, RequestFacts};
use crate::store::StoreError;

/// The claim of a service token that lists its permissions.
pub const PERMISSIONS_CLAIM: &str = "doorward_permissions";

#[derive(Clone, Debug, Default)]
pub struct Rights {
    permissions: Vec<Permission>,
    /// The user is among the `approvers` of these policies.
    pub queues: Vec<String>,
}

impl Rights {
    /// Returns every permission. No queue is listed, because `DecideRequests` covers them all.
    pub fn all() -> Self {
        Self {
            permissions: Permission::ALL.map(|info| info.permission).into(),
            queues: Vec::new(),
        }
    }

    /// Works out a user's rights. Someone whom their provider's policy or mapping keeps out has
    /// none.
    ///
    /// A real request always has a client's address. There is none when asking about a user who is
    /// not present: whom to notify, whether an earlier vote still counts, and in a preview. A
    /// provider's policy that tests the address is then passed over, unless it rejects the user
    /// from any address.
    ///
    /// By default an approver must come from a provider that the policy's routes accept, or from
    /// `administrators_provider`, so that no other provider can assert an approver's groups.
    pub fn of(
        config: &Config,
        identity: &Identity,
        request: RequestFacts<'_>,
        facts: &Facts<'_>,
        administrators_provider: Option<&str>,
        now: Timestamp,
    ) -> Self {
        let provider = identity.provider();
        if !matches!(provider.protocol, Protocol::ServiceTokens)
            && !config.admin.accepts_provider(&provider.name)
        {
            return Self::default();
        }
        let requester = Requester::Known(identity);
        let mut gate = provider.gate();
        let mut decision = decide(requester, Policies::of_gate(gate), request, facts, now);
        // A rule is in doubt if its condition cannot be told, as for want of the address. Neither
        // such a rule nor the policy's `otherwise` shows that the user is rejected from everywhere.
        let is_shut_out = matches!(
            decision.basis,
            Basis::Rejected(ruling) if ruling.rule.is_some() && !ruling.in_doubt
        );
        if decision.lacked_context && !is_shut_out {
            gate.provider_policy = None;
            decision = decide(requester, Policies::of_gate(gate), request, facts, now);
        }
        if !decision.admits() {
            return Self::default();
        }
        let permissions = match &provider.protocol {
            _ if facts.is_administrator => Self::all().permissions,
            // An administrator chose a token's claims so that it passes routes' policies. They must not
            // also make it an approver.
            Protocol::ServiceTokens => {
                let named = identity.claims().find(PERMISSIONS_CLAIM);
                let permissions = named
                    .values
                    .iter()
                    .filter_map(|name| Permission::named(name))
                    .collect();
                return Self {
                    permissions,
                    queues: Vec::new(),
                };
            }
            _ => decision
                .assignment
                .role
                .and_then(|role| config.permissions.get(&role).cloned())
                .unwrap_or_default(),
        };
        // A grant opens an app, and never makes anyone an approver.
        let without_grants = Facts {
            grants: Default::default(),
            ..*facts
        };
        let is_member = |approvers: &Policy| {
            let gate = Gate {
                provider_policy: None,
                route_policy: Some(approvers),
                ..gate
            };
            decide(
                requester,
                Policies::of_gate(gate),
                request,
                &without_grants,
                now,
            )
            .admits()
        };
        let queues = config.approvals.iter().filter(|(policy, approval)| {
            approval.approvers.as_ref().is_some_and(is_member)
                && config.takes_approvers_from(policy, &provider.name, administrators_provider)
        });
        Self {
            permissions,
            queues: queues.map(|(policy, _)| policy.clone()).collect(),
        }
    }

    pub fn may(&self, wanted: Permission) -> bool {
        self.permissions.iter().any(|own| own.includes(wanted))
    }

    /// Says whether they may approve or reject the requests under this policy.
    pub fn may_decide(&self, policy: &str) -> bool {
        self.may(Permission::DecideRequests) || self.queues.iter().any(|own| own == policy)
    }

    /// Says whether they may see any requests for approval.
    pub fn may_see_requests(&self) -> bool {
        self.may(Permission::ReadRequests) || !self.queues.is_empty()
    }

    pub fn is_empty(&self) -> bool {
        self.permissions.is_empty() && self.queues.is_empty()
    }

    /// Says whether these rights allow anything that `other` does not. Each can exceed the other.
    pub fn has_any_beyond(&self, other: &Self) -> bool {
        self.permissions.iter().any(|own| !other.may(*own))
            || self.queues.iter().any(|own| !other.may_decide(own))
    }
}

impl Access {
    /// Works out a session's rights, with grants that are read from the store and not from the
    /// cache. The provider's policy may require one, and revoking it must close the console at once.
    pub async fn rights(
        &self,
        session: &SignedIn,
        request: RequestFacts<'_>,
        now: Timestamp,
    ) -> Result<Rights, StoreError> {
        let granted = self
            .store
            .grants()
            .policies_of(&[&session.user_id], now)
            .await?;
        let facts = Facts {
            grants: granted.into_iter().map(|(_, policy)| policy).collect(),
            ..session.facts()
        };
        let administrators_provider = self.store.users().administrators_provider().await?;
        Ok(Rights::of(
            &self.config,
            &session.principal.identity,
            request,
            &facts,
            administrators_provider.as_deref(),
            now,
        ))
    }
}

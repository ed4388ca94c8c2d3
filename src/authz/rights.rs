//! What someone may do in the console and the API.

use jiff::Timestamp;

use super::{Access, SignedIn};
use crate::authn::login::Identity;
use crate::config::{Config, Permission, Protocol};
use crate::policy::{End, EvaluationContext, Gate, Outcome, Policy, RequestFacts};
use crate::store::StoreError;

/// The claim of a service token that lists its permissions.
pub const PERMISSIONS_CLAIM: &str = "doorward_permissions";

#[derive(Clone, Debug, Default)]
pub struct Rights {
    permissions: Vec<Permission>,
    /// The policies whose `approvers` include them.
    pub queues: Vec<String>,
}

impl Rights {
    pub fn all() -> Self {
        Self {
            permissions: Permission::ALL.map(|(permission, ..)| permission).into(),
            queues: Vec::new(),
        }
    }

    /// None for someone whom their provider's policy or mapping keeps out. With no request to go by,
    /// a policy that asks about one is passed over, unless a rule rejects them in any case.
    /// `administrators_provider` is that of whoever holds the seat.
    pub fn of(
        config: &Config,
        identity: &Identity,
        context: EvaluationContext<'_>,
        administrators_provider: Option<&str>,
        is_granted: impl Fn(&str) -> bool,
    ) -> Self {
        let provider = identity.provider();
        if !matches!(provider.protocol, Protocol::ServiceTokens)
            && !config.admin.accepts_provider(&provider.name)
        {
            return Self::default();
        }
        let mut gate = provider.gate();
        let mut judgement = gate.judge(context);
        let is_shut_out = matches!(&judgement.end, End::Rejected(ruling) if ruling.rule.is_some() && !ruling.in_doubt);
        if judgement.lacked_circumstance && !is_shut_out {
            gate.provider_policy = None;
            judgement = gate.judge(context);
        }
        if judgement.outcome(&is_granted).0 != Outcome::Approve {
            return Self::default();
        }
        let permissions = match &provider.protocol {
            _ if context.is_administrator => Self::all().permissions,
            // Its claims were typed for the sake of routes, and make it no approver.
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
            _ => judgement
                .placement
                .role
                .and_then(|role| config.permissions.get(&role).cloned())
                .unwrap_or_default(),
        };
        let is_member = |approvers: &Policy| {
            let gate = Gate {
                provider_policy: None,
                route_policy: Some(approvers),
                ..gate
            };
            gate.judge(context).outcome(|_| false).0 == Outcome::Approve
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

    pub fn may_decide(&self, policy: &str) -> bool {
        self.may(Permission::DecideRequests) || self.queues.iter().any(|own| own == policy)
    }

    pub fn has_queue(&self) -> bool {
        self.may(Permission::ReadRequests) || !self.queues.is_empty()
    }

    pub fn is_empty(&self) -> bool {
        self.permissions.is_empty() && self.queues.is_empty()
    }

    pub fn exceeds(&self, other: &Self) -> bool {
        self.permissions.iter().any(|own| !other.may(*own))
            || self.queues.iter().any(|own| !other.may_decide(own))
    }
}

impl Access {
    pub async fn rights(
        &self,
        who: &SignedIn,
        request: RequestFacts<'_>,
        now: Timestamp,
    ) -> Result<Rights, StoreError> {
        let granted = self.store.granted_policies(&[&who.user_id], now).await?;
        let is_granted = |policy: &str| granted.iter().any(|(_, own)| own == policy);
        let identity = &who.holder.caller.identity;
        let context = who.holder.context(request, now);
        let administrators_provider = self.store.administrators_provider().await?;
        Ok(Rights::of(
            &self.config,
            identity,
            context,
            administrators_provider.as_deref(),
            is_granted,
        ))
    }

    /// Whoever is due the free seat need not visit an app first.
    pub async fn offer_seat(
        &self,
        who: &SignedIn,
        request: RequestFacts<'_>,
        now: Timestamp,
    ) -> Result<(), StoreError> {
        let context = who.holder.context(request, now);
        if context.is_administrator || self.config.admin.owner.is_none() {
            return Ok(());
        }
        let judgement = who.holder.caller.identity.provider().gate().judge(context);
        let is_admitted = self.outcome(who, &judgement, now).await?.0 == Outcome::Approve;
        self.seat_if_due(who, context, is_admitted).await
    }
}

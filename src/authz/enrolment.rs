//! What the store learns when someone is admitted: a member, their tenants, perhaps the administrator.

use std::sync::atomic::Ordering::{Acquire, Release};

use super::{Access, SignedIn};
use crate::authn::session::Credential;
use crate::policy::{EvaluationContext, Outcome, Placement, Tenants};
use crate::store::StoreError;

impl Access {
    /// `admitted` is the user's placement if this request is allowed.
    pub(super) async fn enrol(
        &self,
        who: &SignedIn,
        context: EvaluationContext<'_>,
        admitted: Option<&Placement>,
    ) -> Result<(), StoreError> {
        let visitor = &who.holder;
        let now = context.now;
        if visitor.is_recorded.load(Acquire) {
            return Ok(());
        }
        self.seat_if_due(who, context, admitted.is_some()).await?;
        if let Some(placement) = admitted {
            let tenants = if let Some(Tenants::Named(names)) = &placement.tenants {
                names.as_slice()
            } else {
                &[]
            };
            self.store.admit(&who.user_id, tenants, now).await?;
            visitor.is_recorded.store(true, Release);
        }
        Ok(())
    }

    pub(super) async fn seat_if_due(
        &self,
        who: &SignedIn,
        context: EvaluationContext<'_>,
        is_admitted: bool,
    ) -> Result<(), StoreError> {
        if self.claims_seat(who, context, is_admitted).await?
            && self
                .store
                .take_seat(
                    &who.user_id,
                    &who.actor(context.request.client_ip),
                    context.now,
                )
                .await?
            && !who.holder.is_administrator.swap(true, Release)
        {
            let identity = &who.holder.caller.identity;
            tracing::info!(
                provider = identity.provider().name,
                subject = identity.subject(),
                "became the administrator"
            );
        }
        Ok(())
    }

    async fn claims_seat(
        &self,
        who: &SignedIn,
        context: EvaluationContext<'_>,
        is_admitted: bool,
    ) -> Result<bool, StoreError> {
        let identity = &who.holder.caller.identity;
        let provider = who.holder.caller.identity.provider();
        let credential = who.holder.caller.credential;
        match self
            .config
            .admin
            .owner
            .as_ref()
            .filter(|owner| owner.is_candidate(provider, identity.email().as_deref()))
        {
            _ if matches!(credential, Credential::ServiceToken | Credential::Bearer) => Ok(false),
            _ if !self.config.admin.accepts_provider(&provider.name) => Ok(false),
            // Only the provider's policy counts for them, since a route may ask for the very role.
            Some(owner) if owner.email.is_some() => {
                let at_provider = provider.gate().judge(EvaluationContext {
                    is_administrator: true,
                    ..context
                });
                Ok(self.outcome(who, &at_provider, context.now).await?.0 == Outcome::Approve)
            }
            // A proxy in front vouches for programs too, and one of those could come first.
            candidate => Ok(candidate.is_some() && is_admitted && credential == Credential::Cookie),
        }
    }
}

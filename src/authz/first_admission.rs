//! Records a user's first admission in the store, and makes the right user the administrator.
//!
//! An admission is letting a request through to an app. There is one administrator, who has every
//! permission in the console, the administrators' web interface. While there is none, the setting
//! `[admin] owner` says who becomes it: the user with a given address, or the first who is
//! admitted.

use std::sync::atomic::Ordering::{Acquire, Release};

use jiff::Timestamp;

use super::access::Access;
use super::decision::{Decision, Facts, Policies};
use super::session_cache::SignedIn;
use crate::policy::{RequestFacts, Tenants};
use crate::store::StoreError;

impl Access {
    /// Carries out the effects of a decision on a user whose admission is not yet recorded.
    pub(super) async fn record_first_admission(
        &self,
        session: &SignedIn,
        decision: &Decision<'_>,
        request: RequestFacts<'_>,
        now: Timestamp,
    ) -> Result<(), StoreError> {
        if session.cached.is_recorded.load(Acquire) {
            return Ok(());
        }
        self.appoint_if_owner(session, decision.admits(), request, now)
            .await?;
        if decision.admits() {
            let tenants = match &decision.assignment.tenants {
                Some(Tenants::Named(names)) => names.as_slice(),
                _ => &[],
            };
            self.store
                .users()
                .record_admission(&session.user_id, tenants, now)
                .await?;
            session.cached.is_recorded.store(true, Release);
        }
        Ok(())
    }

    /// Makes a visitor of the console the administrator if `[admin] owner` says so, so that they
    /// need not visit an app first.
    pub async fn appoint_console_visitor(
        &self,
        session: &SignedIn,
        request: RequestFacts<'_>,
        now: Timestamp,
    ) -> Result<(), StoreError> {
        if session.is_administrator() || self.config.admin.owner.is_none() {
            return Ok(());
        }
        let is_admitted = self
            .passes_provider_policy(session, request, session.facts(), now)
            .await?;
        self.appoint_if_owner(session, is_admitted, request, now)
            .await
    }

    /// Makes the user the administrator if they are the owner and there is no administrator yet.
    async fn appoint_if_owner(
        &self,
        session: &SignedIn,
        is_admitted: bool,
        request: RequestFacts<'_>,
        now: Timestamp,
    ) -> Result<(), StoreError> {
        if !self.is_owner(session, is_admitted, request, now).await? {
            return Ok(());
        }
        let actor = session.actor(request.client_ip);
        let is_administrator = self
            .store
            .users()
            .appoint_administrator(&session.user_id, &actor, now)
            .await?;
        if is_administrator
            && !session.principal.was_administrator
            && !session.cached.became_administrator.swap(true, Release)
        {
            let identity = &session.principal.identity;
            tracing::info!(
                provider = identity.provider().name,
                subject = identity.subject(),
                "became the administrator"
            );
        }
        Ok(())
    }

    /// Says whether `[admin] owner` describes this user. `is_admitted` says whether the rules let
    /// them in, and matters only if the setting names no address.
    async fn is_owner(
        &self,
        session: &SignedIn,
        is_admitted: bool,
        request: RequestFacts<'_>,
        now: Timestamp,
    ) -> Result<bool, StoreError> {
        let identity = &session.principal.identity;
        let provider = identity.provider();
        let credential = session.principal.credential;
        let settings = &self.config.admin;
        let Some(owner) = &settings.owner else {
            return Ok(false);
        };
        // Only a person in a browser becomes the administrator, never a program with a token.
        if !credential.is_ambient()
            || !settings.accepts_provider(&provider.name)
            || !owner.is_candidate(provider, identity.email().as_deref())
        {
            return Ok(false);
        }
        if owner.email.is_none() {
            // A proxy in front vouches for programs too, and one of those could come first.
            return Ok(is_admitted && credential.is_browser_sign_in());
        }
        // Only the provider's policy counts for a named owner, since a route's policy may ask for
        // the administrator's role itself.
        let as_administrator = Facts {
            is_administrator: true,
            ..session.facts()
        };
        self.passes_provider_policy(session, request, as_administrator, now)
            .await
    }

    /// Says whether the user gets past their identity provider's own policy and its mapping to
    /// roles and tenants, which come before any route's policy.
    async fn passes_provider_policy(
        &self,
        session: &SignedIn,
        request: RequestFacts<'_>,
        facts: Facts<'_>,
        now: Timestamp,
    ) -> Result<bool, StoreError> {
        let policies = Policies::of_provider(session.principal.identity.provider());
        let decision = self
            .decide_with_grants(session, policies, request, facts, now)
            .await?;
        Ok(decision.admits())
    }
}

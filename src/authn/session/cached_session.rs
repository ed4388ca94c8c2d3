//! Defines the session that requests see, and how long it may be used without reading the store.
//!
//! A *credential* is a cookie, a service token or a JWT, and the *principal* is the user or program
//! that it stands for.

use std::net::IpAddr;
use std::sync::Arc;

use jiff::Timestamp;

use super::feed::Watch;
use crate::authn::Principal;
use crate::base::secret::Fingerprint;
use crate::store::Actor;

/// A session, as it is cached for one credential. It is read again when its user's facts change.
pub struct Session<T> {
    /// This is the id in the store. A JWT's session is not stored, and has a random one.
    pub id: String,
    pub user_id: String,
    pub expires_at: Timestamp,
    pub principal: Principal,
    /// The decisions that have been made for this principal are kept here.
    pub cached: T,
    /// The credential's hash, under which this is cached.
    pub(super) key: Fingerprint,
    /// This is a cookie's host, or the name of a kind of token.
    pub(super) scope: Box<str>,
    /// When to read it again even if nothing has changed: because its provider must be asked again,
    /// its JWT must be verified again, or it may have gone idle.
    pub(super) reload_at: Timestamp,
    /// A request from this instant on is recorded in the store, so that the session is not idle.
    pub(super) record_use_at: Timestamp,
    /// This is set when the store reports a change to the user.
    pub(super) watch: Arc<Watch>,
    pub(super) estimated_bytes: u32,
}

impl<T> Session<T> {
    /// Says whether it can still be used without reading the store again.
    pub fn is_current(&self, now: Timestamp) -> bool {
        !self.watch.has_changed() && now < self.reload_at
    }

    /// Returns how the audit trail names this session's user.
    pub fn actor(&self, client: Option<IpAddr>) -> Actor {
        let identity = &self.principal.identity;
        // A service token's address is only a claim that was typed for it, so its subject is used.
        let address = identity
            .email()
            .filter(|_| !self.principal.credential.is_service_account());
        Actor {
            name: address.map_or_else(|| identity.subject().into(), String::from),
            user_id: Some(self.user_id.clone()),
            client,
        }
    }

    /// Returns when time alone makes `is_current` false.
    pub fn current_until(&self) -> Timestamp {
        self.reload_at
    }

    /// Completes at the user's next change.
    pub async fn changed(&self) {
        self.watch.changed().await;
    }

    pub(super) fn is_valid_for(&self, scope: &str, now: Timestamp) -> bool {
        now < self.expires_at && *self.scope == *scope
    }
}

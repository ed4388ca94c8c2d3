//! Defines the session that requests see, and how long it may be used without reading the store.

use std::net::IpAddr;
use std::sync::Arc;

use jiff::Timestamp;

use super::feed::Watch;
use crate::authn::Principal;
use crate::base::secret::Fingerprint;
use crate::store::Actor;

/// A session, as it is cached for one credential. It is read again when its user's facts change.
pub struct Session<T> {
    pub id: String,
    pub user_id: String,
    pub expires_at: Timestamp,
    pub principal: Principal,
    /// The decisions that have been made for this principal are kept here.
    pub cached: T,
    pub(super) key: Fingerprint,
    /// This is a cookie's host, or the name of a kind of token.
    pub(super) scope: Box<str>,
    pub(super) recheck_at: Timestamp,
    pub(super) record_use_at: Timestamp,
    pub(super) watch: Arc<Watch>,
    pub(super) estimated_bytes: u32,
}

impl<T> Session<T> {
    /// Says whether it can still be used without reading the store again.
    pub fn is_current(&self, now: Timestamp) -> bool {
        !self.watch.has_changed() && now < self.recheck_at
    }

    /// Returns how the audit trail names this session's user.
    pub fn actor(&self, client: Option<IpAddr>) -> Actor {
        let identity = &self.principal.identity;
        // A token's address is only a claim that was typed for it.
        let address = identity
            .email()
            .filter(|_| !self.principal.credential.is_service_account());
        Actor {
            name: address.map_or_else(|| identity.subject().into(), String::from),
            user_id: Some(self.user_id.clone()),
            client,
        }
    }

    pub fn current_until(&self) -> Timestamp {
        self.recheck_at
    }

    /// Completes at the user's next change.
    pub async fn changed(&self) {
        self.watch.changed().await;
    }

    pub(super) fn is_valid_for(&self, scope: &str, now: Timestamp) -> bool {
        now < self.expires_at && *self.scope == *scope
    }
}

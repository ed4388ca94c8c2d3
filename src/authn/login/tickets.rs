//! Stores state between two steps of a sign-in, under a random single-use handle.
//!
//! Such a record is a *ticket*. The browser carries the *handle*, and the store keeps only its
//! hash, beside the content, which is *sealed*: encrypted and authenticated. To *spend* a ticket is
//! to use it up.

use std::sync::Arc;
use std::sync::atomic::AtomicI64;
use std::sync::atomic::Ordering::Relaxed;
use std::time::Duration;

use jiff::Timestamp;
use serde::Serialize;
use serde::de::DeserializeOwned;

use super::SingleUse;
use crate::base::secret::{Fingerprint, Secret};
use crate::base::time::after;
use crate::keys::Sealer;
use crate::store::{Store, StoreError};

pub trait Ticket: Serialize + DeserializeOwned {
    /// Keeps one kind of ticket from being redeemed as another.
    const PURPOSE: &'static str;
    const LIFETIME: Duration;
}

pub struct Tickets {
    store: Store,
    sealer: Arc<Sealer>,
    /// The most tickets that are kept of each kind. Beyond it, the oldest are dropped.
    max_pending: usize,
    /// The minute, counted from the Unix epoch, of the last warning about dropped tickets. It
    /// limits that warning to one a minute.
    last_warning_minute: AtomicI64,
}

impl Tickets {
    pub fn new(store: Store, sealer: Arc<Sealer>, max_pending: usize) -> Self {
        Self {
            store,
            sealer,
            max_pending,
            last_warning_minute: 0.into(),
        }
    }

    pub async fn issue<T: Ticket>(
        &self,
        handle: &Secret,
        content: &T,
        now: Timestamp,
    ) -> Result<(), StoreError> {
        let sealed = self.sealer.seal(T::PURPOSE, content)?;
        let is_full = self
            .store
            .tickets()
            .add(
                handle.fingerprint(),
                T::PURPOSE,
                &sealed,
                after(now, T::LIFETIME),
                self.max_pending,
                now,
            )
            .await?;
        let minute = now.as_second() / 60;
        if is_full && self.last_warning_minute.swap(minute, Relaxed) != minute {
            tracing::warn!(
                most = self.max_pending,
                "too many sign-ins are in progress, so the oldest are dropped; see `[limits] pending_logins`"
            );
        }
        Ok(())
    }

    /// Reads a ticket, whether or not it is spent. Act on it only after `spend` has returned true.
    /// Returns `None` if it is unknown, expired or of another kind.
    pub async fn read<T: Ticket>(
        &self,
        handle: &Secret,
        now: Timestamp,
    ) -> Result<Option<T>, StoreError> {
        let sealed = self
            .store
            .tickets()
            .get(handle.fingerprint(), T::PURPOSE, now)
            .await?;
        sealed
            .map(|sealed| self.sealer.open(T::PURPOSE, &sealed))
            .transpose()
    }

    /// Records the message, and returns true only the first time, even across restarts. The message
    /// is a provider's, such as a SAML assertion, which must not be replayed.
    pub async fn is_first_use(&self, message: &SingleUse) -> Result<bool, StoreError> {
        self.store
            .tickets()
            .record_message(message.id, message.expires_at)
            .await
    }

    /// Prevents these authorization codes from being redeemed with any ticket of kind `T` that is
    /// open now. This is for the codes of an OIDC callback that failed. They may still be good at
    /// the provider, and could otherwise be brought to another sign-in.
    pub async fn spend_codes<T: Ticket>(
        &self,
        codes: &[Fingerprint],
        now: Timestamp,
    ) -> Result<(), StoreError> {
        if codes.is_empty() {
            return Ok(());
        }
        self.store
            .tickets()
            .spend_codes(codes, T::PURPOSE, after(now, T::LIFETIME), self.max_pending)
            .await
    }

    pub async fn is_any_code_spent(&self, codes: &[Fingerprint]) -> Result<bool, StoreError> {
        self.store.tickets().is_any_code_spent(codes).await
    }

    /// Marks a ticket as spent. Returns true only the first time.
    pub async fn spend(&self, handle: &Secret, now: Timestamp) -> Result<bool, StoreError> {
        self.store.tickets().spend(handle.fingerprint(), now).await
    }
}

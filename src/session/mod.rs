//! Server-side sessions: starting and ending them, and finding one from its cookie without I/O.

pub mod cookies;
mod feed;

use std::sync::Arc;
use std::time::Duration;

use jiff::Timestamp;
use moka::policy::EvictionPolicy;
use moka::sync::Cache;

pub use feed::Feed;

use crate::config::SessionSettings;
use crate::keys::Sealer;
use crate::login::Verified;
use crate::policy::Claims;
use crate::secret::{Fingerprint, Secret};
use crate::store::{NewCookie, NewSession, SessionRow, Store, StoreError};
use crate::time::after;
use feed::Watch;

/// The cache's bound, by the estimate in `Session::weight`.
const CACHE_BYTES: u64 = 512 << 20;
pub const CLAIMS: &str = "set of claims";
const TOKENS: &str = "set of tokens";

#[derive(Debug, thiserror::Error)]
pub enum SessionError {
    #[error("the store has not answered for longer than `[session] max_stale`, so a revocation could have been missed")]
    Stale,
    #[error(transparent)]
    Store(#[from] StoreError),
}

/// A session as one host's cookie sees it. `holder` is whatever the caller keeps for as long as
/// nothing about the user changes.
pub struct Session<T> {
    pub id: String,
    pub user_id: String,
    pub expires_at: Timestamp,
    pub holder: T,
    host: Box<str>,
    watch: Arc<Watch>,
    weight: u32,
}

/// Makes the holder of a stored session, or refuses a session that the configuration has outdated.
pub type Resume<T> = Box<dyn Fn(&SessionRow, Claims) -> Option<T> + Send + Sync>;

pub struct Sessions<T> {
    store: Store,
    sealer: Arc<Sealer>,
    feed: Arc<Feed>,
    cache: Cache<Fingerprint, Arc<Session<T>>, foldhash::fast::RandomState>,
    resume: Resume<T>,
    lifetime: Duration,
}

impl<T: Send + Sync + 'static> Sessions<T> {
    pub fn new(
        store: Store,
        sealer: Arc<Sealer>,
        feed: Arc<Feed>,
        settings: SessionSettings,
        resume: Resume<T>,
    ) -> Self {
        let cache = Cache::builder()
            .max_capacity(CACHE_BYTES)
            .weigher(|_, session: &Arc<Session<T>>| session.weight)
            .eviction_policy(EvictionPolicy::lru())
            .build_with_hasher(foldhash::fast::RandomState::default());
        Self { store, sealer, feed, cache, resume, lifetime: settings.lifetime }
    }

    pub async fn find(
        &self,
        cookie: Fingerprint,
        host: &str,
        now: Timestamp,
    ) -> Result<Option<Arc<Session<T>>>, SessionError> {
        if !self.feed.is_current() {
            return Err(SessionError::Stale);
        }
        match self.cache.get(&cookie) {
            Some(session) if !session.watch.has_changed() => {
                Ok(Some(session).filter(|session| now < session.expires_at && *session.host == *host))
            }
            // Boxed, so that the future of every cached request stays small.
            _ => Ok(Box::pin(self.load(cookie, host, now)).await?),
        }
    }

    async fn load(
        &self,
        cookie: Fingerprint,
        host: &str,
        now: Timestamp,
    ) -> Result<Option<Arc<Session<T>>>, StoreError> {
        let before_reading = self.feed.position();
        let Some(row) = self.store.session_of_cookie(cookie, host, now).await? else {
            return Ok(None);
        };
        let Some(holder) = (self.resume)(&row, self.sealer.open(CLAIMS, &row.sealed_claims)?) else {
            return Ok(None);
        };
        let session = Arc::new(Session {
            watch: self.feed.watch(&row.user_id, before_reading),
            id: row.id,
            user_id: row.user_id,
            expires_at: row.expires_at.instant(),
            holder,
            host: host.into(),
            // Parsed claims and ready headers come to a few times the stored size.
            weight: u32::try_from(2048 + 4 * row.sealed_claims.len()).unwrap_or(u32::MAX),
        });
        self.cache.insert(cookie, Arc::clone(&session));
        Ok(Some(session))
    }

    /// Starts a session and returns its cookie for `host`. The cookie that it `replaces` stops working.
    pub async fn start(
        &self,
        verified: &Verified,
        browser: Fingerprint,
        begun_at: Timestamp,
        host: &str,
        replaces: Option<Fingerprint>,
        now: Timestamp,
    ) -> Result<Secret, StoreError> {
        let new = NewSession {
            person: verified.identity().person(),
            browser,
            begun_at,
            sealed_claims: self.sealer.seal(CLAIMS, verified.asserted())?,
            sealed_tokens: self.sealer.seal(TOKENS, verified.tokens())?,
            expires_at: after(now, self.lifetime),
        };
        let cookie = Secret::random();
        self.store.start_session(&new, &NewCookie { value: cookie.fingerprint(), host, replaces }, now).await?;
        self.feed.catch_up().await?;
        Ok(cookie)
    }

    /// A cookie that stands for an existing session on a further host.
    pub async fn extend_to(&self, host: &str, session_id: &str, now: Timestamp) -> Result<Secret, StoreError> {
        let cookie = Secret::random();
        self.store.add_cookie(session_id, cookie.fingerprint(), host, now).await?;
        Ok(cookie)
    }

    /// Ends the session on every host, and in this process before returning.
    pub async fn end(&self, session: &Session<T>, now: Timestamp) -> Result<(), StoreError> {
        self.store.end_sessions(&[&session.id], now).await?;
        self.feed.catch_up().await
    }

    /// Frees what can no longer be used.
    pub fn sweep(&self, now: Timestamp) {
        for (cookie, session) in &self.cache {
            if session.expires_at <= now || session.watch.has_changed() {
                self.cache.invalidate(&*cookie);
            }
        }
        self.cache.run_pending_tasks();
        self.feed.sweep();
    }
}

//! Rechecks a session with its provider. All requests that find the recheck due share one attempt.
//!
//! A *recheck* asks an OIDC provider whether it still vouches for the user, and renews the claims
//! and tokens. A *lease* in the store lets only one process do so, since a refresh token may work
//! only once. While rechecks fail, the session goes on for a *grace* period, and then ends.

use std::collections::HashMap;
use std::sync::{Arc, Mutex, MutexGuard, PoisonError};
use std::time::{Duration, Instant};

use jiff::Timestamp;
use tokio::sync::{RwLock, watch};

use super::Feed;
use crate::authn::login::oidc::{Recheck, Tokens};
use crate::authn::login::{ProviderClient, ProviderClients};
use crate::base::time::after;
use crate::config::{Config, SessionSettings};
use crate::keys::Sealer;
use crate::keys::kinds::{CLAIMS, TOKENS};
use crate::store::{RecheckResult, SessionRow, Store, StoreError};

/// The lease outlasts all the calls of one recheck, each of which has its own deadline.
const LEASE: Duration = Duration::from_mins(2);
/// How long to wait for a recheck that another process has leased. That process may have died.
const OTHER_PROCESS_TIMEOUT: Duration = Duration::from_secs(5);
/// How long a request, or a shutdown, waits for a running recheck.
const WAIT_TIMEOUT: Duration = Duration::from_secs(10);
/// How often to look whether another process has finished its recheck.
const POLL_INTERVAL: Duration = Duration::from_millis(100);
/// An access token is renewed this long before it expires.
const TOKEN_MARGIN: Duration = Duration::from_secs(30);
const MIN_RENEWAL_DELAY: Duration = Duration::from_secs(1);
/// The longest wait before a failed recheck is tried again.
const RETRY_INTERVAL: Duration = Duration::from_secs(15);

/// Every running recheck holds this lock for reading. It is static so that it also covers rechecks
/// that began before a reload.
static RUNNING: RwLock<()> = RwLock::const_new(());

/// Waits at shutdown, for up to `WAIT_TIMEOUT`, for running rechecks, so that no rotated refresh
/// token is lost. If they finish in time, no new one starts while the result is held.
pub async fn finish_rechecks() -> impl Sized {
    tokio::time::timeout(WAIT_TIMEOUT, RUNNING.write()).await
}

pub struct Rechecker {
    store: Store,
    sealer: Arc<Sealer>,
    feed: Arc<Feed>,
    logins: Arc<ProviderClients>,
    settings: SessionSettings,
    /// Whether any route sends the provider's tokens to its app.
    passes_tokens: bool,
    /// The rechecks in progress, keyed by session id.
    in_progress: Mutex<HashMap<String, RecheckHandle>>,
}

/// A handle to a running recheck. Its channel carries `true` once the recheck has completed without
/// a store error, and closes when the task ends.
#[derive(Clone)]
pub struct RecheckHandle(watch::Receiver<bool>);

impl RecheckHandle {
    /// Waits for the recheck, and returns whether it failed to record a result. A slow provider
    /// delays a request by at most `WAIT_TIMEOUT`, and that timeout is not a failure.
    pub async fn has_failed(mut self) -> bool {
        tokio::time::timeout(WAIT_TIMEOUT, self.0.wait_for(|is_done| *is_done))
            .await
            .is_ok_and(|done| done.is_err())
    }
}

impl Rechecker {
    pub fn new(
        store: Store,
        sealer: Arc<Sealer>,
        feed: Arc<Feed>,
        logins: Arc<ProviderClients>,
        config: &Config,
    ) -> Self {
        Self {
            store,
            sealer,
            feed,
            logins,
            settings: config.session,
            passes_tokens: config.passes_tokens(),
            in_progress: Mutex::default(),
        }
    }

    /// Returns when the next recheck is due, or `Timestamp::MAX` if the session cannot be
    /// rechecked.
    pub fn due_at(&self, row: &SessionRow) -> Timestamp {
        match (row.checked_at, self.grace_ends(row)) {
            (None, _) => Timestamp::MAX,
            (Some(at), None) => after(
                at.instant(),
                self.renewal_delay(row, at.instant())
                    .min(self.settings.recheck),
            ),
            (Some(at), Some(grace_ends)) => self.retry_at(at.instant()).min(grace_ends),
        }
    }

    /// Returns the session's provider tokens, or `None` if no route passes tokens to its app.
    pub fn tokens(&self, row: &SessionRow) -> Option<Tokens> {
        self.passes_tokens
            .then(|| self.sealer.open(TOKENS, &row.sealed_tokens).ok())?
    }

    /// Returns how long after `checked_at` the access token should be renewed, so that apps are not
    /// sent an expired one. It is `Duration::MAX` if no app is sent the token, it cannot be
    /// renewed, or it has no expiry.
    fn renewal_delay(&self, row: &SessionRow, checked_at: Timestamp) -> Duration {
        let end = self
            .tokens(row)
            .filter(|tokens| tokens.refresh_token.is_some())
            .and_then(|tokens| tokens.expires_at);
        end.map_or(Duration::MAX, |end| {
            let life = Duration::try_from(checked_at.duration_until(end)).unwrap_or_default();
            // A short-lived token is kept for half its life, so that it is not renewed all the
            // time.
            life.saturating_sub(TOKEN_MARGIN)
                .max(life / 2)
                .max(MIN_RENEWAL_DELAY)
        })
    }

    pub fn retry_at(&self, tried_at: Timestamp) -> Timestamp {
        after(tried_at, self.settings.recheck.min(RETRY_INTERVAL))
    }

    /// Returns when the grace period for failing rechecks ends, or `None` if they are not failing.
    pub fn grace_ends(&self, row: &SessionRow) -> Option<Timestamp> {
        row.failing_since
            .map(|since| after(since.instant(), self.settings.recheck_grace))
    }

    /// Joins the session's running recheck, or starts one. It runs in its own task, so that a
    /// client that disconnects cannot cause a rotated refresh token to be lost.
    pub fn join(self: &Arc<Self>, session_id: &str) -> RecheckHandle {
        let mut in_progress = self.in_progress();
        if let Some(handle) = in_progress
            .get(session_id)
            // A closed channel means that the task died without removing its entry.
            .filter(|handle| handle.0.has_changed().is_ok())
        {
            return handle.clone();
        }
        let (sender, receiver) = watch::channel(false);
        in_progress.insert(session_id.into(), RecheckHandle(receiver.clone()));
        let rechecker = Arc::clone(self);
        let id = session_id.to_owned();
        tokio::spawn(async move {
            let _running = RUNNING.read().await;
            let result = rechecker.run(&id).await;
            rechecker.in_progress().remove(&id);
            match result {
                Ok(()) => drop(sender.send(true)),
                Err(error) => tracing::error!(
                    session = id,
                    cause = error.to_string(),
                    "cannot recheck a session"
                ),
            }
        });
        RecheckHandle(receiver)
    }

    /// Rechecks the session under a lease, or waits a while for the process that has the lease. The
    /// outcome goes to the store, and from there through the change feed to the cache.
    async fn run(&self, id: &str) -> Result<(), StoreError> {
        let started = Instant::now();
        loop {
            let now = Timestamp::now();
            let due = self
                .store
                .sessions()
                .get(id, now)
                .await?
                .filter(|row| self.due_at(row) <= now);
            let Some((checked_at, row)) =
                due.and_then(|row| Some((row.checked_at?.instant(), row)))
            else {
                break;
            };
            if let Some(lease) = self
                .store
                .sessions()
                .lease_recheck(id, checked_at, now, after(now, LEASE))
                .await?
            {
                let result = self.ask_provider(&row, &lease.sealed_tokens, now).await?;
                self.store
                    .sessions()
                    .finish_recheck(&lease, &result, Timestamp::now())
                    .await?;
                break;
            }
            if started.elapsed() > OTHER_PROCESS_TIMEOUT {
                break;
            }
            tokio::time::sleep(POLL_INTERVAL).await;
        }
        self.feed.catch_up().await
    }

    async fn ask_provider(
        &self,
        row: &SessionRow,
        sealed_tokens: &str,
        now: Timestamp,
    ) -> Result<RecheckResult, StoreError> {
        let session = &row.id;
        let provider = &row.person.provider;
        let subject = &row.person.subject;
        let Some(ProviderClient::Oidc(oidc)) = self.logins.get(provider) else {
            return Ok(RecheckResult::Impossible);
        };
        let claims = self.sealer.open(CLAIMS, &row.sealed_claims)?;
        let tokens = self.sealer.open(TOKENS, sealed_tokens)?;
        Ok(match oidc.recheck(&row.person, &claims, tokens).await {
            Recheck::Renewed(verified) => RecheckResult::Renewed {
                person: verified.identity().person(),
                provider_session: verified.asserted().string("sid").map(String::from),
                sealed_claims: self.sealer.seal(CLAIMS, verified.asserted())?,
                sealed_tokens: self.sealer.seal(TOKENS, verified.tokens())?,
            },
            Recheck::Ended(cause) => {
                let cause = cause.to_string();
                tracing::info!(
                    provider,
                    subject,
                    session,
                    cause,
                    "the provider ended a session"
                );
                RecheckResult::Ended(cause)
            }
            Recheck::Failed { cause, .. } if self.grace_ends(row).is_some_and(|end| end <= now) => {
                let cause = cause.to_string();
                tracing::warn!(
                    provider,
                    subject,
                    session,
                    cause,
                    "a session ended because no recheck succeeded within `recheck_grace`"
                );
                RecheckResult::Ended(cause)
            }
            Recheck::Failed { cause, tokens } => {
                if row.failing_since.is_none() {
                    tracing::warn!(
                        provider,
                        subject,
                        session,
                        cause = cause.to_string(),
                        "a recheck failed; the session goes on for `recheck_grace`"
                    );
                }
                RecheckResult::Failed {
                    sealed_tokens: self.sealer.seal(TOKENS, &tokens)?,
                }
            }
            Recheck::Impossible => {
                tracing::info!(
                    provider,
                    subject,
                    session,
                    "the provider sent no refresh token, so the session keeps its claims until it ends"
                );
                RecheckResult::Impossible
            }
        })
    }

    fn in_progress(&self) -> MutexGuard<'_, HashMap<String, RecheckHandle>> {
        self.in_progress
            .lock()
            .unwrap_or_else(PoisonError::into_inner)
    }
}

//! Follows the store's change feed, and invalidates what this process has cached.
//!
//! The *change feed* is a table of numbered rows, each of which says what has changed in the store.
//! Every doorward process reads it. A row may name a user, or a person of the directory by their
//! *key*, which stands for the users who are linked to that person by the same key.

use std::collections::{HashMap, HashSet};
use std::sync::atomic::{AtomicBool, AtomicU64, Ordering};
use std::sync::{Arc, Mutex, MutexGuard, PoisonError, Weak};
use std::time::{Duration, Instant};

use tokio::sync::Notify;

use crate::store::{Change, Position, Store, StoreError};

const POLL_INTERVAL: Duration = Duration::from_millis(100);

/// An invalidation flag shared by everything that is cached about one user. It is set once, at that
/// user's next change.
#[derive(Default)]
pub struct Watch {
    has_changed: AtomicBool,
    notify: Notify,
}

impl Watch {
    pub fn has_changed(&self) -> bool {
        self.has_changed.load(Ordering::Acquire)
    }

    pub async fn changed(&self) {
        // The future is created before the flag is read, so that a change in between is not missed.
        let notified = self.notify.notified();
        if !self.has_changed() {
            notified.await;
        }
    }
}

struct FeedState {
    /// The last change that this process has applied.
    position: Position,
    /// The watch of each user, by their id. It lives only as long as something cached holds it.
    watches: HashMap<String, Weak<Watch>>,
    /// The ids of the watched users who have each directory key.
    users_by_key: HashMap<String, HashSet<String>>,
}

pub struct Feed {
    store: Store,
    state: Mutex<FeedState>,
    /// This is held while the feed is read, so that batches are applied in order.
    read_lock: tokio::sync::Mutex<()>,
    started: Instant,
    /// The time until which the cache may be trusted, in milliseconds after `started`.
    current_until: AtomicU64,
    /// The `[session] max_stale` setting, in milliseconds.
    max_stale: AtomicU64,
    settings_may_differ: Notify,
}

impl Feed {
    pub async fn open(store: Store, max_stale: Duration) -> Result<Self, StoreError> {
        Ok(Self {
            state: Mutex::new(FeedState {
                position: store.changes().latest().await?,
                watches: HashMap::new(),
                users_by_key: HashMap::new(),
            }),
            store,
            read_lock: tokio::sync::Mutex::new(()),
            started: Instant::now(),
            current_until: AtomicU64::new(max_stale.as_millis() as u64),
            max_stale: AtomicU64::new(max_stale.as_millis() as u64),
            settings_may_differ: Notify::new(),
        })
    }

    pub fn set_max_stale(&self, max_stale: Duration) {
        self.max_stale
            .store(max_stale.as_millis() as u64, Ordering::Relaxed);
    }

    /// Whether the cache may be trusted. This turns false once the store has not answered for
    /// `max_stale`, and at once if the store was replaced or has a newer format.
    pub fn is_current(&self) -> bool {
        (self.started.elapsed().as_millis() as u64) < self.current_until.load(Ordering::Acquire)
    }

    pub(super) fn position(&self) -> Position {
        self.state().position
    }

    /// Returns the watch for a user whose rows were read after position `read_at`. If the feed has
    /// moved since, a change to the user may have been missed, so the watch is already set. `keys`
    /// are the directory keys whose changes must set it too.
    pub(super) fn watch(
        &self,
        user_id: &str,
        keys: impl IntoIterator<Item = String>,
        read_at: Position,
    ) -> Arc<Watch> {
        let mut state = self.state();
        if state.position != read_at {
            return Arc::new(Watch {
                has_changed: true.into(),
                ..Watch::default()
            });
        }
        for key in keys {
            state
                .users_by_key
                .entry(key)
                .or_default()
                .insert(user_id.into());
        }
        let shared = state.watches.entry(user_id.into()).or_default();
        shared.upgrade().unwrap_or_else(|| {
            let watch = Arc::new(Watch::default());
            *shared = Arc::downgrade(&watch);
            watch
        })
    }

    /// Applies every change that was committed before this call.
    pub async fn catch_up(&self) -> Result<(), StoreError> {
        let _lock = self.read_lock.lock().await;
        let asked_at = self.started.elapsed();
        let batch = self
            .store
            .changes()
            .after(self.position())
            .await
            .inspect_err(|error| {
                if error.voids_cache() {
                    self.current_until.store(0, Ordering::Release);
                    self.forget_all();
                }
            })?;
        if batch.went_back {
            tracing::error!(
                "the store has gone back in time, as after a restore or a failover; doorward \
                 reloads everything from it, and you must repeat any revocations and blocks \
                 that were lost"
            );
        }
        let mut state = self.state();
        for change in batch.changes {
            match change {
                Change::User(id) => state.watches.remove(&id).into_iter().for_each(invalidate),
                Change::Person(key) => {
                    let users = state.users_by_key.remove(&key).into_iter().flatten();
                    users
                        .filter_map(|id| state.watches.remove(&id))
                        .for_each(invalidate);
                }
                Change::Document => self.settings_may_differ.notify_one(),
                Change::Everything => {
                    state
                        .watches
                        .drain()
                        .for_each(|(_, watch)| invalidate(watch));
                    self.settings_may_differ.notify_one();
                    tracing::debug!("a change in the store cleared the whole cache");
                }
            }
        }
        state.position = batch.latest;
        // The time counts from before the read, since the answer may be as old as that.
        self.current_until.store(
            asked_at.as_millis() as u64 + self.max_stale.load(Ordering::Relaxed),
            Ordering::Release,
        );
        Ok(())
    }

    /// Completes when the stored rules, keys or certificates may have changed, even if that was
    /// before this call. Only one task may wait on it.
    pub async fn settings_may_differ(&self) {
        self.settings_may_differ.notified().await;
    }

    /// Invalidates every cached user, as after a change that affects everyone and is not in the
    /// store, such as an edit to a list file.
    pub fn forget_all(&self) {
        self.state()
            .watches
            .drain()
            .for_each(|(_, watch)| invalidate(watch));
    }

    /// Polls the change feed until this future is dropped. An outage is logged when it begins and
    /// when it ends.
    pub async fn follow(&self) {
        let mut is_failing = false;
        loop {
            tokio::time::sleep(POLL_INTERVAL).await;
            // A read that hangs is not cancelled, but staleness is checked while it runs.
            let mut poll = std::pin::pin!(self.catch_up());
            let result = loop {
                let result = tokio::time::timeout(POLL_INTERVAL, &mut poll).await;
                if !self.is_current() {
                    // Open streams check their watches and not `is_current`, so only this makes
                    // them notice the outage.
                    self.forget_all();
                }
                if let Ok(result) = result {
                    break result;
                }
            };
            match &result {
                Err(error) if !is_failing => {
                    tracing::error!(cause = error.to_string(), "cannot follow the store")
                }
                Ok(()) if is_failing => tracing::info!("the store is reachable again"),
                _ => {}
            }
            is_failing = result.is_err();
        }
    }

    /// Drops the entries of users about whom nothing is cached any more.
    pub(super) fn sweep(&self) {
        let FeedState {
            watches,
            users_by_key,
            ..
        } = &mut *self.state();
        watches.retain(|_, watch| watch.strong_count() > 0);
        users_by_key.retain(|_, users| users.iter().any(|id| watches.contains_key(id)));
    }

    fn state(&self) -> MutexGuard<'_, FeedState> {
        self.state.lock().unwrap_or_else(PoisonError::into_inner)
    }
}

fn invalidate(watch: Weak<Watch>) {
    if let Some(watch) = watch.upgrade() {
        watch.has_changed.store(true, Ordering::Release);
        watch.notify.notify_waiters();
    }
}

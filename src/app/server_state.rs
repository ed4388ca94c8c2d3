//! Holds the `Snapshot` that is in force, and replaces it at a reload or when managed rules are
//! saved.
//!
//! A `Snapshot` is one version of the configuration with the services built from it. Managed rules
//! are those that the console can edit: their saved versions are in the store (the database), and
//! take the place of what the file says. The feed tells this node of changes that any process makes
//! in the store.

use std::sync::Arc;
use std::sync::atomic::AtomicBool;
use std::time::Duration;

use arc_swap::ArcSwap;
use jiff::Timestamp;
use tokio::sync::{Mutex, Notify};

use super::snapshot::{Core, Snapshot, SnapshotError};
use crate::admin::{AdminError, Invalid};
use crate::authn::session::Feed;
use crate::config::Config;
use crate::keys::{self, KeyError};
use crate::managed;
use crate::observe::metrics::METRICS;
use crate::store::Store;

/// How long `follow_store` waits after the store has failed.
const RETRY_AFTER: Duration = Duration::from_millis(500);

/// The state that all listeners and background tasks share, for the life of the process.
pub struct ServerState {
    snapshot: ArcSwap<Snapshot>,
    /// This counts the `Snapshot`s so far. Its lock is held while the next one is made.
    generation: Mutex<u64>,
    /// One task waits on this, to restart the watchers that depend on the configuration file.
    pub reloaded: Notify,
    /// This is set at SIGTERM. The readiness check then fails, while requests are still served.
    pub is_draining: AtomicBool,
}

impl ServerState {
    pub async fn open(config: Config, now: Timestamp) -> Result<Self, SnapshotError> {
        let store = Store::open(config.server.store()).await?;
        // The feed is opened before the keys and the rules are read, so that a change in between is
        // not missed.
        let feed = Arc::new(Feed::open(store.clone(), config.session.max_stale).await?);
        let (sealer, signer) = keys::load(&store, config.server.master_secret(), now).await?;
        let config = managed::load_effective_config(&config.into(), &store).await?;
        let core = Core {
            store,
            sealer: sealer.into(),
            signer: signer.into(),
            feed,
            audit: Arc::default(),
        };
        let snapshot = ArcSwap::from_pointee(Snapshot::new(core, config, None, 0).await?);
        Ok(Self {
            snapshot,
            generation: Mutex::new(0),
            reloaded: Notify::new(),
            is_draining: false.into(),
        })
    }

    pub fn snapshot(&self) -> Arc<Snapshot> {
        self.snapshot.load_full()
    }

    /// Puts a new configuration in force. All of it takes effect, or none.
    pub async fn reload(&self, config: Config) -> Result<(), SnapshotError> {
        let mut generation = self.generation.lock().await;
        let snapshot = self.snapshot();
        config
            .check_successor_of(&snapshot.config)
            .map_err(SnapshotError::NeedsRestart)?;
        // The keys are loaded only to check that the new master secret opens them.
        keys::load(
            &snapshot.store,
            config.server.master_secret(),
            Timestamp::now(),
        )
        .await?;
        self.replace(
            &snapshot,
            managed::load_effective_config(&config.into(), &snapshot.store).await?,
            &mut generation,
        )
        .await?;
        self.reloaded.notify_one();
        Ok(())
    }

    async fn replace(
        &self,
        previous: &Snapshot,
        config: Arc<Config>,
        generation: &mut u64,
    ) -> Result<(), SnapshotError> {
        let snapshot = Snapshot::new(
            previous.core.clone(),
            config,
            Some(previous),
            *generation + 1,
        )
        .await?;
        *generation += 1;
        METRICS.are_saved_rules_in_force.set(1);
        snapshot
            .feed
            .set_max_stale(snapshot.config.session.max_stale);
        snapshot.proxy.take_over_streams();
        self.snapshot.store(snapshot.into());
        // This wakes the open streams, so that they are decided again.
        previous.feed.forget_all();
        Ok(())
    }

    /// Puts the store's latest rules in force, all of them or none.
    pub async fn reload_saved_rules(&self) -> Result<(), AdminError> {
        let mut generation = self.generation.lock().await;
        let snapshot = self.snapshot();
        let config = managed::load_effective_config(&snapshot.config, &snapshot.store).await?;
        if !Arc::ptr_eq(&config, &snapshot.config) {
            let to_admin_error = |error: SnapshotError| match error {
                SnapshotError::Store(error) => AdminError::Store(error),
                other => Invalid::Rules(other.to_string()).into(),
            };
            self.replace(&snapshot, config, &mut generation)
                .await
                .map_err(to_admin_error)?;
            tracing::info!("the saved rules are in force");
        }
        Ok(())
    }

    /// Runs until it is dropped. It follows the keys, rules, metadata and certificates that other
    /// processes save.
    pub async fn follow_store(&self) {
        let feed = Arc::clone(&self.snapshot().feed);
        loop {
            feed.settings_may_differ().await;
            while !self.reload_from_store().await {
                tokio::time::sleep(RETRY_AFTER).await;
            }
        }
    }

    /// Reads everything again that other processes can save. Returns false if the store failed.
    async fn reload_from_store(&self) -> bool {
        let snapshot = self.snapshot();
        match keys::reload(
            &snapshot.store,
            snapshot.config.server.master_secret(),
            &snapshot.sealer,
            &snapshot.signer,
        )
        .await
        {
            Ok(()) => {}
            Err(KeyError::Store(_)) => return false,
            Err(error) => tracing::error!(
                cause = error.to_string(),
                "the store's keys cannot be used; the earlier ones stay in force"
            ),
        }
        let rules = self.reload_saved_rules().await;
        METRICS.are_saved_rules_in_force.set(rules.is_ok().into());
        match rules {
            Ok(()) => {}
            Err(AdminError::Store(_)) => return false,
            Err(error) => tracing::error!(
                cause = error.to_string(),
                "the saved rules cannot be used; the earlier ones stay in force"
            ),
        }
        let snapshot = self.snapshot();
        snapshot
            .logins
            .load_stored_metadata()
            .await
            .and(snapshot.certificate_manager().load_certificates().await)
            .is_ok()
    }
}

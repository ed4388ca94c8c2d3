//! Holds the `App` that is in force, and replaces it at a reload or when managed rules are saved.

use std::sync::Arc;
use std::sync::atomic::AtomicBool;
use std::time::Duration;

use arc_swap::ArcSwap;
use jiff::Timestamp;
use tokio::sync::{Mutex, Notify};

use super::snapshot::{App, AppError, Core};
use crate::admin::AdminError;
use crate::authn::session::Feed;
use crate::config::Config;
use crate::keys::{self, KeyError};
use crate::managed;
use crate::observe::metrics::METRICS;
use crate::store::Store;

const RETRY_AFTER: Duration = Duration::from_millis(500);

pub struct Live {
    app: ArcSwap<App>,
    /// This counts the `App`s so far. Its lock is held while the next one is made.
    generation: Mutex<u64>,
    /// One task waits on this, to start again what depends on the file.
    pub reloaded: Notify,
    pub is_draining: AtomicBool,
}

impl Live {
    pub async fn open(config: Config, now: Timestamp) -> Result<Self, AppError> {
        let store = Store::open(config.server.store()).await?;
        // Before the keys and the rules, so that a change in between is not missed.
        let feed = Arc::new(Feed::open(store.clone(), config.session.max_stale).await?);
        let (sealer, signer) = keys::load(&store, config.server.master_secret(), now).await?;
        let config = managed::in_force(&config.into(), &store).await?;
        let core = Core {
            store,
            sealer: sealer.into(),
            signer: signer.into(),
            feed,
            audit: Arc::default(),
        };
        let app = ArcSwap::from_pointee(App::new(core, config, None, 0).await?);
        Ok(Self {
            app,
            generation: Mutex::new(0),
            reloaded: Notify::new(),
            is_draining: false.into(),
        })
    }

    pub fn app(&self) -> Arc<App> {
        self.app.load_full()
    }

    /// Puts a new configuration in force. All of it takes effect, or none.
    pub async fn reload(&self, config: Config) -> Result<(), AppError> {
        let mut generation = self.generation.lock().await;
        let app = self.app();
        config
            .check_successor_of(&app.config)
            .map_err(AppError::NeedsRestart)?;
        keys::load(&app.store, config.server.master_secret(), Timestamp::now()).await?;
        self.replace(
            &app,
            managed::in_force(&config.into(), &app.store).await?,
            &mut generation,
        )
        .await?;
        self.reloaded.notify_one();
        Ok(())
    }

    async fn replace(
        &self,
        former: &App,
        config: Arc<Config>,
        generation: &mut u64,
    ) -> Result<(), AppError> {
        let app = App::new(former.core.clone(), config, Some(former), *generation + 1).await?;
        *generation += 1;
        METRICS.are_saved_rules_in_force.set(1);
        app.feed.set_max_stale(app.config.session.max_stale);
        app.proxy.take_over_streams();
        self.app.store(app.into());
        // This wakes the open streams, so that they are decided again.
        former.feed.forget_all();
        Ok(())
    }

    /// Puts the store's latest rules in force, all of them or none.
    pub async fn take_up_rules(&self) -> Result<(), AdminError> {
        let mut generation = self.generation.lock().await;
        let app = self.app();
        let config = managed::in_force(&app.config, &app.store).await?;
        if !Arc::ptr_eq(&config, &app.config) {
            let sorted = |error: AppError| match error {
                AppError::Store(error) => AdminError::Store(error),
                other => AdminError::Invalid(other.to_string()),
            };
            self.replace(&app, config, &mut generation)
                .await
                .map_err(sorted)?;
            tracing::info!("the saved rules are in force");
        }
        Ok(())
    }

    /// Runs until it is dropped. It follows the keys, rules, metadata and certificates that other processes save.
    pub async fn follow_store(&self) {
        let feed = Arc::clone(&self.app().feed);
        loop {
            feed.settings_may_differ().await;
            while !self.take_up_everything().await {
                tokio::time::sleep(RETRY_AFTER).await;
            }
        }
    }

    /// Reads everything again that other processes can save. Returns false if the store failed.
    async fn take_up_everything(&self) -> bool {
        let app = self.app();
        match keys::reload(
            &app.store,
            app.config.server.master_secret(),
            &app.sealer,
            &app.signer,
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
        let rules = self.take_up_rules().await;
        METRICS.are_saved_rules_in_force.set(rules.is_ok().into());
        match rules {
            Ok(()) => {}
            Err(AdminError::Store(_)) => return false,
            Err(error) => tracing::error!(
                cause = error.to_string(),
                "the saved rules cannot be used; the earlier ones stay in force"
            ),
        }
        let app = self.app();
        app.logins
            .take_up()
            .await
            .and(app.manager().take_up().await)
            .is_ok()
    }
}

//! The parts that handlers work with, and their replacement at a reload or when managed rules are saved.

use std::error::Error;
use std::sync::Arc;
use std::sync::atomic::AtomicBool;
use std::time::Duration;

use arc_swap::ArcSwap;
use jiff::Timestamp;
use tokio::sync::{Mutex, Notify};

use crate::acme::CertificateManager;
use crate::admin::AdminError;
use crate::audit::AuditAggregator;
use crate::authn::login::{Logins, Tickets};
use crate::authn::session::Feed;
use crate::authz::Access;
use crate::config::{Config, Origin};
use crate::directory::DirectoryService;
use crate::keys::{self, KeyError, Sealer, Signer};
use crate::managed;
use crate::notify::Channel;
use crate::observe::metrics::METRICS;
use crate::proxy::Proxy;
use crate::store::{Actor, Store};

const RETRY_AFTER: Duration = Duration::from_millis(500);

type Failure = Box<dyn Error + Send + Sync>;

/// What lasts as long as the process.
#[derive(Clone)]
pub struct Core {
    pub store: Store,
    pub sealer: Arc<Sealer>,
    pub signer: Arc<Signer>,
    pub feed: Arc<Feed>,
    pub audit: Arc<AuditAggregator>,
}

/// One request sees one of these from start to end.
pub struct App {
    core: Core,
    pub config: Arc<Config>,
    pub proxy: Proxy,
    pub logins: Arc<Logins>,
    pub tickets: Tickets,
    pub channels: Arc<[Channel]>,
}

impl std::ops::Deref for App {
    type Target = Core;

    fn deref(&self) -> &Core {
        &self.core
    }
}

impl App {
    /// It starts with no cached decision. What the `former` has fetched or connected is kept where it still holds.
    async fn new(
        core: Core,
        config: Arc<Config>,
        former: Option<&Self>,
        generation: u64,
    ) -> Result<Self, Failure> {
        let Core {
            store,
            sealer,
            signer,
            feed,
            ..
        } = core.clone();
        let now = Timestamp::now();
        let (logins, channels) = match former.filter(|former| former.config.has_same_file(&config))
        {
            Some(former) => (former.logins.under(&config), Arc::clone(&former.channels)),
            None => {
                let logins =
                    Logins::new(&config, &store, config.server.master_secret(), &sealer, now)
                        .await?;
                (
                    logins.knowing(former.map(|former| &*former.logins)),
                    Channel::all(&config)?.into(),
                )
            }
        };
        let logins = Arc::new(logins);
        let tickets = Tickets::new(
            store.clone(),
            Arc::clone(&sealer),
            config.limits.pending_logins,
        );
        let access = Access::new(
            &config,
            store,
            feed,
            Arc::clone(&logins),
            sealer,
            signer,
            generation,
        );
        let app = Self {
            proxy: Proxy::new(&config, access, former.map(|former| &former.proxy))?,
            core,
            config,
            logins,
            tickets,
            channels,
        };
        app.manager().take_up().await?;
        Ok(app)
    }

    /// One of doorward's own URLs. `path` has no leading slash.
    pub(super) fn url(&self, origin: &Origin, path: &str) -> String {
        format!("{origin}{}/{path}", self.config.server.prefix)
    }

    /// For what runs on a schedule.
    pub fn service(&self) -> DirectoryService {
        DirectoryService {
            store: self.store.clone(),
            sealer: Arc::clone(&self.sealer),
            config: Arc::clone(&self.config),
            actor: Actor::named("doorward"),
        }
    }

    pub fn manager(&self) -> CertificateManager {
        CertificateManager {
            store: self.store.clone(),
            sealer: Arc::clone(&self.sealer),
            config: Arc::clone(&self.config),
        }
    }
}

pub struct Live {
    app: ArcSwap<App>,
    /// Held while the next `App` is made.
    generation: Mutex<u64>,
    /// For one listener.
    pub reloaded: Notify,
    pub is_draining: AtomicBool,
}

impl Live {
    pub async fn open(config: Config, now: Timestamp) -> Result<Self, Failure> {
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

    /// All of it takes effect, or none.
    pub async fn reload(&self, config: Config) -> Result<(), Failure> {
        let mut generation = self.generation.lock().await;
        let app = self.app();
        config.check_successor_of(&app.config)?;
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
    ) -> Result<(), Failure> {
        let app = App::new(former.core.clone(), config, Some(former), *generation + 1).await?;
        *generation += 1;
        METRICS.are_saved_rules_in_force.set(1);
        app.feed.set_max_stale(app.config.session.max_stale);
        app.proxy.take_over_streams();
        self.app.store(app.into());
        // Wakes the open streams.
        former.feed.forget_all();
        Ok(())
    }

    /// Puts the store's latest rules in force, all of them or none.
    pub async fn take_up_rules(&self) -> Result<(), AdminError> {
        let mut generation = self.generation.lock().await;
        let app = self.app();
        let config = managed::in_force(&app.config, &app.store).await?;
        if !Arc::ptr_eq(&config, &app.config) {
            let sorted = |error: Failure| {
                error.downcast().map_or_else(
                    |other| AdminError::Invalid(other.to_string()),
                    |store| AdminError::Store(*store),
                )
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

    /// False if the store failed.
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

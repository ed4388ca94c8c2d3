//! Builds everything that serves requests under one version of the configuration.

use std::sync::Arc;

use jiff::Timestamp;

use crate::acme::CertificateManager;
use crate::audit::AuditAggregator;
use crate::authn::credentials::Authenticator;
use crate::authn::login::{ProviderClients, SetUpError, Tickets};
use crate::authn::session::{Feed, Sessions};
use crate::authz::Access;
use crate::config::{Config, Origin};
use crate::directory::{DirectoryService, SessionLookup};
use crate::keys::{KeyError, Sealer, Signer};
use crate::managed::SavedRulesError;
use crate::notify::{Channel, ChannelError};
use crate::proxy::Proxy;
use crate::store::{Actor, Store, StoreError};

/// Why a configuration could not be put in force.
#[derive(Debug, thiserror::Error)]
pub enum SnapshotError {
    #[error(transparent)]
    Store(#[from] StoreError),
    #[error(transparent)]
    Keys(#[from] KeyError),
    #[error(transparent)]
    Tls(#[from] rustls::Error),
    #[error(transparent)]
    SavedRules(#[from] SavedRulesError),
    #[error(transparent)]
    Providers(#[from] SetUpError),
    #[error(transparent)]
    Channels(#[from] ChannelError),
    /// The text names the settings that only a restart can change.
    #[error("{0}")]
    NeedsRestart(crate::config::ReloadRefusal),
}

/// The parts that last as long as the process.
#[derive(Clone)]
pub struct Core {
    pub store: Store,
    /// Encrypts and authenticates values with the store's keys.
    pub sealer: Arc<Sealer>,
    /// Signs the JWTs that tell apps who the user is.
    pub signer: Arc<Signer>,
    /// Tells this node of changes in the store, so that it drops what it has cached.
    pub feed: Arc<Feed>,
    /// Collects denials and failures in memory, to write them to the audit trail in batches.
    pub audit: Arc<AuditAggregator>,
}

/// The running configuration, and the services that were built from it. A request sees the same
/// `Snapshot` from its start to its end.
pub struct Snapshot {
    pub(super) core: Core,
    pub config: Arc<Config>,
    /// Identifies callers, and decides what they may reach.
    pub access: Arc<Access>,
    pub proxy: Proxy,
    /// The clients of the identity providers.
    pub logins: Arc<ProviderClients>,
    /// The single-use records that link the steps of a sign-in.
    pub tickets: Tickets,
    /// The ways in which notifications are sent: email, Slack or a webhook.
    pub channels: Arc<[Channel]>,
}

impl std::ops::Deref for Snapshot {
    type Target = Core;

    fn deref(&self) -> &Core {
        &self.core
    }
}

impl Snapshot {
    /// A new `Snapshot` has no cached decision. It reuses the keys and connections of the
    /// `previous` one, where they are still valid. `generation` grows with each `Snapshot`, which
    /// is how an open stream notices a new one.
    pub(super) async fn new(
        core: Core,
        config: Arc<Config>,
        previous: Option<&Self>,
        generation: u64,
    ) -> Result<Self, SnapshotError> {
        let Core {
            store,
            sealer,
            signer,
            feed,
            ..
        } = core.clone();
        let now = Timestamp::now();
        // If only the rules saved in the console have changed, the providers and channels are as
        // before.
        let (logins, channels) =
            match previous.filter(|previous| previous.config.has_same_file(&config)) {
                Some(previous) => (
                    previous.logins.with_config(&config),
                    Arc::clone(&previous.channels),
                ),
                None => {
                    let logins = ProviderClients::new(
                        &config,
                        &store,
                        config.server.master_secret(),
                        &sealer,
                        now,
                    )
                    .await?;
                    (
                        logins.with_cache_of(previous.map(|previous| &*previous.logins)),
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
        let directory = SessionLookup {
            store: store.clone(),
            sealer: Arc::clone(&sealer),
            config: Arc::clone(&config),
        };
        let sessions = Sessions::new(
            store.clone(),
            sealer,
            feed,
            Arc::clone(&logins),
            Box::new(directory),
            &config,
        );
        let authenticator = Authenticator::new(sessions, Arc::clone(&logins));
        let access = Arc::new(Access::new(
            authenticator,
            Arc::clone(&config),
            store,
            signer,
            generation,
        ));
        let snapshot = Self {
            proxy: Proxy::new(&config, &access, previous.map(|previous| &previous.proxy))?,
            access,
            core,
            config,
            logins,
            tickets,
            channels,
        };
        snapshot.certificate_manager().load_certificates().await?;
        Ok(snapshot)
    }

    /// Returns one of doorward's own URLs. `path` has no leading slash.
    pub fn url(&self, origin: &Origin, path: &str) -> String {
        format!("{origin}{}/{path}", self.config.server.prefix)
    }

    /// Returns the directory, for work that runs on a schedule and not for a user.
    pub fn directory_service(&self) -> DirectoryService {
        DirectoryService {
            store: self.store.clone(),
            sealer: Arc::clone(&self.sealer),
            config: Arc::clone(&self.config),
            actor: Actor::named("doorward"),
        }
    }

    pub fn certificate_manager(&self) -> CertificateManager {
        CertificateManager {
            store: self.store.clone(),
            sealer: Arc::clone(&self.sealer),
            config: Arc::clone(&self.config),
        }
    }
}

//! Server-side sessions: starting and ending them, and finding one from its cookie without I/O.
//!
//! A session has one cookie for each host. Each process caches the sessions that it has read, and
//! the store's *change feed* tells it which to drop. A *recheck* asks the provider, during a
//! session, whether it still vouches for the user.

mod blocks;
mod cache;
mod cached_session;
pub mod cookies;
mod directory_link;
mod error;
mod feed;
mod idle;
mod lifecycle;
mod recheck;

use std::sync::Arc;

use moka::policy::EvictionPolicy;
use moka::sync::Cache;

pub use blocks::blockable_names;
pub use cached_session::Session;
pub use directory_link::{DirectoryLink, DirectoryLookup};
pub use error::SessionError;
pub use feed::Feed;
pub use lifecycle::SignInBrowser;
pub(super) use lifecycle::new_session;
pub use recheck::finish_rechecks;

use crate::authn::login::ProviderClients;
use crate::base::secret::Fingerprint;
use crate::config::Config;
use crate::keys::Sealer;
use crate::store::Store;
use recheck::Rechecker;

/// All sessions. `cache.rs` has the methods that find one, and `lifecycle.rs` those that start and
/// end one. `T` is what the caller caches with each session.
pub struct Sessions<T> {
    store: Store,
    sealer: Arc<Sealer>,
    feed: Arc<Feed>,
    logins: Arc<ProviderClients>,
    rechecker: Arc<Rechecker>,
    directory: Box<dyn DirectoryLookup>,
    /// The key is the hash of a cookie, a service token or a JWT.
    cache: Cache<Fingerprint, Arc<Session<T>>, foldhash::fast::RandomState>,
    config: Arc<Config>,
}

impl<T: Default + Send + Sync + 'static> Sessions<T> {
    pub fn new(
        store: Store,
        sealer: Arc<Sealer>,
        feed: Arc<Feed>,
        logins: Arc<ProviderClients>,
        directory: Box<dyn DirectoryLookup>,
        config: &Arc<Config>,
    ) -> Self {
        let cache = Cache::builder()
            // The capacity is in bytes, since each entry weighs its estimated size.
            .max_capacity((config.limits.session_cache_mib as u64) << 20)
            .weigher(|_, session: &Arc<Session<T>>| session.estimated_bytes)
            .eviction_policy(EvictionPolicy::lru())
            .build_with_hasher(foldhash::fast::RandomState::default());
        let rechecker = Rechecker::new(
            store.clone(),
            Arc::clone(&sealer),
            Arc::clone(&feed),
            Arc::clone(&logins),
            config,
        );
        Self {
            store,
            sealer,
            feed,
            logins,
            rechecker: rechecker.into(),
            directory,
            cache,
            config: Arc::clone(config),
        }
    }
}

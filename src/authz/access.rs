//! The parts that authorization works with, under one version of the configuration.

use std::sync::Arc;
use std::sync::atomic::AtomicU64;

use super::session_cache::SessionCache;
use crate::authn::credentials::Authenticator;
use crate::config::Config;
use crate::keys::Signer;
use crate::store::Store;

/// Decides who may reach which app, and carries out what follows from that. Each change of the
/// configuration makes a new one. Its methods are in the files beside this one, by topic.
pub struct Access {
    pub authenticator: Authenticator<SessionCache>,
    pub(super) config: Arc<Config>,
    pub(super) store: Store,
    /// This signs the assertion, the JWT that tells an app who the user is.
    pub(super) signer: Arc<Signer>,
    /// This grows with each change of the configuration, by which a request that is still under way
    /// notices one.
    pub(super) generation: u64,
    /// A staged rule would have changed a session's outcome on a route this many times. Such a rule
    /// is on trial: it is evaluated, but not enforced.
    pub(super) staged_effects: AtomicU64,
}

impl Access {
    pub fn new(
        authenticator: Authenticator<SessionCache>,
        config: Arc<Config>,
        store: Store,
        signer: Arc<Signer>,
        generation: u64,
    ) -> Self {
        Self {
            authenticator,
            config,
            store,
            signer,
            generation,
            staged_effects: 0.into(),
        }
    }
}

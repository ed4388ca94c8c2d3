//! Sets up what commands share: the configuration, the store, the runtime and the audit actor.
//!
//! The store is doorward's database. Saved rules are edits that were made in the console, which are
//! kept in the store and take the place of the parts that the file marks as managed. A `Purpose`
//! says which of the secrets and files that the configuration names are read.

use std::io;
use std::path::Path;
use std::sync::Arc;

use jiff::Timestamp;
use tokio::runtime::{Builder, Runtime};

use super::{Failure, Options};
use crate::admin::Admin;
use crate::config::{Config, Purpose};
use crate::keys;
use crate::managed::load_effective_config;
use crate::store::{Actor, Store};

/// Loads the file alone, without the saved rules, and drops its warnings.
pub(super) fn load_config(path: &Path, purpose: Purpose) -> Result<Config, Failure> {
    Config::load(path, purpose)
        .map(|(config, _)| config)
        .map_err(Failure::Configuration)
}

/// Lays any rules that were saved in the console over `config`. It does not create a missing store.
pub(super) fn with_saved_rules(config: Config, options: &Options) -> Result<Arc<Config>, Failure> {
    let config = Arc::new(config);
    if !config.file.has_managed_parts() || !config.server.store().may_exist() {
        return Ok(config);
    }
    // A configuration that was loaded only for its rules lacks the store's URL, so load it again.
    let server = if config.server.postgres.is_some() {
        load_config(&options.config, Purpose::Store)?.server
    } else {
        Arc::clone(&config.server)
    };
    single_threaded_runtime()?.block_on(async {
        let store = Store::open(server.store()).await?;
        let result = load_effective_config(&config, &store).await;
        store.close().await;
        result.map_err(Failure::usage)
    })
}

/// Runs `command` with the saved rules applied. `Purpose::Store` evaluates no rules and skips them,
/// so that such commands work even when the saved rules are invalid.
pub(super) fn with_admin(
    options: &Options,
    purpose: Purpose,
    command: impl AsyncFnOnce(&Admin) -> Result<(), Failure>,
) -> Result<(), Failure> {
    with_store(options, purpose, async |mut admin| {
        if purpose != Purpose::Store {
            admin.config = load_effective_config(&admin.config, &admin.store).await?;
        }
        command(&admin).await
    })
}

/// Opens the store and runs `command` with only the file's rules, without the saved ones.
pub(super) fn with_store(
    options: &Options,
    purpose: Purpose,
    command: impl AsyncFnOnce(Admin) -> Result<(), Failure>,
) -> Result<(), Failure> {
    let config = Arc::new(load_config(&options.config, purpose)?);
    let now = Timestamp::now();
    single_threaded_runtime()?.block_on(async {
        let store = Store::open(config.server.store()).await?;
        // The sealer decrypts stored data, and only these purposes are meant to need the master
        // secret.
        let sealer = match purpose {
            Purpose::Users | Purpose::Directory | Purpose::Keys => {
                let (sealer, _) = keys::load(&store, config.server.master_secret(), now).await?;
                Some(sealer.into())
            }
            _ => None,
        };
        let result = command(Admin::with_all_rights(
            &actor().name,
            store.clone(),
            config,
            sealer,
            now,
        ))
        .await;
        store.close().await;
        result
    })
}

/// Returns the name under which the audit trail records what a command does. It comes from the
/// environment, so it is a hint and proves nothing.
pub(super) fn actor() -> Actor {
    let account = ["SUDO_USER", "USER"]
        .iter()
        .find_map(|name| std::env::var(name).ok());
    Actor::named(account.map_or("command line".into(), |account| {
        format!("command line ({account})")
    }))
}

/// Builds the async runtime. `None` means one thread for each core.
pub(super) fn build_runtime(threads: Option<usize>) -> io::Result<Runtime> {
    match threads.unwrap_or_else(|| std::thread::available_parallelism().map_or(1, usize::from)) {
        1 => single_threaded_runtime(),
        threads => Builder::new_multi_thread()
            .worker_threads(threads)
            .enable_all()
            .build(),
    }
}

pub(super) fn single_threaded_runtime() -> io::Result<Runtime> {
    Builder::new_current_thread().enable_all().build()
}

//! The server's background tasks. None keeps a `Snapshot`, because its cache would then outlive its
//! rules.
//!
//! A `Snapshot` is one version of the configuration with the services built from it, and a reload
//! replaces it. The change feed tells this node what to drop from its cache. The outbox holds the
//! notifications that are still to be sent.

use std::sync::Arc;
use std::time::Duration;

use jiff::Timestamp;
use tokio::task::JoinSet;

use crate::app::ServerState;
use crate::authz::follow_list_files;
use crate::directory;
use crate::notify::OutboxSender;
use crate::store::Store;

const SWEEP_INTERVAL: Duration = Duration::from_secs(60);
const EXPIRY_POLL_INTERVAL: Duration = Duration::from_millis(500);
const CERTIFICATE_CHECK_INTERVAL: Duration = Duration::from_secs(1);

/// Starts every task. They run until the returned set is dropped or shut down.
pub fn start(server_state: &Arc<ServerState>) -> JoinSet<()> {
    let snapshot = server_state.snapshot();
    let mut tasks = JoinSet::new();
    let handle = || Arc::clone(server_state);
    let feed = Arc::clone(&snapshot.feed);
    let audit = Arc::clone(&snapshot.audit);
    let store = snapshot.store.clone();
    let for_settings = handle();
    let for_directory = handle();
    let for_outbox = handle();
    tasks.spawn(async move { feed.follow().await });
    tasks.spawn(async move { audit.write_periodically(&store).await });
    tasks.spawn(async move { for_settings.follow_store().await });
    tasks.spawn(watch_lists_and_providers(handle()));
    tasks.spawn(sweep(handle()));
    tasks.spawn(expire_access_requests(snapshot.store.clone()));
    tasks.spawn(renew_certificates(handle()));
    tasks.spawn(directory::run_scheduler(Arc::new(move || {
        for_directory.snapshot().directory_service()
    })));
    let latest = Arc::new(move || {
        let snapshot = for_outbox.snapshot();
        (Arc::clone(&snapshot.config), Arc::clone(&snapshot.channels))
    });
    OutboxSender {
        store: snapshot.store.clone(),
        sealer: Arc::clone(&snapshot.sealer),
        latest,
    }
    .start(&mut tasks);
    tasks
}

/// Follows the list files and the providers that the configuration names, afresh after each reload.
async fn watch_lists_and_providers(server_state: Arc<ServerState>) {
    loop {
        let snapshot = server_state.snapshot();
        let mut tasks = JoinSet::new();
        tasks.spawn(follow_list_files(
            Arc::clone(&snapshot.config),
            Arc::clone(&snapshot.feed),
        ));
        for provider_client in snapshot.logins.all() {
            tasks.spawn(provider_client.clone().keep_fresh());
        }
        drop(snapshot);
        // After a reload, `tasks` is dropped, which stops the watchers of the old configuration.
        server_state.reloaded.notified().await;
    }
}

async fn renew_certificates(server_state: Arc<ServerState>) {
    loop {
        let certificate_manager = server_state.snapshot().certificate_manager();
        if let Err(error) = certificate_manager.renew().await {
            tracing::warn!(cause = error.to_string(), "cannot renew certificates");
        }
        tokio::time::sleep(CERTIFICATE_CHECK_INTERVAL).await;
    }
}

/// Expires the requests that have waited too long. Store errors are ignored here, because the
/// change feed logs them. Each call closes only a batch, so it sleeps only when none was closed.
async fn expire_access_requests(store: Store) {
    loop {
        if store
            .requests()
            .lapse_overdue(Timestamp::now())
            .await
            .unwrap_or(0)
            == 0
        {
            tokio::time::sleep(EXPIRY_POLL_INTERVAL).await;
        }
    }
}

/// Regularly drops what has expired: cached sessions, idle connections to apps, idle sessions, the
/// store's other records, and audit entries past their retention.
async fn sweep(server_state: Arc<ServerState>) {
    loop {
        let now = Timestamp::now();
        let snapshot = server_state.snapshot();
        let store = snapshot.store.clone();
        let oldest = now
            .checked_sub(snapshot.config.audit_retention)
            .unwrap_or(Timestamp::MIN);
        let unused_since = snapshot
            .config
            .session
            .idle
            .and_then(|idle| now.checked_sub(idle).ok());
        // Walking a large cache would stall the requests that share this thread.
        let _ = tokio::task::spawn_blocking(move || {
            snapshot.access.authenticator.sessions.sweep(now);
            snapshot.proxy.close_idle_connections();
        })
        .await;
        let idle = match unused_since {
            Some(since) => store.sessions().end_idle(None, since, now).await,
            None => Ok(()),
        };
        if let Err(error) = idle
            .and(store.sweep(now).await)
            .and(store.audit().delete_before(oldest).await)
        {
            tracing::warn!(
                cause = error.to_string(),
                "cannot delete expired records from the store"
            );
        }
        tokio::time::sleep(SWEEP_INTERVAL).await;
    }
}

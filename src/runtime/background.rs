//! What a server does beside answering. No task holds on to an `App`, whose cache would then outlive its rules.

use std::sync::Arc;
use std::time::Duration;

use jiff::Timestamp;
use tokio::task::JoinSet;

use crate::app::Live;
use crate::authz::follow_list_files;
use crate::directory;
use crate::notify::OutboxSender;
use crate::store::Store;

const SWEEP_EVERY: Duration = Duration::from_secs(60);
const LAPSE_EVERY: Duration = Duration::from_millis(500);
const LOOK_AT_CERTIFICATES_EVERY: Duration = Duration::from_secs(1);

pub fn start(live: &Arc<Live>) -> JoinSet<()> {
    let app = live.app();
    let mut tasks = JoinSet::new();
    let handle = || Arc::clone(live);
    let feed = Arc::clone(&app.feed);
    let audit = Arc::clone(&app.audit);
    let store = app.store.clone();
    let for_settings = handle();
    let for_directory = handle();
    let for_outbox = handle();
    tasks.spawn(async move { feed.follow().await });
    tasks.spawn(async move { audit.keep_writing(&store).await });
    tasks.spawn(async move { for_settings.follow_store().await });
    tasks.spawn(follow_what_the_file_names(handle()));
    tasks.spawn(sweep(handle()));
    tasks.spawn(lapse_requests(app.store.clone()));
    tasks.spawn(renew_certificates(handle()));
    tasks.spawn(directory::keep_up(Arc::new(move || {
        for_directory.app().service()
    })));
    let latest = Arc::new(move || {
        let app = for_outbox.app();
        (Arc::clone(&app.config), Arc::clone(&app.channels))
    });
    OutboxSender {
        store: app.store.clone(),
        sealer: Arc::clone(&app.sealer),
        latest,
    }
    .start(&mut tasks);
    tasks
}

/// Follows the list files and the providers that the configuration names, afresh after each reload.
async fn follow_what_the_file_names(live: Arc<Live>) {
    loop {
        let app = live.app();
        let mut tasks = JoinSet::new();
        tasks.spawn(follow_list_files(
            Arc::clone(&app.config),
            Arc::clone(&app.feed),
        ));
        for provider_client in app.logins.all() {
            tasks.spawn(provider_client.clone().keep_fresh());
        }
        drop(app);
        live.reloaded.notified().await;
    }
}

async fn renew_certificates(live: Arc<Live>) {
    loop {
        let manager = live.app().manager();
        if let Err(error) = manager.renew().await {
            tracing::warn!(cause = error.to_string(), "cannot renew certificates");
        }
        tokio::time::sleep(LOOK_AT_CERTIFICATES_EVERY).await;
    }
}

/// A store that fails is logged by the feed.
async fn lapse_requests(store: Store) {
    loop {
        if store
            .requests()
            .lapse_overdue(Timestamp::now())
            .await
            .unwrap_or(0)
            == 0
        {
            tokio::time::sleep(LAPSE_EVERY).await;
        }
    }
}

async fn sweep(live: Arc<Live>) {
    loop {
        let now = Timestamp::now();
        let app = live.app();
        let store = app.store.clone();
        let oldest = now
            .checked_sub(app.config.audit_retention)
            .unwrap_or(Timestamp::MIN);
        let unused_since = app
            .config
            .session
            .idle
            .and_then(|idle| now.checked_sub(idle).ok());
        // Walking a large cache would stall the requests that share this thread.
        let _ = tokio::task::spawn_blocking(move || {
            app.access.authenticator.sessions.sweep(now);
            app.proxy.close_idle_connections();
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
            tracing::warn!(cause = error.to_string(), "cannot delete what has expired");
        }
        tokio::time::sleep(SWEEP_EVERY).await;
    }
}

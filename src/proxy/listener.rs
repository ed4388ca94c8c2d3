//! Accepts connections within the configured limits, and drains them at shutdown.

use std::sync::Arc;
use std::time::Duration;

use tokio::net::TcpListener;
use tokio::sync::watch;
use tokio::time::{MissedTickBehavior, interval, sleep, timeout};

use super::connection::{self, Handler};
use super::tracker::ConnectionTracker;
use crate::base::errors::with_causes;
use crate::config::{Limits, Server};

/// How often every connection is checked against its timeout.
const INSPECTION_INTERVAL: Duration = Duration::from_millis(250);
const DRAIN_DEADLINE: Duration = Duration::from_secs(10);
/// An error such as running out of file descriptors repeats at once, and would make the loop spin.
const PAUSE_AFTER_ACCEPT_ERROR: Duration = Duration::from_millis(100);

/// The settings that apply to a newly accepted connection.
#[derive(Default)]
pub struct ListenerSettings {
    pub tls: Option<Arc<rustls::ServerConfig>>,
    pub limits: Limits,
    /// The listener uses only `trusted_proxies` from these settings. With `None`, no peer counts as
    /// a trusted proxy.
    pub server: Option<Arc<Server>>,
}

/// Serves until `stop` completes, then gives requests in progress `DRAIN_DEADLINE` to finish. Each
/// connection uses what `settings` returns when it is accepted.
pub async fn serve(
    listener: TcpListener,
    settings: impl Fn() -> ListenerSettings,
    handler: impl Handler,
    stop: impl Future,
) {
    let mut tracker = ConnectionTracker::new(settings().limits);
    let mut inspections = interval(INSPECTION_INTERVAL);
    // Nothing is sent on this channel. Each connection holds a receiver, so the channel closes when
    // the last connection has ended.
    let open = watch::Sender::new(());
    inspections.set_missed_tick_behavior(MissedTickBehavior::Delay);
    let mut stop = std::pin::pin!(stop);
    let handler = Arc::new(handler);
    let mut is_failing = false;
    loop {
        let (stream, address) = tokio::select! {
            _ = &mut stop => break,
            _ = inspections.tick() => {
                tracker.inspect();
                continue;
            }
            accepted = listener.accept() => match accepted {
                Ok((stream, address)) => (stream, address.ip().to_canonical()),
                Err(error) => {
                    // Only the first error of a run is logged.
                    if !std::mem::replace(&mut is_failing, true) {
                        tracing::warn!(cause = error.to_string(), "cannot accept a connection");
                    }
                    sleep(PAUSE_AFTER_ACCEPT_ERROR).await;
                    continue;
                }
            },
        };
        let ListenerSettings {
            tls,
            limits,
            server,
        } = settings();
        tracker.limits = limits;
        is_failing = false;
        let is_proxy =
            server.is_some_and(|server| server.trusted_proxies.contains_address(address));
        let Some((peer, commands)) = tracker.admit(address, is_proxy) else {
            continue;
        };
        let still_open = open.subscribe();
        let connection = connection::Connection {
            peer,
            commands,
            limits: Arc::new(limits),
            handler: Arc::clone(&handler),
        };
        tokio::spawn(async move {
            if let Err(error) = connection.serve(stream, tls).await {
                tracing::debug!(peer = %address, cause = with_causes(&*error), "a connection ended early");
            }
            drop(still_open);
        });
    }
    drop(listener);
    tracker.drain();
    if timeout(DRAIN_DEADLINE, open.closed()).await.is_err() {
        tracing::warn!("connections that were still open after {DRAIN_DEADLINE:?} are closed");
    }
}

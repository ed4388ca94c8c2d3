//! Counts client connections, and ends those that are past a deadline. Only the listener's task
//! uses the tracker.
//!
//! A connection over a limit is "refused": it stays open for a moment, so that its client can be
//! told which limit it met. Connections set no timers for these deadlines. They update counters,
//! which `inspect` samples.

use std::collections::HashMap;
use std::net::{IpAddr, Ipv6Addr};
use std::sync::Arc;
use std::time::{Duration, Instant};

use tokio::sync::oneshot;

use super::activity::WaitsFor;
use super::count_guard::CountGuard;
use super::{BadRequest, Peer};
use crate::config::Limits;

/// How many connections over a limit are kept open just to send them the error. Any more are closed
/// at once.
const MAX_REFUSED_CONNECTIONS: usize = 256;
/// How long a refused connection may stay open, whatever progress it makes.
const REFUSAL_TIMEOUT: Duration = Duration::from_secs(2);

/// An instruction from the tracker to a connection. Each connection gets at most one.
#[derive(Clone, Copy, PartialEq, Eq)]
pub enum Command {
    /// The connection should finish its requests in progress, and then close.
    Drain,
    /// The connection has waited too long for the named event, and should close.
    Expire(WaitsFor),
}

struct Entry {
    peer: std::sync::Weak<Peer>,
    /// This is `None` once the connection's one command has been sent.
    commands: Option<oneshot::Sender<Command>>,
    /// This is what the connection waits for, and a counter that grows whenever it makes progress.
    state: (WaitsFor, u32),
    /// When `state` last changed. The timeout is counted from then.
    since: Instant,
}

pub struct ConnectionTracker {
    pub limits: Limits,
    entries: Vec<Entry>,
    /// Each connection holds clones of the counters that count it: `refused`, or else `served` and
    /// its entry in `by_address`.
    served: CountGuard,
    refused: CountGuard,
    by_address: HashMap<IpAddr, CountGuard>,
    refusal_logged_at: Option<Instant>,
}

impl ConnectionTracker {
    pub fn new(limits: Limits) -> Self {
        let served = CountGuard::default();
        let refused = CountGuard::default();
        Self {
            limits,
            entries: Vec::new(),
            served,
            refused,
            by_address: HashMap::new(),
            refusal_logged_at: None,
        }
    }

    /// Registers a new connection, and marks it as refused if it exceeds a limit. Returns `None` if
    /// there is no room even to send it the refusal. A trusted proxy (`is_proxy`) carries many
    /// clients, and so is exempt from the limit per address.
    pub fn admit(
        &mut self,
        address: IpAddr,
        is_proxy: bool,
    ) -> Option<(Arc<Peer>, oneshot::Receiver<Command>)> {
        let Limits {
            connections,
            connections_per_address,
            ..
        } = self.limits;
        let own = self.by_address.entry(network(address)).or_default();
        let refusal = if self.served.count() >= connections {
            Some(BadRequest::Connections(connections))
        } else {
            (!is_proxy && own.count() >= connections_per_address)
                .then_some(BadRequest::ConnectionsPerAddress(connections_per_address))
        };
        let count_guards = match refusal {
            None => vec![self.served.clone(), own.clone()],
            Some(refusal) => {
                self.log_refusal(address, refusal);
                (self.refused.count() < MAX_REFUSED_CONNECTIONS)
                    .then(|| vec![self.refused.clone()])?
            }
        };
        let peer = Arc::new(Peer::new(address, is_proxy, refusal, count_guards));
        let (commands, receiver) = oneshot::channel();
        let state = peer.activity.state();
        let since = Instant::now();
        self.entries.push(Entry {
            peer: Arc::downgrade(&peer),
            commands: Some(commands),
            state,
            since,
        });
        Some((peer, receiver))
    }

    /// Logs a refusal, at most once in ten seconds.
    fn log_refusal(&mut self, client: IpAddr, refusal: BadRequest) {
        if self
            .refusal_logged_at
            .is_none_or(|at| at.elapsed() > Duration::from_secs(10))
        {
            self.refusal_logged_at = Some(Instant::now());
            tracing::warn!(%client, cause = refusal.to_string(), "refusing connections");
        }
    }

    /// Forgets closed connections, and tells those that are past their timeout to expire.
    pub fn inspect(&mut self) {
        let now = Instant::now();
        let limits = self.limits;
        self.by_address.retain(|_, counter| counter.count() > 0);
        self.entries.retain_mut(|entry| {
            let is_listening = entry
                .commands
                .as_ref()
                .is_some_and(|commands| !commands.is_closed());
            let Some(peer) = entry.peer.upgrade().filter(|_| is_listening) else {
                return false;
            };
            let state = peer.activity.state();
            if state != entry.state && peer.refusal.is_none() {
                entry.state = state;
                entry.since = now;
            }
            let timeout = match state.0 {
                _ if peer.refusal.is_some() => REFUSAL_TIMEOUT,
                WaitsFor::Request => limits.header_timeout,
                WaitsFor::Reader => limits.body_timeout,
                // The route's own timeouts limit the wait for an app.
                WaitsFor::App => Duration::MAX,
            };
            if now.duration_since(entry.since) >= timeout {
                entry.send(Command::Expire(state.0));
            }
            true
        });
    }

    /// Tells every connection to finish its requests and close. It does not wait for them.
    pub fn drain(&mut self) {
        self.entries
            .iter_mut()
            .for_each(|entry| entry.send(Command::Drain));
    }
}

impl Entry {
    fn send(&mut self, command: Command) {
        if let Some(commands) = self.commands.take() {
            let _ = commands.send(command);
        }
    }
}

/// Returns the key for the per-address limit. IPv6 addresses are grouped by /64, because one
/// subscriber has a whole /64.
fn network(address: IpAddr) -> IpAddr {
    match address {
        IpAddr::V6(address) => {
            Ipv6Addr::from_bits(address.to_bits() & !u128::from(u64::MAX)).into()
        }
        version_4 => version_4,
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn an_ipv6_subscriber_counts_once_and_a_trusted_proxy_not_at_all() {
        let mut tracker = ConnectionTracker::new(Limits {
            connections_per_address: 1,
            ..Limits::default()
        });
        let mut admit =
            |address: &str, is_proxy| tracker.admit(address.parse().unwrap(), is_proxy).unwrap().0;
        let first = admit("2001:db8::1", false);
        assert_eq!(
            admit("2001:db8::2", false).refusal,
            Some(BadRequest::ConnectionsPerAddress(1))
        );
        assert_eq!(admit("2001:db8:0:1::1", false).refusal, None);
        assert_eq!(admit("2001:db8::2", true).refusal, None);
        drop(first);
        assert_eq!(admit("2001:db8::2", false).refusal, None);
    }

    #[test]
    fn those_who_are_turned_away_are_bounded_too() {
        let mut tracker = ConnectionTracker::new(Limits {
            connections: 1,
            ..Limits::default()
        });
        let held: Vec<_> = (0..1000)
            .filter_map(|_| tracker.admit([192, 0, 2, 1].into(), false))
            .collect();
        assert_eq!(held.len(), 1 + MAX_REFUSED_CONNECTIONS);
    }
}

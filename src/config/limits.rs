//! Reads `[limits]`, the bounds on rules, caches, connections and timeouts.

use std::ops::RangeInclusive;
use std::time::Duration;

use super::keys;
use super::reader::{Item, Table};

const MAX_SIDE_LISTENER_CONNECTIONS: usize = 1024;

#[derive(Clone, Copy, Debug)]
pub struct Limits {
    /// The most rules in one policy, ruleset or role mapping.
    pub rules: usize,
    /// The most conditions in one rule.
    pub conditions: usize,
    /// The most levels of nesting in a rule, and among rulesets that use each other.
    pub depth: usize,
    /// The most sign-ins under way at once. Past that the oldest are dropped.
    pub pending_logins: usize,
    /// The most approval requests that one user may open in 24 hours.
    pub requests_a_day: usize,
    pub session_cache_mib: usize,
    /// The most people in one listing from another system, such as an LDAP search or a group's
    /// members.
    pub people: usize,
    /// The largest size of all the headers of one request.
    pub header_bytes: usize,
    pub connections: usize,
    /// The most connections from one IP address or IPv6 /64, other than a trusted proxy.
    pub connections_per_address: usize,
    /// The most concurrent streams on one HTTP/2 connection.
    pub streams: usize,
    /// The most streams on one HTTP/2 connection that may be reset before doorward accepts them.
    /// This guards against the "rapid reset" attack.
    pub resets: usize,
    pub handshake_timeout: Duration,
    /// The longest wait for a request and its headers, which also closes an idle connection.
    pub header_timeout: Duration,
    /// The longest pause of a client that is uploading a body or reading a response.
    pub body_timeout: Duration,
}

impl Default for Limits {
    fn default() -> Self {
        Self {
            rules: 10_000,
            conditions: 1_000,
            depth: 32,
            pending_logins: 20_000,
            requests_a_day: 20,
            session_cache_mib: 1024,
            people: 500_000,
            header_bytes: 64 << 10,
            connections: 50_000,
            connections_per_address: 20_000,
            streams: 200,
            resets: 20,
            handshake_timeout: Duration::from_secs(10),
            // This is longer than common load balancers keep an idle connection.
            header_timeout: Duration::from_secs(75),
            body_timeout: Duration::from_mins(2),
        }
    }
}

impl Limits {
    /// Returns tighter limits for the HTTP redirect and metrics listeners. Their requests are
    /// short, and they must not use up the main listener's file descriptors.
    pub fn for_side_listeners(self) -> Self {
        Self {
            connections: self.connections.min(MAX_SIDE_LISTENER_CONNECTIONS),
            header_timeout: self.header_timeout.min(self.handshake_timeout),
            ..self
        }
    }
}

pub fn read(root: &Table<'_>) -> Limits {
    const ANY: RangeInclusive<usize> = 1..=10_000_000;
    let mut limits = Limits::default();
    let counts = [
        ("rules", &mut limits.rules, ANY),
        ("conditions", &mut limits.conditions, ANY),
        ("depth", &mut limits.depth, ANY),
        ("pending_logins", &mut limits.pending_logins, ANY),
        ("requests_a_day", &mut limits.requests_a_day, ANY),
        ("session_cache_mib", &mut limits.session_cache_mib, ANY),
        ("people", &mut limits.people, ANY),
        ("header_bytes", &mut limits.header_bytes, 1 << 10..=1 << 20),
        ("connections", &mut limits.connections, ANY),
        (
            "connections_per_address",
            &mut limits.connections_per_address,
            ANY,
        ),
        ("streams", &mut limits.streams, 1..=10_000),
        ("resets", &mut limits.resets, 1..=10_000),
    ];
    let durations = [
        ("handshake_timeout", &mut limits.handshake_timeout),
        ("header_timeout", &mut limits.header_timeout),
        ("body_timeout", &mut limits.body_timeout),
    ];

    if let Some(table) = root.optional("limits", |item| item.table("[limits]", &keys::LIMITS)) {
        for (key, limit, range) in counts {
            *limit = table
                .optional(key, |item| item.count(range))
                .unwrap_or(*limit);
        }
        for (key, limit) in durations {
            *limit = table.optional(key, Item::duration).unwrap_or(*limit);
        }
    }
    limits
}

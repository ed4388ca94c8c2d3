//! Declares `[limits]`.

use super::declaration::{Key, Shape, TableKeys};
use super::shapes::{COUNT, DURATION};

pub const LIMITS: TableKeys = TableKeys::new(
    "Sets upper bounds on connections, requests, memory and the size of rules.",
    &[
        Key::new(
            "rules",
            COUNT,
            "The most rules in one policy, ruleset or role mapping. A configuration with more is \
             refused.",
        )
        .with_default("10,000"),
        Key::new(
            "conditions",
            COUNT,
            "The most conditions in one rule. A configuration with more is refused.",
        )
        .with_default("1,000"),
        Key::new(
            "depth",
            COUNT,
            "The most levels of nesting in a rule, and among rulesets that use each other. A \
             configuration with more is refused.",
        )
        .with_default("32"),
        Key::new(
            "pending_logins",
            COUNT,
            "The most sign-ins that may be under way at once. Past that the oldest are dropped, \
             and their users are asked to start again.",
        )
        .with_default("20,000"),
        Key::new(
            "requests_a_day",
            COUNT,
            "The most requests for access that one user may make in 24 hours. Past that they are \
             told to try again tomorrow.",
        )
        .with_default("20"),
        Key::new(
            "session_cache_mib",
            COUNT,
            "The estimated size of the session cache in memory, in MiB. Past that the least \
             recently used sessions are read from the database again.",
        )
        .with_default("1,024"),
        Key::new(
            "people",
            COUNT,
            "The most entries in one source, or in one listing at a resource. Past that the run \
             fails, and a SCIM client gets 400.",
        )
        .with_default("500,000"),
        Key::new(
            "header_bytes",
            Shape::IntegerBetween {
                min: 1024,
                max: 1_048_576,
            },
            "The largest size of a request's headers, in bytes. A request with more gets 431.",
        )
        .with_default("65,536"),
        Key::new(
            "connections",
            COUNT,
            "The most connections from all clients together. Past that a client gets 503.",
        )
        .with_default("50,000"),
        Key::new(
            "connections_per_address",
            COUNT,
            "The most connections from one IP address or IPv6 /64, other than the \
             `trusted_proxies`. Past that the client gets 429.",
        )
        .with_default("20,000"),
        Key::new(
            "streams",
            Shape::IntegerBetween {
                min: 1,
                max: 10_000,
            },
            "The most open streams on one HTTP/2 connection. A further stream is refused.",
        )
        .with_default("200"),
        Key::new(
            "resets",
            Shape::IntegerBetween {
                min: 1,
                max: 10_000,
            },
            "The most streams on one HTTP/2 connection that the client may reset before doorward \
             has accepted them. Past that the connection is closed.",
        )
        .with_default("20"),
        Key::new(
            "handshake_timeout",
            DURATION,
            "How long a client's TLS handshake may take before the connection is closed.",
        )
        .with_default("`10s`"),
        Key::new(
            "header_timeout",
            DURATION,
            "How long doorward waits for a request and its headers. After that the client gets \
             408, and an idle connection is closed.",
        )
        .with_default("`75s`"),
        Key::new(
            "body_timeout",
            DURATION,
            "How long a client may pause while it uploads a body or reads a response. A paused \
             upload then gets 408, and a paused reader's connection is closed.",
        )
        .with_default("`2m`"),
    ],
);

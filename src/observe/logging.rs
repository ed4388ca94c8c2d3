//! Sets up structured logging to standard error.
//!
//! Pass untrusted text to a log field as a `&str` or a `String`, never with `%`, which skips
//! escaping.

use std::io::{IsTerminal, stderr};

use tracing::Level;
use tracing_subscriber::filter::Targets;
use tracing_subscriber::layer::SubscriberExt;
use tracing_subscriber::util::SubscriberInitExt;
use tracing_subscriber::{Layer, fmt};

/// Installs the global logger, at the levels in `RUST_LOG`, or at `info` if that is unset or
/// invalid. It panics if called twice.
pub fn start(as_json: bool) {
    let requested = std::env::var("RUST_LOG")
        .ok()
        .filter(|levels| !levels.is_empty());
    let requested = requested
        .and_then(|levels| levels.parse().ok())
        .unwrap_or_else(|| Targets::new().with_default(Level::INFO));
    // Libraries are limited to warnings, because at more verbose levels they print whole messages,
    // including cookies and tokens.
    let safe = Targets::new()
        .with_default(Level::WARN)
        .with_target("doorward", Level::TRACE);
    let layer = fmt::layer()
        .with_writer(stderr)
        .with_target(false)
        .log_internal_errors(false);
    let layer = if as_json {
        layer.json().flatten_event(true).boxed()
    } else {
        layer.with_ansi(stderr().is_terminal()).boxed()
    };
    // The filters are global, because per-layer filters drop the next event after a library has
    // asked whether logging is enabled.
    tracing_subscriber::registry()
        .with(layer)
        .with(requested)
        .with(safe)
        .init();
}

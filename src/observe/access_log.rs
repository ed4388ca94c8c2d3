//! Writes the access log: one line of JSON for each request, on standard output.

use std::io::Write;
use std::sync::OnceLock;
use std::time::Duration;

use http::StatusCode;
use jiff::Timestamp;
use serde_json::json;
use tracing_appender::non_blocking::{NonBlocking, NonBlockingBuilder, WorkerGuard};

use super::{Asked, DecisionRecord};

/// The most lines buffered for a slow reader. Further lines are dropped, so that no request waits.
const MOST_WAITING: usize = 4096;

static OUTPUT: OnceLock<NonBlocking> = OnceLock::new();

/// Starts the thread that writes the log. Dropping the returned guard flushes the buffered lines.
pub fn start() -> WorkerGuard {
    let (output, guard) = NonBlockingBuilder::default()
        .buffered_lines_limit(MOST_WAITING)
        .finish(std::io::stdout());
    OUTPUT.get_or_init(|| output);
    guard
}

pub(super) fn dropped_lines() -> usize {
    OUTPUT
        .get()
        .map_or(0, |output| output.error_counter().dropped_lines())
}

pub(super) fn write(
    asked: &Asked,
    decided: Option<&DecisionRecord>,
    status: StatusCode,
    took: Duration,
) {
    let mut line = json!({
        "time": format!("{:.3}", Timestamp::now()), "request_id": asked.id.to_str().ok(), "trace_id": asked.trace_id,
        "client_ip": asked.client, "method": asked.method.as_str(), "host": asked.host, "path": asked.path,
        "status": status.as_u16(), "duration_ms": took.as_micros() as f64 / 1000.0,
    });
    if let (Some(fields), serde_json::Value::Object(more)) = (line.as_object_mut(), json!(decided))
    {
        fields.extend(more);
    }
    if let Some(output) = OUTPUT.get() {
        let _ = output.clone().write_all(format!("{line}\n").as_bytes());
    }
}

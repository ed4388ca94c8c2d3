//! Writes the access log: one line of JSON for each request, on standard output.

use std::io::Write;
use std::net::IpAddr;
use std::sync::OnceLock;
use std::time::Duration;

use http::{HeaderValue, Method, StatusCode};
use jiff::Timestamp;
use serde_json::json;
use tracing_appender::non_blocking::{NonBlocking, NonBlockingBuilder, WorkerGuard};

use super::decision_record::DecisionRecord;

/// The most lines buffered for a slow reader. Further lines are dropped, so that no request waits.
const MAX_BUFFERED_LINES: usize = 4096;

static OUTPUT: OnceLock<NonBlocking> = OnceLock::new();

/// What the access log says of a request.
pub(super) struct RequestDetails {
    pub id: HeaderValue,
    pub client: IpAddr,
    pub method: Method,
    pub host: Option<String>,
    /// The path without the query string, which may hold secrets.
    pub path: String,
    /// The trace id of a W3C `traceparent` header, if the request had a well-formed id there.
    pub trace_id: Option<String>,
}

/// Starts the thread that writes the log. Dropping the returned guard flushes the buffered lines.
pub fn start() -> WorkerGuard {
    let (output, guard) = NonBlockingBuilder::default()
        .buffered_lines_limit(MAX_BUFFERED_LINES)
        .finish(std::io::stdout());
    OUTPUT.get_or_init(|| output);
    guard
}

pub(super) fn dropped_lines() -> usize {
    OUTPUT
        .get()
        .map_or(0, |output| output.error_counter().dropped_lines())
}

/// Queues one line, or does nothing if `start` was not called. `decision` is what the access rules
/// said of the request, if they were asked, and its fields are added to the line.
pub(super) fn write(
    details: &RequestDetails,
    decision: Option<&DecisionRecord>,
    status: StatusCode,
    duration: Duration,
) {
    let mut line = json!({
        "time": format!("{:.3}", Timestamp::now()), "request_id": details.id.to_str().ok(), "trace_id": details.trace_id,
        "client_ip": details.client, "method": details.method.as_str(), "host": details.host, "path": details.path,
        "status": status.as_u16(), "duration_ms": duration.as_micros() as f64 / 1000.0,
    });
    if let (Some(fields), serde_json::Value::Object(more)) = (line.as_object_mut(), json!(decision))
    {
        fields.extend(more);
    }
    if let Some(output) = OUTPUT.get() {
        let _ = output.clone().write_all(format!("{line}\n").as_bytes());
    }
}

//! The server's log, metrics and access log.

pub mod access_log;
pub mod logging;
pub mod metrics;

use std::net::IpAddr;
use std::sync::{Arc, Mutex, MutexGuard, PoisonError};
use std::time::Instant;

use http::{HeaderName, HeaderValue, Method, Request, Response};

use crate::base::secret::random_id;
use metrics::METRICS;

const REQUEST_ID: HeaderName = HeaderName::from_static("x-request-id");
const LONGEST_ID: usize = 128;

/// The decision on a request, as it is logged and counted. All fields but `user` and `email` come
/// from the configuration or from doorward itself, so they are safe as metric labels.
#[derive(Default, serde::Serialize)]
pub struct DecisionRecord {
    pub route: String,
    pub outcome: &'static str,
    pub policy: Option<String>,
    pub rule: Option<String>,
    pub user: Option<String>,
    pub email: Option<String>,
}

/// A request extension in which the decision is recorded, for the metrics and the access log.
#[derive(Clone, Default)]
pub struct DecisionRecorder(Arc<Mutex<Option<DecisionRecord>>>);

impl DecisionRecorder {
    /// Keeps the first decision about a request, and ignores any later one.
    pub fn record(&self, record: DecisionRecord) {
        self.slot().get_or_insert(record);
    }

    /// Changes the outcome, for a request that the rules approved and something else then refused.
    pub fn overrule(&self, outcome: &'static str) {
        if let Some(record) = self.slot().as_mut() {
            record.outcome = outcome;
            record.policy = None;
            record.rule = None;
        }
    }

    fn slot(&self) -> MutexGuard<'_, Option<DecisionRecord>> {
        self.0.lock().unwrap_or_else(PoisonError::into_inner)
    }
}

/// Times one request, and holds what is needed to count and log it.
pub struct Observation {
    began: Instant,
    recorder: DecisionRecorder,
    /// The request's details for the access log, or `None` while that log is off.
    asked: Option<Asked>,
}

struct Asked {
    id: HeaderValue,
    client: IpAddr,
    method: Method,
    host: Option<String>,
    /// The path without the query string, which may hold secrets.
    path: String,
    trace_id: Option<String>,
}

impl Observation {
    /// Starts observing a request, and gives it an `x-request-id` if it is logged. An incoming id
    /// is kept only if it comes from a trusted proxy.
    pub fn begin<B>(
        request: &mut Request<B>,
        is_logged: bool,
        client: IpAddr,
        is_from_proxy: bool,
    ) -> Self {
        let recorder = DecisionRecorder::default();
        request.extensions_mut().insert(recorder.clone());
        let asked = is_logged.then(|| {
            let is_plain = |id: &&HeaderValue| {
                (1..=LONGEST_ID).contains(&id.len())
                    && id.as_bytes().iter().all(u8::is_ascii_graphic)
            };
            let given = request
                .headers()
                .get(REQUEST_ID)
                .filter(|_| is_from_proxy)
                .filter(is_plain)
                .cloned();
            let id = given
                .or_else(|| (random_id() + &random_id()).try_into().ok())
                .unwrap_or(HeaderValue::from_static("-"));
            request.headers_mut().insert(REQUEST_ID, id.clone());
            let header = |name| request.headers().get(name)?.to_str().ok();
            let trace_id = header("traceparent").and_then(|parent| parent.split('-').nth(1));
            Asked {
                id,
                client,
                method: request.method().clone(),
                host: request
                    .uri()
                    .host()
                    .or(header("host"))
                    .map(|host| format!("{host:.255}")),
                path: format!("{:.2000}", request.uri().path()),
                trace_id: trace_id
                    .filter(|id| id.len() == 32 && id.bytes().all(|byte| byte.is_ascii_hexdigit()))
                    .map(String::from),
            }
        });
        Self {
            began: Instant::now(),
            recorder,
            asked,
        }
    }

    /// Counts and logs the request. Call it when the response's headers are ready.
    pub fn end<B>(self, response: &mut Response<B>, is_counted: bool) {
        let took = self.began.elapsed();
        let record = self.recorder.slot().take();
        let decided = record.as_ref();
        if is_counted {
            METRICS.count_request(decided, response.status(), took);
        }
        if let Some(asked) = self.asked {
            access_log::write(&asked, decided, response.status(), took);
            response.headers_mut().insert(REQUEST_ID, asked.id);
        }
    }
}

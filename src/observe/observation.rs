//! Follows one request from its arrival to its response, for the metrics and the access log.

use std::net::IpAddr;
use std::time::Instant;

use http::{HeaderName, HeaderValue, Request, Response};

use super::access_log::{self, RequestDetails};
use super::decision_record::DecisionRecorder;
use super::metrics::METRICS;
use crate::base::secret::random_id;

const REQUEST_ID: HeaderName = HeaderName::from_static("x-request-id");
const MAX_REQUEST_ID_BYTES: usize = 128;

/// Times one request, and holds what is needed to count and log it.
pub struct Observation {
    began: Instant,
    /// The request carries a clone of this, in which the access decision is left for `end` to read.
    recorder: DecisionRecorder,
    /// The request's details for the access log, or `None` while that log is off.
    details: Option<RequestDetails>,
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
        let details = is_logged.then(|| {
            let is_plain = |id: &&HeaderValue| {
                (1..=MAX_REQUEST_ID_BYTES).contains(&id.len())
                    && id.as_bytes().iter().all(u8::is_ascii_graphic)
            };
            let given = request
                .headers()
                .get(REQUEST_ID)
                .filter(|_| is_from_proxy)
                .filter(is_plain)
                .cloned();
            // One random id has 60 bits, so two make 120.
            let id = given
                .or_else(|| (random_id() + &random_id()).try_into().ok())
                .unwrap_or(HeaderValue::from_static("-"));
            request.headers_mut().insert(REQUEST_ID, id.clone());
            let header = |name| request.headers().get(name)?.to_str().ok();
            // A W3C `traceparent` is `version-traceid-parentid-flags`, with a trace id of 32 hex
            // digits.
            let trace_id = header("traceparent").and_then(|parent| parent.split('-').nth(1));
            // The host and the path are not validated yet, so they are cut short to bound the line.
            RequestDetails {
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
            details,
        }
    }

    /// Counts and logs the request. Call it when the response's headers are ready. `is_counted`
    /// says whether metrics are on. A logged request's id is added to the response.
    pub fn end<B>(self, response: &mut Response<B>, is_counted: bool) {
        let duration = self.began.elapsed();
        let record = self.recorder.take();
        let decision = record.as_ref();
        if is_counted {
            METRICS.count_request(decision, response.status(), duration);
        }
        if let Some(details) = self.details {
            access_log::write(&details, decision, response.status(), duration);
            response.headers_mut().insert(REQUEST_ID, details.id);
        }
    }
}

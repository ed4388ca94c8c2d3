//! A client for JSON APIs that retries failed calls and waits out rate limits.

use std::sync::Arc;
use std::time::Duration;

use http::header::{ACCEPT, AUTHORIZATION, CONTENT_TYPE, DATE, RETRY_AFTER};
use http::{HeaderMap, Method, Request, StatusCode};
use jiff::Timestamp;
use jiff::fmt::rfc2822::DateTimeParser;
use rustls::RootCertStore;
use serde_json::Value;
use tokio::time::Instant;
use url::Url;

use super::error::{FailedRequest, RemoteError};
use super::{RETRY_DELAYS, TIMEOUT};
use crate::base::secret::Secret;
use crate::config::Config;
use crate::net::http_client::{CallError, CallLimits, HttpClient};

const CALL_LIMITS: CallLimits = CallLimits {
    deadline: TIMEOUT,
    bytes: 32 << 20,
};
/// How often one call is repeated after hitting a rate limit. Other failures are counted apart.
const MAX_THROTTLES: u32 = 8;
/// A rate-limited call fails at once if the server asks for a longer wait than this.
const MAX_WAIT: Duration = Duration::from_mins(2);

pub struct ApiClient {
    http: HttpClient,
    base: Url,
    /// The whole value of the `Authorization` header, with its scheme.
    pub authorization: Option<Secret>,
    pub media_type: &'static str,
    /// No call is made before this instant, because of a rate limit or a pause before a retry.
    resume_at: Instant,
}

#[derive(Clone, Copy)]
pub struct RequestBody<'b> {
    pub media_type: &'b str,
    pub text: &'b str,
}

pub struct ApiResponse {
    pub status: StatusCode,
    pub headers: HeaderMap,
    /// The body, or null if it is not JSON.
    pub body: Value,
    /// The request's method and URL, for error messages.
    request: String,
}

impl ApiClient {
    pub fn new(
        base: &Url,
        ca: Option<&Arc<RootCertStore>>,
        config: &Config,
    ) -> Result<Self, RemoteError> {
        Ok(Self {
            http: HttpClient::new(ca, &config.server.outbound_proxy)?,
            base: base.clone(),
            authorization: None,
            media_type: "application/json",
            resume_at: Instant::now(),
        })
    }

    pub fn authorized(self, scheme: &str, token: &Secret) -> Self {
        Self {
            authorization: Some(Secret::new(format!("{scheme} {}", token.expose()))),
            ..self
        }
    }

    /// Appends `segments`, percent-encoded, to the base URL.
    pub fn url(&self, segments: &[&str], query: &[(&str, &str)]) -> Url {
        let mut url = self.base.clone();
        if let Ok(mut path) = url.path_segments_mut() {
            path.pop_if_empty().extend(segments);
        }
        if !query.is_empty() {
            url.query_pairs_mut().extend_pairs(query);
        }
        url
    }

    /// Unlike `call`, this fails on a status other than success.
    pub async fn get(&mut self, url: &Url) -> Result<ApiResponse, RemoteError> {
        self.call(Method::GET, url, None).await?.error_for_status()
    }

    /// Returns the response whatever its status. The call may be retried, so it must be safe to
    /// repeat.
    pub async fn call(
        &mut self,
        method: Method,
        url: &Url,
        body: Option<&Value>,
    ) -> Result<ApiResponse, RemoteError> {
        let text = body.map(Value::to_string).unwrap_or_default();
        let body = RequestBody {
            media_type: self.media_type,
            text: &text,
        };
        self.send(method, url, body).await
    }

    /// Like `call`, for a body of any media type. When the retries are used up, it returns the last
    /// response or error.
    pub async fn send(
        &mut self,
        method: Method,
        url: &Url,
        body: RequestBody<'_>,
    ) -> Result<ApiResponse, RemoteError> {
        let mut delays = RETRY_DELAYS.iter();
        let mut throttles = 0;
        loop {
            tokio::time::sleep_until(self.resume_at).await;
            let result = self.attempt(&method, url, body).await;
            let wait = match &result {
                Ok(response) if response.is_throttled() => {
                    throttles += 1;
                    let wait = response
                        .requested_wait()
                        .unwrap_or(Duration::from_millis(250 << throttles));
                    (throttles <= MAX_THROTTLES && wait <= MAX_WAIT).then_some(wait)
                }
                Ok(response)
                    if !response.status.is_server_error()
                        || response.status == StatusCode::NOT_IMPLEMENTED =>
                {
                    // Okta says when a call has used up the quota, so the next one waits for the
                    // reset.
                    let is_exhausted = response.header("x-rate-limit-remaining") == Some("0");
                    self.resume_at = Instant::now()
                        + response
                            .requested_wait()
                            .filter(|_| is_exhausted)
                            .unwrap_or_default()
                            .min(MAX_WAIT);
                    None
                }
                Ok(_) | Err(CallError::Unavailable(_)) => delays.next().copied(),
                Err(_) => None,
            };
            match wait {
                Some(wait) => self.resume_at = Instant::now() + wait,
                None => return Ok(result?),
            }
        }
    }

    async fn attempt(
        &self,
        method: &Method,
        url: &Url,
        body: RequestBody<'_>,
    ) -> Result<ApiResponse, CallError> {
        let mut request = Request::builder()
            .method(method)
            .uri(url.as_str())
            .header(ACCEPT, self.media_type);
        if let Some(authorization) = &self.authorization {
            request = request.header(AUTHORIZATION, authorization.expose());
        }
        request = request.header(CONTENT_TYPE, body.media_type);
        // A server may answer 411 to a PUT that states no length.
        if body.text.is_empty() && *method == Method::PUT {
            request = request.header(http::header::CONTENT_LENGTH, 0);
        }
        let request = request
            .body(body.text.into())
            .map_err(|error| CallError::InvalidUrl {
                url: url.to_string(),
                library_message: error.to_string(),
            })?;
        let (head, body) = self.http.exchange(request, CALL_LIMITS).await?.into_parts();
        let body = serde_json::from_slice(&body).unwrap_or_default();
        Ok(ApiResponse {
            status: head.status,
            headers: head.headers,
            body,
            request: format!("{method} {url}"),
        })
    }
}

impl ApiResponse {
    pub fn error_for_status(self) -> Result<Self, RemoteError> {
        if self.status.is_success() {
            return Ok(self);
        }
        // Each API has its own place for the error message.
        let detail = [
            "/detail",
            "/errorSummary",
            "/error/message",
            "/error_description",
            "/Errors/description",
        ]
        .iter()
        .find_map(|place| self.body.pointer(place)?.as_str());
        let failed = FailedRequest {
            request: self.request.clone(),
            status: self.status,
            detail: detail.map(String::from),
        };
        Err(match self.status {
            _ if self.is_throttled() => RemoteError::RateLimited(failed),
            StatusCode::UNAUTHORIZED | StatusCode::FORBIDDEN => RemoteError::Unauthorized(failed),
            _ => RemoteError::Status(failed),
        })
    }

    /// Returns the error for a response whose body does not hold `expected`.
    pub fn missing_error(&self, expected: &'static str) -> RemoteError {
        RemoteError::UnexpectedBody {
            request: self.request.clone(),
            expected,
        }
    }

    fn header(&self, name: &str) -> Option<&str> {
        self.headers.get(name)?.to_str().ok()
    }

    /// Whether the call hit a rate limit. Google reports that with a 403.
    fn is_throttled(&self) -> bool {
        let reason = self
            .body
            .pointer("/error/errors/0/reason")
            .and_then(Value::as_str);
        self.status == StatusCode::TOO_MANY_REQUESTS
            || (self.status == StatusCode::FORBIDDEN
                && matches!(
                    reason,
                    Some("userRateLimitExceeded" | "rateLimitExceeded" | "quotaExceeded")
                ))
    }

    /// Returns how long the server asks us to wait. An absolute time is measured from the server's
    /// `Date` header, since its clock may differ from ours.
    fn requested_wait(&self) -> Option<Duration> {
        let date = |name| {
            DateTimeParser::new()
                .parse_timestamp(self.header(name)?)
                .ok()
        };
        let seconds =
            || Duration::try_from_secs_f64(self.header(RETRY_AFTER.as_str())?.parse().ok()?).ok();
        let reset =
            || Timestamp::from_second(self.header("x-rate-limit-reset")?.parse().ok()?).ok();
        let until = |end: Timestamp| {
            end.duration_since(date(DATE.as_str()).unwrap_or_else(Timestamp::now))
                .try_into()
                .unwrap_or_default()
        };
        let wait = seconds().or_else(|| date(RETRY_AFTER.as_str()).or_else(reset).map(until))?;
        Some(wait.max(Duration::from_millis(250)))
    }
}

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

use super::{DEADLINE, PAUSES};
use crate::base::quoting::quoted;
use crate::base::secret::Secret;
use crate::config::Config;
use crate::net::http_client::{Bounds, CallError, HttpClient};

const BOUNDS: Bounds = Bounds {
    deadline: DEADLINE,
    bytes: 32 << 20,
};
const MOST_THROTTLES: u32 = 8;
const LONGEST_WAIT: Duration = Duration::from_mins(2);

pub struct Remote {
    http: HttpClient,
    base: Url,
    pub authorization: Option<Secret>,
    pub media_type: &'static str,
    /// No call is made before this instant, because of a rate limit or a pause before a retry.
    resume_at: Instant,
}

pub struct Answer {
    pub status: StatusCode,
    pub headers: HeaderMap,
    /// The body, or null if it is not JSON.
    pub body: Value,
    /// The request's method and URL, for error messages.
    call: String,
}

impl Remote {
    pub fn new(
        base: &Url,
        ca: Option<&Arc<RootCertStore>>,
        config: &Config,
    ) -> Result<Self, String> {
        Ok(Self {
            http: HttpClient::new(ca, &config.server.outbound_proxy)
                .map_err(|error| error.to_string())?,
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

    pub async fn get(&mut self, url: &Url) -> Result<Answer, String> {
        self.call(Method::GET, url, None).await?.success()
    }

    /// Returns the answer whatever its status. The call may be retried, so it must be safe to
    /// repeat.
    pub async fn call(
        &mut self,
        method: Method,
        url: &Url,
        body: Option<&Value>,
    ) -> Result<Answer, String> {
        self.send(
            method,
            url,
            (
                self.media_type,
                &body.map(Value::to_string).unwrap_or_default(),
            ),
        )
        .await
    }

    pub async fn send(
        &mut self,
        method: Method,
        url: &Url,
        body: (&str, &str),
    ) -> Result<Answer, String> {
        let mut pauses = PAUSES.iter();
        let mut throttles = 0;
        loop {
            tokio::time::sleep_until(self.resume_at).await;
            let result = self.attempt(&method, url, body).await;
            let wait = match &result {
                Ok(answer) if answer.is_throttled() => {
                    throttles += 1;
                    let wait = answer
                        .asked_wait()
                        .unwrap_or(Duration::from_millis(250 << throttles));
                    (throttles <= MOST_THROTTLES && wait <= LONGEST_WAIT).then_some(wait)
                }
                Ok(answer)
                    if !answer.status.is_server_error()
                        || answer.status == StatusCode::NOT_IMPLEMENTED =>
                {
                    let is_used_up = answer.header("x-rate-limit-remaining") == Some("0");
                    self.resume_at = Instant::now()
                        + answer
                            .asked_wait()
                            .filter(|_| is_used_up)
                            .unwrap_or_default()
                            .min(LONGEST_WAIT);
                    None
                }
                Ok(_) | Err(CallError::Unavailable(_)) => pauses.next().copied(),
                Err(_) => None,
            };
            match wait {
                Some(wait) => self.resume_at = Instant::now() + wait,
                None => return result.map_err(|error| error.to_string()),
            }
        }
    }

    async fn attempt(
        &self,
        method: &Method,
        url: &Url,
        (media_type, body): (&str, &str),
    ) -> Result<Answer, CallError> {
        let mut request = Request::builder()
            .method(method)
            .uri(url.as_str())
            .header(ACCEPT, self.media_type);
        if let Some(authorization) = &self.authorization {
            request = request.header(AUTHORIZATION, authorization.expose());
        }
        request = request.header(CONTENT_TYPE, media_type);
        if body.is_empty() && *method == Method::PUT {
            request = request.header(http::header::CONTENT_LENGTH, 0);
        }
        let request = request
            .body(body.into())
            .map_err(|error| CallError::Invalid(format!("{url} cannot be asked: {error}")))?;
        let (head, body) = self.http.exchange(request, BOUNDS).await?.into_parts();
        let body = serde_json::from_slice(&body).unwrap_or_default();
        Ok(Answer {
            status: head.status,
            headers: head.headers,
            body,
            call: format!("{method} {url}"),
        })
    }
}

impl Answer {
    pub fn success(self) -> Result<Self, String> {
        if self.status.is_success() {
            return Ok(self);
        }
        let said = [
            "/detail",
            "/errorSummary",
            "/error/message",
            "/error_description",
            "/Errors/description",
        ]
        .iter()
        .find_map(|place| self.body.pointer(place)?.as_str());
        let cure = match self.status {
            _ if self.is_throttled() => "; its rate limit is used up, so try again later",
            StatusCode::UNAUTHORIZED | StatusCode::FORBIDDEN => {
                "; check the credentials, and what they may do"
            }
            _ => "",
        };
        Err(format!(
            "{} answered {}{}{cure}",
            self.call,
            self.status,
            said.map(|said| format!(", {}", quoted(said)))
                .unwrap_or_default()
        ))
    }

    /// Returns the error message for an answer that lacks `what`.
    pub fn lacks(&self, what: &str) -> String {
        format!(
            "the answer to {} does not hold {what}; check `url`",
            self.call
        )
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
    fn asked_wait(&self) -> Option<Duration> {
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

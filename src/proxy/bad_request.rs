//! The reasons for which a request is refused before any rule is evaluated.
//!
//! The rules are the access rules, which say who may reach an app. A variant's number or duration
//! is the configured limit that was exceeded.

use std::time::Duration;

use http::StatusCode;

use super::path::{MAX_INTERPRETATIONS, MAX_TOTAL_SEGMENTS};
use crate::authz::MAX_METHOD_OVERRIDES;

/// The limit on a request's path and query. A sign-in carries the URL in a query parameter, where
/// escaping can triple its length.
pub const MAX_TARGET_BYTES: usize = 16 << 10;

/// A reason to refuse a request. The messages are fixed text, and are shown to the client.
#[derive(Clone, Copy, Debug, PartialEq, Eq, thiserror::Error)]
pub enum BadRequest {
    #[error("The request must name exactly one valid host.")]
    Host,
    #[error("Standard methods are written in capitals, and CONNECT is not supported.")]
    Method,
    #[error(
        "The request names more than {MAX_METHOD_OVERRIDES} other methods, in `_method` and method-override headers."
    )]
    Overrides,
    #[error(
        "A service worker from here could read this host's sign-ins. To allow it, set the route's `service_worker`."
    )]
    ServiceWorker,
    #[error("The request's target must be a path, with no fragment and no escaped NUL.")]
    Target,
    #[error(
        "The path can be interpreted in too many ways: the limit is {MAX_INTERPRETATIONS}, \
         with {MAX_TOTAL_SEGMENTS} segments in all. Remove its needless escapes."
    )]
    /// Each way in which an app might read the path has to be checked, and there are too many.
    Ambiguous,
    #[error("The only transfer coding supported is chunked.")]
    Coding,
    #[error("The request's body broke off, or is not framed as its headers say.")]
    Body,
    #[error("The address is longer than the limit of {MAX_TARGET_BYTES} bytes.")]
    TooLong,
    #[error("No app is set up at this address.")]
    NoRoute,
    #[error(
        "The server has {0} connections open, the limit set by `[limits] connections`. Try again in a moment."
    )]
    Connections(usize),
    #[error(
        "Your address has {0} connections open, the limit set by `[limits] connections_per_address`."
    )]
    ConnectionsPerAddress(usize),
    #[error(
        "The request's headers are over {0} bytes, the limit set by `[limits] header_bytes`, or are more than 100 fields. Clearing this site's cookies may help."
    )]
    Headers(usize),
    #[error(
        "The request's headers did not arrive within {0:?}, the limit set by `[limits] header_timeout`."
    )]
    SlowHeaders(Duration),
    #[error("The request's body paused for {0:?}, the limit set by `[limits] body_timeout`.")]
    SlowBody(Duration),
}

impl BadRequest {
    pub fn status(self) -> StatusCode {
        self.status_and_title().0
    }

    /// Returns the status code and the title of the error page.
    pub fn status_and_title(self) -> (StatusCode, &'static str) {
        match self {
            Self::Host
            | Self::Method
            | Self::Overrides
            | Self::Target
            | Self::Ambiguous
            | Self::Coding
            | Self::Body => (StatusCode::BAD_REQUEST, "Bad request"),
            Self::ServiceWorker => (StatusCode::FORBIDDEN, "Request refused"),
            Self::TooLong => (StatusCode::URI_TOO_LONG, "Address too long"),
            Self::NoRoute => (StatusCode::NOT_FOUND, "Nothing here"),
            Self::Connections(_) => (StatusCode::SERVICE_UNAVAILABLE, "Too busy"),
            Self::ConnectionsPerAddress(_) => {
                (StatusCode::TOO_MANY_REQUESTS, "Too many connections")
            }
            Self::Headers(_) => (
                StatusCode::REQUEST_HEADER_FIELDS_TOO_LARGE,
                "Headers too large",
            ),
            Self::SlowHeaders(_) | Self::SlowBody(_) => (StatusCode::REQUEST_TIMEOUT, "Too slow"),
        }
    }
}

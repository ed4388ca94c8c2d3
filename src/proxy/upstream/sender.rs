//! Sends a request on an HTTP/1.1 or HTTP/2 connection to an app.
//!
//! An app is the upstream application behind a route.

use std::sync::Arc;
use std::sync::atomic::Ordering::Relaxed;
use std::sync::atomic::{AtomicBool, AtomicUsize};

use http::header::{CONNECTION, CONTENT_LENGTH, HOST, TE, TRANSFER_ENCODING};
use http::uri::Scheme;
use http::{HeaderValue, Request, Response, Uri, Version};
use hyper::body::{Body, Incoming};
use hyper::client::conn::{TrySendError, http1, http2};

use super::{MAX_HEAD_BYTES, UpstreamError};
use crate::proxy::bodies::ClientBody;

pub enum Sender {
    Http1(http1::SendRequest<ClientBody>),
    /// This variant is boxed, so that the enum stays small for the more common HTTP/1.1.
    Http2(Box<Stream>),
}

/// A handle to an HTTP/2 connection. Each clone counts as one of its streams.
#[derive(Clone)]
pub struct Stream {
    pub sender: http2::SendRequest<ClientBody>,
    pub shared: Arc<Shared>,
    /// How many concurrent streams the connection may carry.
    pub max_streams: Arc<AtomicUsize>,
}

/// What all handles to one HTTP/2 connection share. Its reference count is the count of streams.
pub struct Shared {
    pub scheme: Scheme,
    /// This is set once a request has failed on the connection, so that no new one starts on it.
    pub is_retired: AtomicBool,
}

impl Stream {
    /// Returns the number of streams in use, not counting the clone that the pool keeps.
    pub fn streams_in_use(&self) -> usize {
        Arc::strong_count(&self.shared) - 1
    }

    pub fn is_open(&self) -> bool {
        !self.sender.is_closed() && !self.shared.is_retired.load(Relaxed)
    }
}

pub struct SendFailure {
    pub error: UpstreamError,
    /// The request, if it is safe to send again.
    pub request: Option<Box<Request<ClientBody>>>,
    /// Whether any of the request may have reached the app.
    pub was_sent: bool,
}

impl From<UpstreamError> for SendFailure {
    fn from(error: UpstreamError) -> Self {
        Self {
            error,
            request: None,
            was_sent: true,
        }
    }
}

impl Sender {
    /// Sends the request and waits for the response's head. A failure hands the request back if
    /// none of it was sent. With `may_repeat` it also hands back a copy of one that was sent, if it
    /// is idempotent and has no body, unless the app answered with something unparsable.
    pub async fn send(
        &mut self,
        mut request: Request<ClientBody>,
        may_repeat: bool,
    ) -> Result<Response<Incoming>, SendFailure> {
        let spare =
            (may_repeat && request.method().is_idempotent() && request.body().is_end_stream())
                .then(|| Box::new(copy(&request)));
        let sent = match self {
            Self::Http1(sender) => {
                convert_to_http1(&mut request);
                sender.try_send_request(request).await
            }
            Self::Http2(stream) => {
                convert_to_http2(&mut request, &stream.shared.scheme);
                Box::pin(stream.sender.try_send_request(request)).await
            }
        };
        let response = sent.map_err(|mut failure: TrySendError<_>| {
            let unsent = failure.take_message().map(Box::new);
            let was_sent = unsent.is_none();
            let request = unsent.or(spare.filter(|_| !failure.error().is_parse()));
            let error = if failure.error().is_parse_too_large() {
                UpstreamError::LargeHead
            } else {
                failure.into_error().into()
            };
            SendFailure {
                error,
                request,
                was_sent,
            }
        })?;
        // The size is checked here because hyper limits only its buffer, and may overshoot that
        // limit.
        let size: usize = response
            .headers()
            .iter()
            // The 4 is for `: ` and CRLF.
            .map(|(name, value)| name.as_str().len() + value.len() + 4)
            .sum();
        if size > MAX_HEAD_BYTES {
            Err(UpstreamError::LargeHead.into())
        } else {
            Ok(response)
        }
    }
}

/// Copies a request that has no body. The version is set when the copy is sent.
fn copy(request: &Request<ClientBody>) -> Request<ClientBody> {
    let mut copy = Request::default();
    *copy.method_mut() = request.method().clone();
    *copy.uri_mut() = request.uri().clone();
    *copy.headers_mut() = request.headers().clone();
    copy
}

/// Puts a request in HTTP/1.1 form. This and `convert_to_http2` undo each other, because a request
/// that comes back unsent may be retried over either version.
fn convert_to_http1(request: &mut Request<ClientBody>) {
    if let Some(host) = request
        .uri()
        .authority()
        .and_then(|host| HeaderValue::try_from(host.as_str()).ok())
    {
        request.headers_mut().insert(HOST, host);
        *request.uri_mut() = request
            .uri()
            .path_and_query()
            .cloned()
            .map(Uri::from)
            .unwrap_or_default();
    }
    *request.version_mut() = Version::HTTP_11;
    // Chunked encoding is set explicitly, or hyper would drop a GET's body of unknown length.
    if !request.body().is_end_stream() && !request.headers().contains_key(CONTENT_LENGTH) {
        request
            .headers_mut()
            .insert(TRANSFER_ENCODING, HeaderValue::from_static("chunked"));
    }
    // A sender of `TE` must also name it in `Connection` (RFC 9110 10.1.4).
    if request.headers().contains_key(TE) {
        request
            .headers_mut()
            .entry(CONNECTION)
            .or_insert(HeaderValue::from_static("te"));
    }
}

fn convert_to_http2(request: &mut Request<ClientBody>, scheme: &Scheme) {
    if let Some(host) = request.headers_mut().remove(HOST) {
        let mut parts = request.uri().clone().into_parts();
        parts.scheme = Some(scheme.clone());
        parts.authority = host.as_bytes().try_into().ok();
        *request.uri_mut() = Uri::from_parts(parts).unwrap_or_default();
    }
    *request.version_mut() = Version::HTTP_2;
    request.headers_mut().remove(TRANSFER_ENCODING);
    request.headers_mut().remove(CONNECTION);
}

//! The request and response bodies of a forwarded request. Each is streamed until access ends or
//! its sender exceeds the read timeout.
//!
//! The request's body, the upload, goes from the client to the app, which is the upstream
//! application. Access ends when the user would no longer be let in, and a `Guard` watches for
//! that.

use std::pin::Pin;
use std::sync::{Arc, Mutex, PoisonError};
use std::task::{Context, Poll, ready};
use std::time::Duration;

use bytes::Bytes;
use http::{Request, Version};
use http_body_util::BodyExt;
use http_body_util::combinators::BoxBody;
use hyper::body::{Body, Frame, Incoming, SizeHint};
use tokio::runtime::Handle;
use tokio::time::{Instant, Sleep, sleep, sleep_until, timeout};

use super::activity::Uploading;
use super::guard::Guard;
use super::upstream::Lease;
use super::{BadRequest, BoxError, LINGER, Peer, headers};
use crate::config::Route;

/// Any body that can be forwarded, whichever transport it came by.
pub trait RequestBody: Body<Data = Bytes, Error: Into<BoxError>> + Send + Sync + 'static {}

impl<B: Body<Data = Bytes, Error: Into<BoxError>> + Send + Sync + 'static> RequestBody for B {}

type AnyBody = BoxBody<Bytes, BoxError>;

type FramePoll = Poll<Option<Result<Frame<Bytes>, BoxError>>>;

#[derive(Debug, thiserror::Error)]
#[error("no more of the body arrived within {0:?}")]
struct Stalled(Duration);

/// Fails a body when the wait for its next frame exceeds a limit.
struct ReadTimeout {
    limit: Duration,
    /// The timer runs only while the body is pending, so a slow reader does not count against it.
    wait: Option<Pin<Box<Sleep>>>,
}

impl ReadTimeout {
    fn of(limit: Option<Duration>) -> Option<Box<Self>> {
        limit.map(|limit| Box::new(Self { limit, wait: None }))
    }

    /// Passes on `next`, the result of polling the body, unless it has been pending for too long.
    fn poll(&mut self, context: &mut Context<'_>, next: FramePoll) -> FramePoll {
        if next.is_ready() {
            self.wait = None;
            return next;
        }
        ready!(
            self.wait
                .get_or_insert_with(|| Box::pin(sleep(self.limit)))
                .as_mut()
                .poll(context)
        );
        Poll::Ready(Some(Err(Stalled(self.limit).into())))
    }
}

/// Applies the access guard, the read timeout and trailer cleaning to a body in either direction.
struct BodyFilter {
    guard: Guard,
    read_timeout: Option<Box<ReadTimeout>>,
}

impl BodyFilter {
    fn poll(
        &mut self,
        body: &mut (impl Body<Data = Bytes, Error: Into<BoxError>> + Unpin),
        context: &mut Context<'_>,
        clean_trailers: impl FnOnce(&mut http::HeaderMap),
    ) -> FramePoll {
        let Self {
            guard,
            read_timeout,
        } = self;
        let polled = guard.poll(context, |context| {
            let next = Pin::new(body).poll_frame(context).map_err(Into::into);
            match read_timeout {
                Some(read_timeout) => read_timeout.poll(context, next),
                None => next,
            }
        });
        let mut next = ready!(polled)?;
        if let Some(trailers) = next
            .as_mut()
            .and_then(|frame| frame.as_mut().ok()?.trailers_mut())
        {
            clean_trailers(trailers);
        }
        Poll::Ready(next)
    }
}

#[derive(Clone, Copy)]
enum UploadState {
    /// Since this instant, the proxy has waited for the app to read more of the request or to
    /// respond.
    WaitingForApp(Instant),
    /// The proxy is waiting for the client to send more of the body.
    WaitingForClient,
    /// The upload failed. The cause is kept here because an HTTP/2 connection does not pass it on.
    Failed(BadRequest),
}

/// A shared view of an upload's state, for the code that waits for the response. It is empty if the
/// request has no body.
#[derive(Clone, Default)]
pub struct UploadProgress(Option<Arc<Mutex<UploadState>>>);

impl UploadProgress {
    fn set(&self, progress: UploadState) {
        if let Some(shared) = &self.0 {
            *shared.lock().unwrap_or_else(PoisonError::into_inner) = progress;
        }
    }

    fn get(&self) -> Option<UploadState> {
        self.0
            .as_ref()
            .map(|shared| *shared.lock().unwrap_or_else(PoisonError::into_inner))
    }

    /// Returns the reason why the client's body failed, if it did.
    pub fn failure(&self) -> Option<BadRequest> {
        if let UploadState::Failed(failure) = self.get()? {
            Some(failure)
        } else {
            None
        }
    }

    /// Completes once the app has kept the request waiting for `limit` at a stretch. Time spent
    /// waiting for the client does not count.
    pub async fn wait_for_timeout(self, limit: Duration) {
        let began = Instant::now();
        loop {
            match self.get().unwrap_or(UploadState::WaitingForApp(began)) {
                UploadState::WaitingForApp(since) if since.max(began) + limit <= Instant::now() => {
                    return;
                }
                UploadState::WaitingForApp(since) => sleep_until(since.max(began) + limit).await,
                UploadState::WaitingForClient | UploadState::Failed(_) => sleep(limit).await,
            }
        }
    }
}

struct Upload {
    /// This is `None` only while the upload is being dropped.
    body: Option<AnyBody>,
    is_http2: bool,
    filter: BodyFilter,
    route: Arc<Route>,
    progress: UploadProgress,
    _uploading: Uploading,
}

impl Drop for Upload {
    fn drop(&mut self) {
        if let Some(body) = self
            .body
            .take()
            .filter(|_| self.is_http2 && self.progress.failure().is_none())
        {
            discard(body);
        }
    }
}

/// Reads and discards the rest of a body in the background, for up to `LINGER`. Dropping an HTTP/2
/// body would reset its stream, and some clients then throw the response away.
fn discard(mut body: impl Body<Data = Bytes, Error: Send> + Unpin + Send + 'static) {
    if let Some(runtime) = Handle::try_current().ok().filter(|_| !body.is_end_stream()) {
        runtime.spawn(timeout(LINGER, async move {
            while let Some(Ok(_)) = body.frame().await {}
        }));
    }
}

/// Lets go of the body of a request that will not be forwarded.
pub fn without_body(request: Request<Incoming>) -> Request<()> {
    let is_http2 = request.version() == Version::HTTP_2;
    request.map(|body| {
        if is_http2 {
            discard(body)
        }
    })
}

/// The request body that is sent to the app. It is optional and boxed because most requests have
/// none. The default is the empty body.
#[derive(Default)]
pub struct ClientBody(Option<Box<Upload>>);

impl ClientBody {
    pub fn new(
        body: impl RequestBody,
        is_http2: bool,
        guard: Guard,
        route: &Arc<Route>,
        peer: &Arc<Peer>,
        read_timeout: Option<Duration>,
    ) -> Self {
        let filter = BodyFilter {
            guard,
            read_timeout: ReadTimeout::of(read_timeout),
        };
        let progress = UploadProgress(Some(Arc::new(Mutex::new(UploadState::WaitingForApp(
            Instant::now(),
        )))));
        Self(Some(Box::new(Upload {
            body: Some(body.map_err(Into::into).boxed()),
            is_http2,
            filter,
            route: Arc::clone(route),
            progress,
            _uploading: Uploading::begin(peer),
        })))
    }

    fn body(&self) -> Option<&AnyBody> {
        self.0.as_ref()?.body.as_ref()
    }

    pub fn progress(&self) -> UploadProgress {
        self.0
            .as_ref()
            .map(|upload| upload.progress.clone())
            .unwrap_or_default()
    }
}

impl Body for ClientBody {
    type Data = Bytes;
    type Error = BoxError;

    fn poll_frame(mut self: Pin<&mut Self>, context: &mut Context<'_>) -> FramePoll {
        let Some(Upload {
            body: Some(body),
            filter,
            route,
            progress,
            ..
        }) = self.0.as_deref_mut()
        else {
            return Poll::Ready(None);
        };
        let next = filter.poll(body, context, |trailers| {
            headers::clean_request_trailers(trailers, route)
        });
        progress.set(match &next {
            Poll::Pending => UploadState::WaitingForClient,
            Poll::Ready(Some(Err(error))) => UploadState::Failed(
                error
                    .downcast_ref()
                    .map_or(BadRequest::Body, |Stalled(pause)| {
                        BadRequest::SlowBody(*pause)
                    }),
            ),
            Poll::Ready(_) => UploadState::WaitingForApp(Instant::now()),
        });
        next
    }

    fn is_end_stream(&self) -> bool {
        self.body().is_none_or(Body::is_end_stream)
    }

    fn size_hint(&self) -> SizeHint {
        self.body().map_or(SizeHint::with_exact(0), Body::size_hint)
    }
}

/// The app's response body. Dropping it returns its connection to the pool.
pub struct AppBody {
    body: Incoming,
    filter: BodyFilter,
    _lease: Lease,
}

impl AppBody {
    /// `lease` keeps the connection to the app for this body. `read_timeout` limits each wait for a
    /// frame, and `None` sets no limit.
    pub fn new(body: Incoming, guard: Guard, lease: Lease, read_timeout: Option<Duration>) -> Self {
        Self {
            body,
            filter: BodyFilter {
                guard,
                read_timeout: ReadTimeout::of(read_timeout),
            },
            _lease: lease,
        }
    }
}

impl Body for AppBody {
    type Data = Bytes;
    type Error = BoxError;

    fn poll_frame(mut self: Pin<&mut Self>, context: &mut Context<'_>) -> FramePoll {
        let Self { body, filter, .. } = &mut *self;
        filter.poll(body, context, headers::clean_response)
    }

    fn is_end_stream(&self) -> bool {
        self.body.is_end_stream()
    }

    fn size_hint(&self) -> SizeHint {
        self.body.size_hint()
    }
}

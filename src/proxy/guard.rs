//! Stops a body or a tunnel when the access that it was opened with ends.
//!
//! Access ends when, for example, the user is blocked or their session expires. A `Permit` holds
//! the request's last decision, and can have it made again. While that happens the body is paused.
//! A tunnel is a proxied WebSocket.

use std::sync::{Arc, Mutex, MutexGuard, PoisonError};
use std::task::{Context, Poll, Waker, ready};
use std::time::Duration;

use hyper::body::Body;
use jiff::Timestamp;
use tokio::task::AbortHandle;

use super::cutoff::Cutoff;
use super::permit::{Permit, StreamState};
use crate::base::time::after;

/// A response of a known length up to this is short, and may be sent for `SHORT_RESPONSE_GRACE`
/// after its headers with no further check.
const SHORT_RESPONSE_BYTES: u64 = 64 << 10;
const SHORT_RESPONSE_GRACE: Duration = Duration::from_millis(500);

/// How long a body has to report the end of access before its task is aborted. It reports in time
/// unless its reader has stalled.
const CUT_OFF_AFTER: Duration = Duration::from_millis(100);

#[derive(Debug, thiserror::Error)]
#[error("access ended while the body was being sent")]
pub struct AccessEnded;

#[derive(Default)]
#[expect(
    clippy::large_enum_variant,
    reason = "the large one is the usual one, and a box would cost every request"
)]
pub enum Guard {
    /// There is nothing to guard, because the body is empty.
    #[default]
    None,
    /// The permit is checked at each poll from `checked_from` on. Most bodies are ready at once,
    /// and so never need a watcher task.
    Unwatched {
        permit: Permit,
        checked_from: Timestamp,
    },
    /// A task follows the permit, and the body only reads the state that it reports.
    Watched(Watcher),
}

impl Guard {
    /// Returns a guard that checks the permit from the first poll on.
    pub fn new(permit: Permit) -> Self {
        Self::Unwatched {
            permit,
            checked_from: Timestamp::MIN,
        }
    }

    /// Guards a response body whose access was valid at `now`. A short body gets a grace period
    /// after its headers, or access ending just then would leave the client with half a page. Any
    /// other body is watched from the start, because it is not polled while its client stalls.
    pub fn for_response(body: &impl Body, permit: Permit, now: Timestamp) -> Self {
        if body.is_end_stream() {
            Self::None
        } else if body
            .size_hint()
            .exact()
            .is_some_and(|length| length <= SHORT_RESPONSE_BYTES)
        {
            Self::Unwatched {
                permit,
                checked_from: after(now, SHORT_RESPONSE_GRACE),
            }
        } else {
            Self::Watched(Watcher::start(
                permit,
                Timestamp::MIN,
                StreamState::Open,
                Waker::noop(),
            ))
        }
    }

    /// Runs `step` if access is still valid. If `step` is pending, the task is also woken when
    /// access ends.
    pub fn poll<T>(
        &mut self,
        context: &mut Context<'_>,
        step: impl FnOnce(&mut Context<'_>) -> Poll<T>,
    ) -> Poll<Result<T, AccessEnded>> {
        if let Self::Unwatched {
            permit,
            checked_from,
        } = self
            && let now = Timestamp::now()
            && now >= *checked_from
            && !permit.is_valid(now)
        {
            self.watch(StreamState::Paused, context.waker());
        }
        if let Self::Watched(watcher) = self {
            ready!(watcher.poll(context.waker()))?;
        }
        let result = step(context);
        if result.is_pending() {
            self.watch(StreamState::Open, context.waker());
        }
        result.map(Ok)
    }

    /// Starts a watcher in `state`, unless there is one already or nothing to guard.
    fn watch(&mut self, state: StreamState, waker: &Waker) {
        *self = match std::mem::take(self) {
            Self::Unwatched {
                permit,
                checked_from,
            } => Self::Watched(Watcher::start(permit, checked_from, state, waker)),
            other => other,
        };
    }
}

/// Follows a permit in a separate task. A body is not polled while its client is slow, so a
/// decision made inside the poll could stall halfway and hold on to a store connection.
pub struct Watcher {
    signal: Arc<Signal>,
    task: AbortHandle,
}

struct Signal(Mutex<SignalState>);

struct SignalState {
    state: StreamState,
    /// This wakes the task that polls the body.
    waker: Waker,
}

impl Signal {
    fn lock(&self) -> MutexGuard<'_, SignalState> {
        self.0.lock().unwrap_or_else(PoisonError::into_inner)
    }
}

impl Watcher {
    /// The stream is in `state` until the first check, which is made no sooner than `from`. Call
    /// this in the task that serves the body, because that is the task which gets cut off.
    fn start(permit: Permit, from: Timestamp, state: StreamState, waker: &Waker) -> Self {
        let signal = Arc::new(Signal(Mutex::new(SignalState {
            state,
            waker: waker.clone(),
        })));
        let shared = Arc::clone(&signal);
        let report = move |new| {
            let SignalState { state, waker } = &mut *shared.lock();
            if std::mem::replace(state, new) != new {
                waker.wake_by_ref();
            }
        };
        let cutoff = Cutoff::of_this_task();
        let task = tokio::spawn(async move {
            if let Ok(wait) = Duration::try_from(Timestamp::now().duration_until(from)) {
                // The cap keeps a clock that was set back from lengthening the grace.
                tokio::time::sleep(wait.min(SHORT_RESPONSE_GRACE)).await;
            }
            permit.watch_access(report).await;
            tokio::time::sleep(CUT_OFF_AFTER).await;
            cutoff.cut();
        });
        Self {
            signal,
            task: task.abort_handle(),
        }
    }

    /// Is ready if data may pass or access has ended, and pending while the stream is paused.
    fn poll(&self, current: &Waker) -> Poll<Result<(), AccessEnded>> {
        let SignalState { state, waker } = &mut *self.signal.lock();
        waker.clone_from(current);
        match state {
            StreamState::Open => Poll::Ready(Ok(())),
            StreamState::Paused => Poll::Pending,
            StreamState::Ended => Poll::Ready(Err(AccessEnded)),
        }
    }
}

impl Drop for Watcher {
    fn drop(&mut self) {
        self.task.abort();
    }
}

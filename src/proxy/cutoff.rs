//! Aborts a response when access ends and its client has stopped reading.
//!
//! hyper polls a body only when the client has made room, so a stalled body never gets to report
//! that access has ended. The task that serves it is dropped instead. That task serves a whole
//! HTTP/1.1 connection, or one HTTP/2 stream.
//!
//! Access ends when the user who made the request would no longer be let in, as after a block.

use futures_util::future::{AbortHandle, Abortable, Aborted};

tokio::task_local! {
    static CURRENT: AbortHandle;
}

/// A handle with which another task can abort the one that serves a response.
pub struct Cutoff(Option<AbortHandle>);

impl Cutoff {
    /// Returns a handle that aborts the enclosing `with_cutoff` future. Outside one, the handle
    /// does nothing.
    pub fn of_this_task() -> Self {
        Self(CURRENT.try_with(AbortHandle::clone).ok())
    }

    pub fn cut(self) {
        self.0.iter().for_each(AbortHandle::abort);
    }
}

/// Runs `serving` until it ends or is cut off.
pub fn with_cutoff<F: Future>(serving: F) -> impl Future<Output = Result<F::Output, Aborted>> {
    let (handle, registration) = AbortHandle::new_pair();
    CURRENT.scope(handle, Abortable::new(serving, registration))
}

/// Runs each HTTP/2 stream in a task that can be cut off, which resets only that stream.
#[derive(Clone, Copy)]
pub struct StreamExecutor;

impl<F: Future<Output = ()> + Send + 'static> hyper::rt::Executor<F> for StreamExecutor {
    fn execute(&self, stream: F) {
        tokio::spawn(with_cutoff(stream));
    }
}

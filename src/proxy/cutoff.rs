//! Cuts off an answer whose client has stopped reading.
//!
//! hyper asks a body for more only when the client has made room, so such a body never gets to report that access
//! has ended. The task that serves it is dropped instead: an HTTP/1.1 connection's, or one HTTP/2 stream's.

use futures_util::future::{AbortHandle, Abortable, Aborted};

tokio::task_local! {
    static CURRENT: AbortHandle;
}

pub struct Cutoff(Option<AbortHandle>);

impl Cutoff {
    /// For the answers that the present task serves.
    pub fn of_this_task() -> Self {
        Self(CURRENT.try_with(AbortHandle::clone).ok())
    }

    pub fn cut(self) {
        self.0.iter().for_each(AbortHandle::abort);
    }
}

/// Runs `serving` until it ends or is cut off.
pub fn unless_cut<F: Future>(serving: F) -> impl Future<Output = Result<F::Output, Aborted>> {
    let (handle, registration) = AbortHandle::new_pair();
    CURRENT.scope(handle, Abortable::new(serving, registration))
}

/// Gives each HTTP/2 stream a task that can be cut off, which resets that stream alone.
#[derive(Clone, Copy)]
pub struct StreamExecutor;

impl<F: Future<Output = ()> + Send + 'static> hyper::rt::Executor<F> for StreamExecutor {
    fn execute(&self, stream: F) {
        tokio::spawn(unless_cut(stream));
    }
}

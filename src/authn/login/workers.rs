//! Keeps XML and private-key work off the threads that proxy requests.

use std::sync::LazyLock;

use tokio::sync::Semaphore;

use super::{LoginCause, LoginError};

/// Limits the work to half of the cores, because unauthenticated clients can trigger it.
static WORKERS: LazyLock<Semaphore> = LazyLock::new(|| {
    Semaphore::new(std::thread::available_parallelism().map_or(1, |cores| cores.get().div_ceil(2)))
});

/// Runs `work` on a blocking thread, once a worker is free.
pub async fn run_on_worker<T: Send + 'static>(
    work: impl FnOnce() -> Result<T, LoginError> + Send + 'static,
) -> Result<T, LoginError> {
    // Acquiring fails only on a closed semaphore, and this one is never closed.
    let permit = WORKERS.acquire().await;
    // The permit moves into the task, which keeps running if the client disconnects.
    let done = tokio::task::spawn_blocking(move || {
        let _permit = permit;
        work()
    })
    .await;
    done.unwrap_or_else(|_| Err(LoginError::invalid(LoginCause::WorkerPanicked)))
}

//! Runs blocking work on tokio's blocking pool. Work that grows with the rules, the users or the
//! directory belongs there, because it would stall the other requests on its thread.

use tokio::task::JoinError;

/// Returns the result of `work`. If it panics, the `JoinError` is converted to an `E`.
pub async fn run_blocking<T, E>(
    work: impl FnOnce() -> Result<T, E> + Send + 'static,
) -> Result<T, E>
where
    T: Send + 'static,
    E: From<JoinError> + Send + 'static,
{
    tokio::task::spawn_blocking(work).await?
}

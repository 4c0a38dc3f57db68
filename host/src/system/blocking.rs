//! File system and database calls, kept off the threads that answer requests.

use futures_util::{StreamExt, stream};
use tokio::task::{JoinError, spawn_blocking};

/// Runs `work` on a thread that may block.
pub(crate) async fn run<T: Send + 'static>(work: impl FnOnce() -> T + Send + 'static) -> T {
    joined(spawn_blocking(work).await).await
}

/// Runs `work` to its end even if the caller stops waiting, for steps that must not be left half done.
pub(crate) async fn uninterrupted<T: Send + 'static>(
    work: impl Future<Output = T> + Send + 'static,
) -> T {
    joined(tokio::spawn(work).await).await
}

/// Awaits `calls` two for each core at a time, which keeps every core busy when they wait on [`run`].
/// The results are in order of completion.
pub(crate) async fn concurrently<F: Future>(calls: Vec<F>) -> Vec<F::Output> {
    let cores = std::thread::available_parallelism().map_or(1, usize::from);
    stream::iter(calls).buffer_unordered(2 * cores).collect().await
}

/// Returns a task's result, or resumes its panic in the caller.
async fn joined<T>(outcome: Result<T, JoinError>) -> T {
    match outcome.map_err(JoinError::try_into_panic) {
        Ok(value) => value,
        Err(Ok(panic)) => std::panic::resume_unwind(panic),
        // The runtime is shutting down, and is about to drop the caller too.
        Err(Err(_)) => std::future::pending().await,
    }
}

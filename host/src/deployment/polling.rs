//! Wraps a guest's future, to time it and to limit it.

use std::future::poll_fn;
use std::pin::Pin;
use std::task::Poll;
use std::time::{Duration, Instant};

use crate::guest::sandbox::HandlerQuota;
use crate::http::failure::Failure;

/// Notes in `quota` how long `work` computes between `start` and its first wait. For a handler of an app,
/// it also adds up all the time that `work` computes.
pub(super) fn metered<T>(
    quota: &HandlerQuota,
    mut start: Option<Instant>,
    mut work: impl Future<Output = T> + Unpin,
) -> impl Future<Output = T> + Unpin {
    poll_fn(move |cx| {
        let is_first = start.is_some();
        let since = start.take().or_else(|| quota.cpu.as_ref().map(|_| Instant::now()));
        let outcome = Pin::new(&mut work).poll(cx);
        if let Some(computed) = since.map(|since| since.elapsed()) {
            if is_first {
                quota.note_cost(computed);
            }
            if let Some(cpu) = &quota.cpu {
                cpu.add(computed);
            }
        }
        outcome
    })
}

/// Fails with 504 if `work` is not done by `timeout` after `start`.
///
/// `work` is taken pinned, since a future that is passed by value is stored twice and copied.
pub(super) async fn within<T>(
    timeout: Duration,
    start: Instant,
    mut work: impl Future<Output = Result<T, Failure>> + Unpin,
) -> Result<T, Failure> {
    // Most calls end without ever waiting or yielding, and those need no timer.
    if let Poll::Ready(outcome) = poll_fn(|cx| Poll::Ready(Pin::new(&mut work).poll(cx))).await {
        return outcome;
    }
    let waiting = Box::pin(tokio::time::timeout(timeout.saturating_sub(start.elapsed()), work));
    waiting.await.unwrap_or_else(|_| Err(Failure::too_slow(timeout)))
}

//! Holds requests back while a schema changes under them.

use std::pin::pin;
use std::sync::Arc;
use std::sync::atomic::AtomicUsize;
use std::sync::atomic::Ordering::SeqCst;
use std::time::Duration;

use tokio::sync::Notify;
use tokio::time::timeout;

use crate::http::failure::Failure;

/// How long a request is held, and how long a change waits for the requests that were not.
const MAX_WAIT: Duration = Duration::from_secs(60);

/// What each request to a handler or an app passes first. It is open unless a [`Hold`] on it exists.
#[derive(Default)]
pub(crate) struct Barrier {
    /// How many requests have passed, and have no response yet.
    inside: AtomicUsize,
    holds: AtomicUsize,
    opened: Notify,
    emptied: Notify,
}

/// Counts one request as inside until it is dropped.
pub(crate) struct Inside<'a>(&'a Barrier);

/// Keeps a barrier closed until it is dropped.
pub(crate) struct Hold(Arc<Barrier>);

impl Barrier {
    pub(crate) fn try_enter(&self) -> Option<Inside<'_>> {
        // The request is counted first, so that a hold either sees it or is seen by it.
        let inside = self.enter_regardless();
        (!self.is_held()).then_some(inside)
    }

    pub(super) fn enter_regardless(&self) -> Inside<'_> {
        self.inside.fetch_add(1, SeqCst);
        Inside(self)
    }

    pub(super) fn is_held(&self) -> bool {
        self.holds.load(SeqCst) > 0
    }

    /// Waits for the barrier to open.
    pub(crate) async fn enter(&self) -> Result<Inside<'_>, Failure> {
        let entering = wait_for(&self.opened, || self.try_enter());
        let too_long = |_| Failure::unavailable("the request was held too long for a migration");
        timeout(MAX_WAIT, entering).await.map_err(too_long)
    }

    pub(crate) fn hold(self: &Arc<Self>) -> Hold {
        self.holds.fetch_add(1, SeqCst);
        Hold(Arc::clone(self))
    }

    /// Waits until no request is inside, or for `patience` if that is sooner. The barrier must be held.
    pub(crate) async fn emptied(&self, patience: Duration) {
        let emptying = wait_for(&self.emptied, || (self.inside.load(SeqCst) == 0).then_some(()));
        if timeout(patience.min(MAX_WAIT), emptying).await.is_err() {
            tracing::warn!("the schema changes under requests that have outlasted their `timeout`");
        }
    }
}

/// Tries `attempt` now and after each notification, until it gives a value.
async fn wait_for<T>(signal: &Notify, mut attempt: impl FnMut() -> Option<T>) -> T {
    loop {
        let mut notified = pin!(signal.notified());
        notified.as_mut().enable();
        if let Some(value) = attempt() {
            return value;
        }
        notified.await;
    }
}

impl Drop for Inside<'_> {
    fn drop(&mut self) {
        if self.0.inside.fetch_sub(1, SeqCst) == 1 && self.0.is_held() {
            self.0.emptied.notify_waiters();
        }
    }
}

impl Drop for Hold {
    fn drop(&mut self) {
        self.0.holds.fetch_sub(1, SeqCst);
        self.0.opened.notify_waiters();
    }
}

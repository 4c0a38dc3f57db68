//! One handler's share of the host's CPU time and memory, which all its instances draw on.

use std::fmt;
use std::sync::Arc;
use std::sync::atomic::AtomicU8;
use std::sync::atomic::Ordering::Relaxed;
use std::time::Duration;

use tokio::runtime::Handle;
use tokio::sync::Semaphore;

use crate::limits::budget::{Account, Budget};
use crate::limits::compute::ComputeQueue;
use crate::limits::cpu::CpuTime;

/// A call that computes for this long before it first waits is a costly one.
const COSTLY: Duration = Duration::from_millis(1);

/// How many cheap calls in a row it takes for a handler to count as cheap again.
const CHEAP_CALLS_TO_RESET: u8 = 8;

/// A handler's memory account, and the state that schedules its guests fairly against other handlers'.
pub(crate) struct HandlerQuota {
    pub(crate) account: Arc<Account>,
    /// For a handler of an app, where the app's CPU time is added up.
    pub(crate) cpu: Option<Arc<CpuTime>>,
    pub(crate) computing: ComputeQueue,
    /// Has one permit for each of the runtime's worker threads.
    turns: Semaphore,
    /// How many more cheap calls it takes for the handler to count as cheap. Zero means that it is
    /// cheap.
    costliness: AtomicU8,
}

impl HandlerQuota {
    pub(crate) fn new(account: Arc<Account>, cpu: Option<Arc<CpuTime>>) -> Arc<Self> {
        let workers = Handle::try_current().map_or(1, |runtime| runtime.metrics().num_workers());
        Arc::new(Self {
            account,
            cpu,
            computing: ComputeQueue::new(workers),
            turns: Semaphore::new(workers),
            costliness: 0.into(),
        })
    }

    /// Makes a separate quota within the same host or app.
    pub(super) fn sibling(&self) -> Arc<Self> {
        Self::new(self.account.sibling(), self.cpu.clone())
    }

    /// Yields, in such a way that only one of this handler's guests computes in each pass that a worker
    /// makes over its tasks.
    ///
    /// Tokio is fair among tasks. Without this, a handler with 200 busy guests would have 200 turns
    /// for each one of another handler's, or of a socket's.
    pub(crate) async fn take_turn(&self) {
        let _permit = self.turns.acquire().await;
        tokio::task::yield_now().await;
    }

    /// Whether the handler's calls should take a turn before they start, as well as when they run long.
    pub(crate) fn is_costly(&self) -> bool {
        self.costliness.load(Relaxed) > 0
    }

    pub(crate) fn note_cost(&self, computed: Duration) {
        let left = self.costliness.load(Relaxed);
        if computed >= COSTLY {
            self.costliness.store(CHEAP_CALLS_TO_RESET, Relaxed);
        } else if left > 0 {
            self.costliness.store(left - 1, Relaxed);
        }
    }
}

impl Default for HandlerQuota {
    fn default() -> Self {
        Self {
            account: Budget::unlimited().account(),
            cpu: None,
            computing: ComputeQueue::new(1),
            turns: Semaphore::new(1),
            costliness: 0.into(),
        }
    }
}

impl PartialEq for HandlerQuota {
    fn eq(&self, other: &Self) -> bool {
        std::ptr::eq(self, other)
    }
}

impl fmt::Debug for HandlerQuota {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("HandlerQuota").finish_non_exhaustive()
    }
}

//! A handler's concurrency limit, with a bounded queue in front of it.

use tokio::sync::{Semaphore, SemaphorePermit};

use crate::failure::Failure;

pub(super) struct Gate {
    pub(super) size: (usize, usize),
    running: Semaphore,
    queued: Semaphore,
}

impl Gate {
    pub(super) fn new(size @ (max_concurrency, max_queue): (usize, usize)) -> Self {
        let semaphore = |permits: usize| Semaphore::new(permits.min(Semaphore::MAX_PERMITS));
        Self { size, running: semaphore(max_concurrency), queued: semaphore(max_queue) }
    }

    /// Takes a turn if one is free and nobody is waiting for it.
    pub(super) fn try_enter(&self) -> Option<SemaphorePermit<'_>> {
        self.running.try_acquire().ok()
    }

    /// Waits for a turn, first come first served, or fails at once if the queue is full.
    pub(super) async fn queue(&self) -> Result<SemaphorePermit<'_>, Failure> {
        let full = || Failure::unavailable("the handler is at `max_concurrency` with a full queue");
        let _place = self.queued.try_acquire().map_err(|_| full())?;
        self.running.acquire().await.map_err(|_| full())
    }
}

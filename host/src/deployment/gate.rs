//! A handler's concurrency limit, with a bounded queue in front of it.

use tokio::sync::{Semaphore, SemaphorePermit};

use crate::failure::Failure;

pub(super) struct Gate {
    running: Semaphore,
    queued: Semaphore,
}

impl Gate {
    pub(super) fn new(max_concurrency: usize, max_queue: usize) -> Self {
        let semaphore = |permits: usize| Semaphore::new(permits.min(Semaphore::MAX_PERMITS));
        Self { running: semaphore(max_concurrency), queued: semaphore(max_queue) }
    }

    /// Waits for a turn, first come first served, or fails at once if the queue is full.
    pub(super) async fn enter(&self) -> Result<SemaphorePermit<'_>, Failure> {
        if let Ok(turn) = self.running.try_acquire() {
            return Ok(turn);
        }
        let full = || Failure::unavailable("the handler is at `max_concurrency` with a full queue");
        let _place = self.queued.try_acquire().map_err(|_| full())?;
        self.running.acquire().await.map_err(|_| full())
    }
}

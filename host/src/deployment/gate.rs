//! A handler's concurrency limit, with a bounded queue in front of it.

use std::sync::{Arc, OnceLock};

use tokio::sync::{OwnedSemaphorePermit, Semaphore};

use super::chain::MAX_DEPTH;
use crate::http::failure::Failure;

/// Permission for one request to run, until it is dropped.
pub(super) type GatePermit = OwnedSemaphorePermit;

/// What a running request holds: a permit of its handler's gate, and for a candidate, one of its share.
pub(super) type Permits = (GatePermit, Option<GatePermit>);

pub(super) struct ConcurrencyGate {
    /// The handler's `max_concurrency` and `max_queue`.
    pub(super) size: (usize, usize),
    running: Arc<Semaphore>,
    queued: Semaphore,
    for_computing: OnceLock<Arc<Self>>,
    by_depth: OnceLock<Box<[Self; MAX_DEPTH]>>,
}

impl ConcurrencyGate {
    pub(super) fn new(size @ (max_concurrency, max_queue): (usize, usize)) -> Self {
        Self {
            size,
            running: Semaphore::new(bounded(max_concurrency)).into(),
            queued: Semaphore::new(bounded(max_queue)),
            for_computing: OnceLock::new(),
            by_depth: OnceLock::new(),
        }
    }

    /// Makes the gate that a candidate with `percent` of the requests passes before this one. It has at
    /// least a tenth of the permits, for bursts, and leaves the live version at least one.
    pub(super) fn share(&self, percent: u8) -> Arc<Self> {
        let (max_concurrency, max_queue) = self.size;
        let part = |whole: usize| whole.saturating_mul(percent.max(10).into()).div_ceil(100);
        Arc::new(Self::new((
            part(max_concurrency).min(max_concurrency - 1).max(1),
            part(max_queue),
        )))
    }

    /// The gate that requests pass before this one if they will have to wait for others to compute. It leaves a
    /// quarter of the permits to quick requests, and has that many more places to wait in.
    pub(super) fn for_computing(&self) -> &Arc<Self> {
        let (max_concurrency, max_queue) = self.size;
        let reserved = max_concurrency.div_ceil(4).min(max_concurrency - 1);
        self.for_computing.get_or_init(|| {
            Arc::new(Self::new((max_concurrency - reserved, max_queue.saturating_add(reserved))))
        })
    }

    /// A gate of the same size, for the calls at one depth.
    pub(super) fn at_depth(&self, depth: usize) -> &Self {
        let all = || Box::new(std::array::from_fn(|_| Self::new(self.size)));
        &self.by_depth.get_or_init(all)[depth - 1]
    }

    /// Takes a permit if one is free and nobody is waiting for it.
    pub(super) fn try_enter(&self) -> Option<GatePermit> {
        Arc::clone(&self.running).try_acquire_owned().ok()
    }

    /// Waits for a permit, first come first served, or fails at once if the queue is full.
    pub(super) async fn queue(&self) -> Result<GatePermit, Failure> {
        let _place = self.queued.try_acquire().map_err(|_| full())?;
        Arc::clone(&self.running).acquire_owned().await.map_err(|_| full())
    }

    pub(super) async fn enter(&self) -> Result<GatePermit, Failure> {
        match self.try_enter() {
            Some(permit) => Ok(permit),
            None => self.queue().await,
        }
    }

    /// Fails if a request would be refused now, so that its body need not be read.
    pub(super) fn check(&self) -> Result<(), Failure> {
        if self.running.available_permits() == 0 && self.queued.available_permits() == 0 {
            Err(full())
        } else {
            Ok(())
        }
    }

    /// How many requests are running, and how many are waiting.
    pub(super) fn load(&self) -> (usize, usize) {
        let (max_concurrency, max_queue) = self.size;
        let running = bounded(max_concurrency) - self.running.available_permits();
        let queued = bounded(max_queue) - self.queued.available_permits();
        let queued = queued + self.for_computing.get().map_or(0, |gate| gate.load().1);
        let deeper = self.by_depth.get().into_iter().flat_map(|gates| gates.iter().map(Self::load));
        deeper.fold((running, queued), |sum, more| (sum.0 + more.0, sum.1 + more.1))
    }
}

fn full() -> Failure {
    Failure::unavailable("the handler is at `max_concurrency` with a full queue")
}

fn bounded(permits: usize) -> usize {
    permits.min(Semaphore::MAX_PERMITS)
}

//! The idle instances of a version whose isolation is `reuse`.

use std::sync::{Arc, Weak};
use std::time::Duration;

use parking_lot::Mutex;
use tokio::time::{Instant, sleep};
use tokio_util::task::AbortOnDropHandle;

use super::Policy;
use super::instance::Instance;

/// Each instance with the time it went idle, the oldest first.
type Idle = Mutex<Vec<(Instance, Instant)>>;

pub(super) struct WarmInstances {
    idle: Arc<Idle>,
    max_requests: usize,
    _retiring: AbortOnDropHandle<()>,
}

impl WarmInstances {
    pub(super) fn new(policy: &Policy) -> Self {
        let idle = Arc::default();
        let retiring = tokio::spawn(retire(Arc::downgrade(&idle), policy.reuse_idle));
        let _retiring = AbortOnDropHandle::new(retiring);
        Self { idle, max_requests: policy.reuse_requests, _retiring }
    }

    /// Takes the instance used last: its memory is in cache, and the others get to retire.
    pub(super) fn take(&self) -> Option<Instance> {
        self.idle.lock().pop().map(|(instance, _)| instance)
    }

    pub(super) fn put(&self, instance: Instance) {
        if instance.requests < self.max_requests {
            self.idle.lock().push((instance, Instant::now()));
        }
    }
}

/// Drops each instance once it has been idle for `patience`.
async fn retire(idle: Weak<Idle>, patience: Duration) {
    let mut wait = patience;
    loop {
        sleep(wait).await;
        let Some(idle) = idle.upgrade() else { return };
        let mut idle = idle.lock();
        let count = idle.partition_point(|(_, since)| since.elapsed() >= patience);
        let retired: Vec<_> = idle.drain(..count).collect();
        wait = patience.saturating_sub(idle.first().map_or(Duration::ZERO, |(_, t)| t.elapsed()));
        // Resetting their memory is slow, and requests wait for this lock.
        drop(idle);
        drop(retired);
    }
}

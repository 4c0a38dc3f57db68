//! The idle instances of a version whose isolation is `reuse`.

use std::collections::VecDeque;
use std::sync::{Arc, Weak};
use std::time::Duration;

use parking_lot::Mutex;
use tokio::time::sleep;
use tokio_util::task::AbortOnDropHandle;

use super::Policy;
use super::instance::Instance;
use super::permits::{IdleInstances, InstancePermits};
use super::reusability::Reusability;

/// How many sweeps make up `reuse_idle`. Idle time is counted in sweeps so that a request need not read
/// the clock.
const SWEEPS: u32 = 4;

/// Each instance with the number of sweeps that it has been idle for, the oldest first.
type Idle = Mutex<VecDeque<(Instance, u32)>>;

impl IdleInstances for Idle {
    fn count(&self) -> usize {
        self.lock().len()
    }

    fn retire_oldest(&self) -> bool {
        // The instance is dropped after the lock is released, since resetting its memory is slow.
        let oldest = self.lock().pop_front();
        oldest.is_some()
    }
}

pub(super) struct WarmInstances {
    idle: Arc<Idle>,
    max_requests: usize,
    pub(super) reusability: Arc<Reusability>,
    _retiring: AbortOnDropHandle<()>,
}

impl WarmInstances {
    pub(super) fn new(policy: &Policy, permits: &InstancePermits) -> Self {
        let idle = Arc::<Idle>::default();
        permits.register_idle(&idle);
        let retiring = tokio::spawn(retire(Arc::downgrade(&idle), policy.reuse_idle));
        let _retiring = AbortOnDropHandle::new(retiring);
        let reusability = Reusability::new(&policy.handler);
        Self { idle, max_requests: policy.reuse_requests, reusability, _retiring }
    }

    /// Takes the most recently used instance. Its memory is still in the CPU's cache, and the others
    /// stay idle long enough to be retired.
    pub(super) fn take(&self) -> Option<Instance> {
        if self.reusability.is_given_up() {
            return None;
        }
        let (mut instance, _) = self.idle.lock().pop_back()?;
        instance.on_probation =
            self.reusability.is_in_doubt().then(|| Arc::clone(&self.reusability));
        Some(instance)
    }

    pub(super) fn put(&self, instance: Instance) {
        if instance.requests < self.max_requests && !self.reusability.is_given_up() {
            self.idle.lock().push_back((instance, 0));
        }
    }
}

/// Drops each instance once it has been idle for `max_idle`.
async fn retire(idle: Weak<Idle>, max_idle: Duration) {
    loop {
        sleep(max_idle / SWEEPS).await;
        let Some(idle) = idle.upgrade() else { return };
        let mut idle = idle.lock();
        for (_, sweeps) in &mut *idle {
            *sweeps += 1;
        }
        let count = idle.partition_point(|&(_, sweeps)| sweeps > SWEEPS);
        let retired: Vec<_> = idle.drain(..count).collect();
        // Resetting their memory is slow, and requests wait for this lock.
        drop(idle);
        drop(retired);
    }
}

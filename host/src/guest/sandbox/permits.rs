//! The room under `max_instances`, which an idle instance gives up when a request needs it.

use std::sync::{Arc, Weak};

use parking_lot::Mutex;

use crate::http::failure::Failure;
use crate::limits::fair::{FairPermits, Permit};

/// One version's warm instances, each of which holds a permit while it waits for a request.
pub(super) trait IdleInstances: Send + Sync {
    fn count(&self) -> usize;

    /// Drops the one that has waited longest, and returns false if there is none.
    fn retire_oldest(&self) -> bool;
}

pub(super) struct InstancePermits {
    pub(super) fair: Arc<FairPermits>,
    idle: Mutex<Vec<Weak<dyn IdleInstances>>>,
}

impl InstancePermits {
    pub(super) fn new(instances: usize) -> Arc<Self> {
        Arc::new(Self { fair: FairPermits::new(instances), idle: Mutex::default() })
    }

    /// Claims room for one more instance, for as long as the permit lives.
    pub(super) fn admit(&self, handler: &Arc<str>) -> Result<Permit, Failure> {
        loop {
            if let Some(permit) = self.fair.try_take(handler) {
                return Ok(permit);
            }
            if !self.retire_one() {
                return Err(Failure::unavailable("the handler has its part of `max_instances`"));
            }
        }
    }

    pub(super) fn register_idle(&self, idle: &Arc<impl IdleInstances + 'static>) {
        let mut lists = self.idle.lock();
        lists.retain(|list| list.strong_count() > 0);
        lists.push(Arc::downgrade(idle) as _);
    }

    /// Drops the oldest idle instance of the version that has the most.
    fn retire_one(&self) -> bool {
        let lists = self.idle.lock();
        let longest = lists.iter().filter_map(Weak::upgrade).max_by_key(|list| list.count());
        drop(lists);
        longest.is_some_and(|list| list.retire_oldest())
    }
}

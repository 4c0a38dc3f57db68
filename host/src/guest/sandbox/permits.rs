//! Enforces `max_instances`. An idle instance gives up its permit when a request needs one.

use std::sync::{Arc, Weak};

use parking_lot::Mutex;

use crate::http::failure::Failure;
use crate::limits::fair::{FairPermits, Permit};

/// One version's warm instances, each of which holds a permit while it waits for a request.
pub(super) trait IdleInstances: Send + Sync {
    fn count(&self) -> usize;

    /// Drops the instance that has been idle longest, and returns false if there is none.
    fn retire_oldest(&self) -> bool;
}

/// The permits that instances must hold, and the idle instances that can be retired to free one.
pub(super) struct InstancePermits {
    pub(super) fair: Arc<FairPermits>,
    idle: Mutex<Vec<Weak<dyn IdleInstances>>>,
}

impl InstancePermits {
    pub(super) fn new(instances: usize) -> Arc<Self> {
        Arc::new(Self { fair: FairPermits::new(instances), idle: Mutex::default() })
    }

    /// Takes a permit for one more instance, retiring idle instances if that is needed.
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

    /// Adds a version's idle instances to those that may be retired to free a permit.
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

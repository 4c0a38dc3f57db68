//! The room under `max_instances`, which an idle instance gives up when a request needs it.

use std::sync::{Arc, Weak};

use parking_lot::Mutex;
use tokio::sync::{OwnedSemaphorePermit, Semaphore};

use super::warm::Idle;
use crate::failure::Failure;

pub(super) struct Room {
    free: Arc<Semaphore>,
    idle: Mutex<Vec<Weak<Idle>>>,
}

impl Room {
    pub(super) fn new(instances: usize) -> Arc<Self> {
        Arc::new(Self { free: Semaphore::new(instances).into(), idle: Mutex::default() })
    }

    pub(super) fn free(&self) -> usize {
        self.free.available_permits()
    }

    /// Claims room for one more instance, for as long as the permit lives.
    pub(super) fn admit(&self) -> Result<OwnedSemaphorePermit, Failure> {
        loop {
            match Arc::clone(&self.free).try_acquire_owned() {
                Ok(permit) => return Ok(permit),
                Err(_) if self.retire_one() => {}
                Err(_) => return Err(Failure::unavailable("the host is at `max_instances`")),
            }
        }
    }

    pub(super) fn may_retire_from(&self, idle: &Arc<Idle>) {
        let mut lists = self.idle.lock();
        lists.retain(|list| list.strong_count() > 0);
        lists.push(Arc::downgrade(idle));
    }

    /// Drops the oldest idle instance of the version that has the most.
    fn retire_one(&self) -> bool {
        let lists = self.idle.lock();
        let longest = lists.iter().filter_map(Weak::upgrade).max_by_key(|list| list.lock().len());
        drop(lists);
        longest.and_then(|list| list.lock().pop_front()).is_some()
    }
}

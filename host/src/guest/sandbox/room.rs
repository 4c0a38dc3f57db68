//! The room under `max_instances`, which an idle instance gives up when a request needs it.

use std::sync::{Arc, Weak};

use parking_lot::Mutex;

use super::warm::Idle;
use crate::http::failure::Failure;
use crate::limits::fair::{FairPermits, Permit};

pub(super) struct Room {
    pub(super) permits: Arc<FairPermits>,
    idle: Mutex<Vec<Weak<Idle>>>,
}

impl Room {
    pub(super) fn new(instances: usize) -> Arc<Self> {
        Arc::new(Self { permits: FairPermits::new(instances), idle: Mutex::default() })
    }

    /// Claims room for one more instance, for as long as the permit lives.
    pub(super) fn admit(&self, handler: &Arc<str>) -> Result<Permit, Failure> {
        loop {
            match self.permits.try_take(handler) {
                Some(permit) => return Ok(permit),
                None if self.retire_one() => {}
                None => {
                    return Err(Failure::unavailable(
                        "the handler has its part of `max_instances`",
                    ));
                }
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

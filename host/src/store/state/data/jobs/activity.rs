//! What the queues have in memory: the changes that wait to be stored, and word of those that have been.

use std::collections::HashMap;
use std::collections::hash_map::Entry;
use std::mem;
use std::sync::Arc;
use std::sync::atomic::{AtomicBool, Ordering};

use parking_lot::Mutex;
use tokio::sync::{Notify, oneshot};

use super::change::JobChange;
use crate::store::database::Fault;

pub(super) type Pending = (JobChange, oneshot::Sender<Result<(), Fault>>);

/// Ends the name of a queue that only hosts with a borrowed state run.
const BORROWED: &str = "@dev";

#[derive(Default)]
pub(crate) struct JobActivity {
    /// The changes that wait for the next commit, for each handler that has one under way.
    batches: Mutex<HashMap<Arc<str>, Vec<Pending>>>,
    is_expected: AtomicBool,
    has_own_queues: AtomicBool,
    changed: Notify,
}

impl JobActivity {
    /// Says that a handler is granted jobs. Until then, nothing opens the database to look for any.
    pub(crate) fn expect(&self) {
        self.is_expected.store(true, Ordering::Relaxed);
    }

    pub(crate) fn is_expected(&self) -> bool {
        self.is_expected.load(Ordering::Relaxed)
    }

    /// Keeps this process's jobs apart from those of the host that owns the state.
    pub(crate) fn use_own_queues(&self) {
        self.has_own_queues.store(true, Ordering::Relaxed);
    }

    pub(crate) fn queue_of(&self, handler: &Arc<str>) -> Arc<str> {
        if self.has_own_queues.load(Ordering::Relaxed) {
            format!("{handler}{BORROWED}").into()
        } else {
            Arc::clone(handler)
        }
    }

    /// The handler whose jobs a queue has, unless those are not for this process to run.
    pub(crate) fn handler_of<'a>(&self, queue: &'a str) -> Option<&'a str> {
        match (queue.strip_suffix(BORROWED), self.has_own_queues.load(Ordering::Relaxed)) {
            (Some(handler), true) => Some(handler),
            (None, false) => Some(queue),
            _ => None,
        }
    }

    /// Waits until this process has given some job a new time to run.
    pub(crate) async fn changed(&self) {
        self.changed.notified().await;
    }

    pub(super) fn note_change(&self) {
        self.changed.notify_one();
    }

    /// Adds to a handler's next batch. Returns true if nothing is writing its batches yet.
    pub(super) fn push(&self, handler: &Arc<str>, pending: Pending) -> bool {
        let mut batches = self.batches.lock();
        let batch = batches.entry(Arc::clone(handler));
        let is_first = matches!(batch, Entry::Vacant(_));
        batch.or_default().push(pending);
        is_first
    }

    /// Once this has returned `None`, the caller must write no more.
    pub(super) fn next_batch(&self, handler: &str) -> Option<Vec<Pending>> {
        let mut batches = self.batches.lock();
        let batch = batches.get_mut(handler).map(mem::take).filter(|batch| !batch.is_empty());
        if batch.is_none() {
            batches.remove(handler);
        }
        batch
    }
}

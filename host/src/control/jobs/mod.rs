//! Runs handlers' jobs.
//!
//! One task watches the state store for queues that have work, and wakes a [`Runner`](runner::Runner) for each.
//! Neither keeps anything of a handler, so deploys and reloads need not know of them.

mod attempt;
mod dispatcher;
mod runner;
mod status;

use std::sync::Arc;

use parking_lot::Mutex;
use tokio_util::task::{AbortOnDropHandle, TaskTracker};

use self::dispatcher::Dispatcher;
pub use self::status::{JobList, JobStatus, QueueStatus};
use crate::control::registry::Registry;

/// A host's work on jobs. Dropping it stops all of that.
#[derive(Default)]
pub(crate) struct JobWork {
    /// Counts the runners that have a job running, or an end to store.
    busy: TaskTracker,
    /// The queues as they were last read, kept because the metrics cannot wait for a database.
    last_queues: Arc<Mutex<Vec<QueueStatus>>>,
    dispatching: Mutex<Option<AbortOnDropHandle<()>>>,
}

impl JobWork {
    /// `is_alone` says that no other process can be running jobs from this state.
    pub(crate) fn start(&self, registry: &Arc<Registry>, is_alone: bool) {
        let dispatcher =
            Dispatcher::new(registry, self.busy.clone(), Arc::clone(&self.last_queues));
        *self.dispatching.lock() =
            Some(AbortOnDropHandle::new(tokio::spawn(dispatcher.run(is_alone))));
    }

    /// Waits until no job is running, and the end of each is stored.
    pub(crate) async fn finish(&self) {
        // Only a closed tracker can be waited for. Closing does not stop it from accepting tasks.
        self.busy.close();
        self.busy.wait().await;
    }

    pub(crate) fn is_busy(&self) -> bool {
        !self.busy.is_empty()
    }

    pub(crate) fn last_queues(&self) -> Vec<QueueStatus> {
        self.last_queues.lock().clone()
    }
}

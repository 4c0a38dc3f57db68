//! Each handler's queue of jobs.
//!
//! A job is a row of `wrack_jobs`, in one of four states. `due` orders the rows of each.
//!
//! | `state` | `due` is when |
//! | --- | --- |
//! | waiting | it may run |
//! | running | its host's claim lapses, unless that is renewed |
//! | failed | it failed for good |
//! | held | it may run, if the transaction that enqueued it commits |
//!
//! `wrack_job_queues` has each handler's totals, so that nothing counts a long backlog. All times come from the
//! database's clock, so that hosts need not agree on one.

mod adding;
mod claiming;
mod listing;
mod managing;
mod queue;

use std::collections::HashMap;
use std::sync::Arc;
use std::sync::atomic::{AtomicBool, Ordering};
use std::time::Duration;

use parking_lot::Mutex;
use tokio::sync::Notify;

pub(crate) use self::adding::{JobChange, NewJob};
pub(crate) use self::claiming::{ClaimedJob, JobEnd, JobRound, Setback};
pub(crate) use self::listing::{JobRow, QueueRow};
use super::StateDatabase;

/// How long a claim on a running job lasts.
pub(crate) const JOB_CLAIM: Duration = Duration::from_secs(15);

/// How long a job is held for a commit, before nobody can say any more how that ended.
pub(crate) const JOB_HOLD: Duration = Duration::from_secs(30);

/// The numbers are stored.
#[derive(Clone, Copy, Debug, PartialEq)]
pub(crate) enum JobState {
    Waiting = 0,
    Running = 1,
    Failed = 2,
    Held = 3,
}

/// What the queues have in memory.
#[derive(Default)]
pub(super) struct JobActivity {
    /// The changes that wait for the next commit, for each handler that has one under way.
    batches: Mutex<HashMap<Arc<str>, Vec<adding::Pending>>>,
    is_expected: AtomicBool,
    changed: Notify,
}

impl StateDatabase {
    /// Says that a handler is granted jobs. Until then, nothing opens the database to look for any.
    pub(crate) fn expect_jobs(&self) {
        self.jobs.is_expected.store(true, Ordering::Relaxed);
    }

    pub(crate) fn expects_jobs(&self) -> bool {
        self.jobs.is_expected.load(Ordering::Relaxed)
    }

    /// Waits until this process has given some job a new time to run.
    pub(crate) async fn jobs_changed(&self) {
        self.jobs.changed.notified().await;
    }
}

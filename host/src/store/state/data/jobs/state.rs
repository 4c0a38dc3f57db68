//! The states of a job. `due` orders the rows of each.
//!
//! | `state` | `due` is when |
//! | --- | --- |
//! | waiting | it may run |
//! | running | its host's claim lapses, unless that is renewed |
//! | failed | it failed for good |
//! | held | it may run, if the transaction that enqueued it commits |

use std::time::Duration;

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

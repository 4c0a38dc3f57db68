//! Jobs and their queues, as an operator sees them.

use std::time::{Duration, SystemTime};

use serde::{Deserialize, Serialize};

use crate::diagnostics::timestamp;
use crate::store::state::{JobRow, JobState, QueueRow};

/// What [`Host::jobs`](crate::Host::jobs) finds. Each list has up to 100 jobs of each handler.
#[derive(Clone, Debug, Default, Serialize, Deserialize)]
#[non_exhaustive]
pub struct JobList {
    /// The totals of each handler that has jobs.
    pub queues: Vec<QueueStatus>,
    /// The jobs that are running now.
    pub running: Vec<JobStatus>,
    /// The jobs that will run next.
    pub waiting: Vec<JobStatus>,
    /// The latest jobs to have failed for good.
    pub failed: Vec<JobStatus>,
}

/// How many jobs one handler has.
#[derive(Clone, Debug, Serialize, Deserialize)]
#[non_exhaustive]
pub struct QueueStatus {
    /// The handler. An app's is `APP/HANDLER`.
    pub handler: String,
    /// Those that wait for their time, their turn or another attempt.
    pub waiting: u64,
    /// Those that are running, on any host.
    pub running: u64,
    /// Those that have failed for good.
    pub failed: u64,
    /// For how many seconds the job that is first in line has been due.
    pub late_seconds: f64,
}

/// One job, without its payload.
#[derive(Clone, Debug, Serialize, Deserialize)]
#[non_exhaustive]
pub struct JobStatus {
    /// The id that `enqueue` returned.
    pub id: String,
    /// Its handler. An app's is `APP/HANDLER`.
    pub handler: String,
    /// The handler's own path that it is sent to.
    pub path: String,
    /// `waiting`, `running` or `failed`.
    pub state: String,
    /// When it was stored.
    #[serde(with = "timestamp")]
    pub enqueued: SystemTime,
    /// When a waiting job may run, when the claim on a running one lapses, or when a failed one failed.
    #[serde(with = "timestamp")]
    pub time: SystemTime,
    /// How often it has been started.
    pub attempts: u64,
    /// Why it last failed.
    pub error: Option<String>,
    /// The id of that request, for [`Host::error`](crate::Host::error) and [`Host::replay`](crate::Host::replay).
    pub request_id: Option<String>,
}

impl From<&QueueRow> for QueueStatus {
    fn from(row: &QueueRow) -> Self {
        let QueueRow { waiting, running, failed, due_in, .. } = *row;
        let late_seconds = due_in.unwrap_or(0).min(0).unsigned_abs() as f64 / 1000.0;
        Self { handler: row.handler.clone(), waiting, running, failed, late_seconds }
    }
}

impl From<JobRow> for JobStatus {
    fn from(row: JobRow) -> Self {
        let JobRow { id, handler, state, due, enqueued, attempts, path, error, request_id } = row;
        let state = match state {
            JobState::Waiting | JobState::Held => "waiting",
            JobState::Running => "running",
            JobState::Failed => "failed",
        };
        let time =
            |millis: i64| SystemTime::UNIX_EPOCH + Duration::from_millis(millis.unsigned_abs());
        Self {
            id,
            handler,
            path,
            state: state.into(),
            enqueued: time(enqueued),
            time: time(due),
            attempts,
            error,
            request_id,
        }
    }
}

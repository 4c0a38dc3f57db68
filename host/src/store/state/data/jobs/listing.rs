//! Reads the queues' totals, and their jobs.

use super::queue::expand;
use super::{JOB_HOLD, JobState};
use crate::store::database::{Fault, Value};
use crate::store::state::data::{StateDatabase, columns, malformed, millis};

const QUEUES: &str = "SELECT handler, jobs, failed,
        (SELECT count(*) FROM wrack_jobs WHERE handler = totals.handler AND state = {running}),
        (SELECT min(due) FROM wrack_jobs WHERE handler = totals.handler AND state = {waiting}) - {now},
        (SELECT min(due) FROM wrack_jobs WHERE handler = totals.handler AND state = {running}) - {now},
        (SELECT min(enqueued) FROM wrack_jobs WHERE handler = totals.handler AND state = {held}) - {now}
    FROM wrack_job_queues AS totals WHERE jobs > 0 ORDER BY handler";

const JOBS: &str =
    "SELECT id, handler, state, due, enqueued, attempts, path, error, request_id FROM wrack_jobs";

/// A queue that has jobs.
#[derive(Clone)]
pub(crate) struct QueueRow {
    pub(crate) handler: String,
    pub(crate) waiting: u64,
    pub(crate) running: u64,
    pub(crate) failed: u64,
    /// In how many milliseconds the next job is due. It is negative if one is due already.
    pub(crate) due_in: Option<i64>,
    pub(crate) has_lapsed_claim: bool,
    pub(crate) has_job_in_doubt: bool,
}

pub(crate) struct JobRow {
    pub(crate) id: String,
    pub(crate) handler: String,
    pub(crate) state: JobState,
    pub(crate) due: i64,
    pub(crate) enqueued: i64,
    pub(crate) attempts: u64,
    pub(crate) path: String,
    pub(crate) error: Option<String>,
    pub(crate) request_id: Option<String>,
}

impl StateDatabase {
    pub(crate) async fn job_queues(&self) -> Result<Vec<QueueRow>, Fault> {
        let sql = expand(QUEUES, self.pool().await?.dialect());
        self.read(&sql, Vec::new()).await?.into_iter().map(queue_row).collect()
    }

    /// A handler's first jobs in one state. Of those that have failed, it gives the latest.
    pub(crate) async fn jobs(
        &self,
        handler: &str,
        state: JobState,
        limit: usize,
    ) -> Result<Vec<JobRow>, Fault> {
        let order = if state == JobState::Failed { "due DESC, id DESC" } else { "due, id" };
        let sql = format!("{JOBS} WHERE handler = ? AND state = ? ORDER BY {order} LIMIT {limit}");
        let rows = self.read(&sql, vec![handler.into(), (state as i64).into()]).await?;
        rows.into_iter().map(job_row).collect()
    }

    pub(crate) async fn job(&self, id: &str) -> Result<Option<JobRow>, Fault> {
        let mut rows = self.read(&format!("{JOBS} WHERE id = ?"), vec![id.into()]).await?;
        rows.pop().map(job_row).transpose()
    }

    pub(crate) async fn job_payload(&self, id: &str) -> Result<Option<Vec<u8>>, Fault> {
        let rows =
            self.read("SELECT payload FROM wrack_jobs WHERE id = ?", vec![id.into()]).await?;
        match rows.concat().pop() {
            None => Ok(None),
            Some(Value::Blob(payload)) => Ok(Some(payload)),
            Some(_) => Err(malformed()),
        }
    }
}

fn queue_row(row: Vec<Value>) -> Result<QueueRow, Fault> {
    let [
        Value::Text(handler),
        Value::Integer(jobs),
        Value::Integer(failed),
        Value::Integer(running),
        times @ ..,
    ] = columns::<7>(row)?
    else {
        return Err(malformed());
    };
    let [due_in, lapses_in, held_since] =
        times.map(|time| if let Value::Integer(time) = time { Some(time) } else { None });
    Ok(QueueRow {
        handler,
        waiting: (jobs - failed - running).unsigned_abs(),
        running: running.unsigned_abs(),
        failed: failed.unsigned_abs(),
        due_in,
        has_lapsed_claim: lapses_in.is_some_and(|time| time <= 0),
        has_job_in_doubt: held_since.is_some_and(|time| time <= -millis(JOB_HOLD)),
    })
}

fn job_row(row: Vec<Value>) -> Result<JobRow, Fault> {
    use Value::{Integer, Text};
    let [
        Text(id),
        Text(handler),
        Integer(state),
        Integer(due),
        Integer(enqueued),
        Integer(attempts),
        Text(path),
        notes @ ..,
    ] = columns::<9>(row)?
    else {
        return Err(malformed());
    };
    let states = [JobState::Waiting, JobState::Running, JobState::Failed, JobState::Held];
    let state = states.into_iter().find(|known| *known as i64 == state).ok_or_else(malformed)?;
    let [error, request_id] =
        notes.map(|note| if let Text(note) = note { Some(note) } else { None });
    Ok(JobRow {
        id,
        handler,
        state,
        due,
        enqueued,
        attempts: attempts.unsigned_abs(),
        path,
        error,
        request_id,
    })
}

//! Hands out the jobs that are due, and stores how their runs have ended.

use std::time::Duration;

use super::queue::LockedQueue;
use super::{JOB_CLAIM, JOB_HOLD};
use crate::store::database::{Fault, Value};
use crate::store::state::data::{StateDatabase, columns, limited, malformed, millis};

const CLAIM_DUE: &str = "UPDATE wrack_jobs SET state = {running}, due = {now} + ?2, runner = ?3, attempts = attempts + 1
    WHERE id IN (SELECT id FROM wrack_jobs WHERE handler = ?1 AND state = {waiting} AND due <= {now}
        ORDER BY due, id LIMIT ?4)
    RETURNING id, attempts, path, payload";

/// A job whose host has gone goes back to the front of its queue.
const GIVE_BACK: &str = "UPDATE wrack_jobs SET state = {waiting}, due = enqueued, runner = NULL";

const IN_DOUBT: &str = "the host stopped, or lost a database, while it committed the transaction that enqueued this \
    job; see whether that was committed, and then retry the job or drop it";

/// One visit of a host to a queue, which is one transaction.
pub(crate) struct JobRound<'a> {
    pub(crate) handler: &'a str,
    /// The id of this process.
    pub(crate) runner: &'a str,
    /// The runs that have ended since the last round, by their jobs' ids.
    pub(crate) ended: &'a [(String, JobEnd)],
    /// If it is time to renew claims, the jobs that this process is running.
    pub(crate) renewed: Option<Vec<&'a str>>,
    /// How many more jobs this process has room for.
    pub(crate) room: usize,
    /// How many may run on all hosts together.
    pub(crate) concurrency: usize,
}

pub(crate) struct ClaimedJob {
    pub(crate) id: String,
    /// The number of this run, from one.
    pub(crate) attempt: u32,
    pub(crate) path: String,
    pub(crate) payload: Vec<u8>,
}

pub(crate) enum JobEnd {
    Done,
    Retry(Duration, Setback),
    /// The host had no room for it, so the attempt does not count.
    PutOff(Duration, Setback),
    Failed(Setback),
}

/// Why a run has failed.
pub(crate) struct Setback {
    pub(crate) error: String,
    pub(crate) request_id: String,
}

impl StateDatabase {
    /// Returns the jobs that this process must now run, the oldest first.
    pub(crate) async fn job_round(&self, round: JobRound<'_>) -> Result<Vec<ClaimedJob>, Fault> {
        let JobRound { handler, runner, ended, renewed, room, concurrency } = round;
        let claimed = limited(async {
            let mut queue = self.lock_queue(handler).await?;
            queue.store_ends(runner, ended).await?;
            if let Some(ids) = renewed {
                queue.renew_claims(&ids).await?;
            }
            let claimed =
                if room > 0 { queue.claim(runner, room, concurrency).await? } else { Vec::new() };
            queue.commit().await.map(|()| claimed)
        })
        .await?;
        if ended.iter().any(|(_, end)| matches!(end, JobEnd::Retry(..) | JobEnd::PutOff(..))) {
            self.jobs.note_change();
        }
        Ok(claimed)
    }

    /// Ends every claim at once. This is for a host that starts on a state folder, and so knows that the one
    /// before it has gone.
    pub(crate) async fn give_back_jobs(&self, handler: &str) -> Result<(), Fault> {
        let mut queue = self.lock_queue(handler).await?;
        queue.query(&format!("{GIVE_BACK} WHERE handler = ?1 AND state = {{running}}"), []).await?;
        queue.commit().await
    }

    /// Lists as failed the jobs that have been held too long. Their transactions may or may not have committed, so
    /// it would be wrong either to run them or to drop them.
    pub(crate) async fn fail_jobs_in_doubt(&self, handler: &str) -> Result<usize, Fault> {
        let sql = "UPDATE wrack_jobs SET state = {failed}, due = {now}, error = ?2
            WHERE handler = ?1 AND state = {held} AND enqueued + ?3 <= {now} RETURNING id";
        let mut queue = self.lock_queue(handler).await?;
        let count = queue.query(sql, [IN_DOUBT.into(), millis(JOB_HOLD).into()]).await?.len();
        queue.change.failed += count as i64;
        queue.commit().await.map(|()| count)
    }
}

impl LockedQueue<'_> {
    async fn store_ends(&mut self, runner: &str, ended: &[(String, JobEnd)]) -> Result<(), Fault> {
        let mut done = Vec::new();
        for (id, end) in ended {
            let (state, delay, Setback { error, request_id }) = match end {
                JobEnd::Done => {
                    done.push(&**id);
                    continue;
                }
                JobEnd::Retry(delay, setback) => ("{waiting}", *delay, setback),
                JobEnd::PutOff(delay, setback) => {
                    ("{waiting}, attempts = attempts - 1", *delay, setback)
                }
                JobEnd::Failed(setback) => ("{failed}", Duration::ZERO, setback),
            };
            let sql = format!(
                "UPDATE wrack_jobs SET state = {state}, due = {{now}} + ?2, runner = NULL, error = ?3, request_id = ?4
                 WHERE id = ?5 AND {{own}} AND runner = ?6 RETURNING id"
            );
            let texts = [&**error, request_id, id, runner].map(Value::from);
            let changed = self.query(&sql, [millis(delay).into()].into_iter().chain(texts)).await?;
            if let JobEnd::Failed(_) = end {
                self.change.failed += changed.len() as i64;
            }
        }
        self.delete(&done).await.map(drop)
    }

    /// Renews the claims on `ids`, and ends those of other jobs that have lapsed.
    async fn renew_claims(&mut self, ids: &[&str]) -> Result<(), Fault> {
        let renew = format!(
            "UPDATE wrack_jobs SET due = {{now}} + {} WHERE id IN ({{ids}}) AND {{own}} AND state = {{running}}",
            millis(JOB_CLAIM)
        );
        self.for_ids(&renew, ids).await?;
        let lapse =
            format!("{GIVE_BACK} WHERE handler = ?1 AND state = {{running}} AND due <= {{now}}");
        self.query(&lapse, []).await.map(drop)
    }

    async fn claim(
        &mut self,
        runner: &str,
        room: usize,
        concurrency: usize,
    ) -> Result<Vec<ClaimedJob>, Fault> {
        let running = "SELECT count(*) FROM wrack_jobs WHERE handler = ?1 AND state = {running}";
        let wanted = (concurrency as i64 - self.number(running).await?).clamp(0, room as i64);
        let rows =
            self.query(CLAIM_DUE, [millis(JOB_CLAIM).into(), runner.into(), wanted.into()]).await?;
        let job = |row| match columns(row)? {
            [Value::Text(id), Value::Integer(attempt), Value::Text(path), Value::Blob(payload)] => {
                Ok(ClaimedJob {
                    id,
                    attempt: attempt.try_into().unwrap_or(u32::MAX),
                    path,
                    payload,
                })
            }
            _ => Err(malformed()),
        };
        let mut jobs = rows.into_iter().map(job).collect::<Result<Vec<_>, _>>()?;
        jobs.sort_by(|one, other| one.id.cmp(&other.id));
        Ok(jobs)
    }
}

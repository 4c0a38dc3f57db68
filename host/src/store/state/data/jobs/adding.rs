//! Stores new jobs. The changes that arrive during one commit all go into the next.

use std::sync::Arc;

use tokio::sync::oneshot;

use super::JobState;
use super::change::{JobChange, NewJob};
use super::queue::{LockedQueue, ROWS_AT_ONCE};
use crate::limits::disk::NEARLY_FULL;
use crate::store::database::{Fault, Kind, Value};
use crate::store::state::Namespace;
use crate::store::state::data::{StateDatabase, limited};

type Outcome = Result<(), Fault>;

impl StateDatabase {
    /// Returns once the change is stored.
    pub(crate) async fn change_jobs(
        self: &Arc<Self>,
        handler: &Arc<str>,
        namespace: &Namespace,
        change: JobChange,
    ) -> Outcome {
        let (sender, outcome) = oneshot::channel();
        if self.jobs.push(handler, (change, sender)) {
            tokio::spawn(Arc::clone(self).write_batches(Arc::clone(handler), namespace.clone()));
        }
        outcome.await.unwrap_or_else(|_| Err(Kind::Unavailable.because("the host is stopping")))
    }

    async fn write_batches(self: Arc<Self>, handler: Arc<str>, namespace: Namespace) {
        while let Some(batch) = self.jobs.next_batch(&handler) {
            let (changes, senders): (Vec<_>, Vec<_>) = batch.into_iter().unzip();
            let outcomes = limited(self.write_batch(&handler, &namespace, changes)).await;
            let outcomes = outcomes.unwrap_or_else(|fault| vec![Err(fault); senders.len()]);
            for (sender, outcome) in senders.into_iter().zip(outcomes) {
                let _ = sender.send(outcome);
            }
            self.jobs.note_change();
        }
    }

    /// The outer error is the store's. An inner one refuses one change.
    async fn write_batch(
        &self,
        handler: &str,
        namespace: &Namespace,
        changes: Vec<JobChange>,
    ) -> Result<Vec<Outcome>, Fault> {
        let mut queue = self.lock_queue(handler).await?;
        let backlog = queue.number("SELECT jobs FROM wrack_job_queues WHERE handler = ?1").await?;
        let is_disk_full = self.is_short_of_space(&mut queue.transaction).await?;
        let mut added = Vec::new();
        let mut released = Vec::new();
        let mut discarded = Vec::new();
        let mut outcomes = Vec::new();
        for change in changes {
            let mut outcome = Ok(());
            match change {
                JobChange::Release(ids) => released.extend(ids),
                JobChange::Discard(ids) => discarded.extend(ids),
                JobChange::Add { .. } if is_disk_full => {
                    outcome = Err(Kind::Unavailable.because(NEARLY_FULL));
                }
                JobChange::Add { jobs, max_backlog, .. }
                    if backlog.unsigned_abs() + (added.len() + jobs.len()) as u64 > max_backlog =>
                {
                    outcome = Err(Kind::Unavailable.because(format_args!(
                        "the handler would have over {max_backlog} jobs, with those that have failed (`max_backlog`)"
                    )));
                }
                JobChange::Add { jobs, are_held, .. } => {
                    let bytes = jobs.iter().map(NewJob::bytes).sum::<usize>() as u64;
                    outcome = self.reserve(&mut queue.transaction, namespace, bytes).await;
                    let state = if are_held { JobState::Held } else { JobState::Waiting };
                    added.extend(
                        jobs.into_iter().filter(|_| outcome.is_ok()).map(|job| (job, state)),
                    );
                }
            }
            outcomes.push(outcome);
        }

        queue.insert(added).await?;
        queue.release(&Vec::from_iter(released.iter().map(String::as_str))).await?;
        queue.delete(&Vec::from_iter(discarded.iter().map(String::as_str))).await?;
        queue.commit().await.map(|()| outcomes)
    }
}

impl LockedQueue<'_> {
    async fn release(&mut self, ids: &[&str]) -> Result<(), Fault> {
        let held = "UPDATE wrack_jobs SET state = {waiting} WHERE id IN ({ids}) AND {own} AND state = {held} RETURNING id";
        if self.for_ids(held, ids).await?.len() < ids.len() {
            // The commit took so long that they have been listed as in doubt.
            let doubted = "UPDATE wrack_jobs SET state = {waiting}, error = NULL
                WHERE id IN ({ids}) AND {own} AND state = {failed} AND attempts = 0 RETURNING id";
            self.change.failed -= self.for_ids(doubted, ids).await?.len() as i64;
        }
        Ok(())
    }

    async fn insert(&mut self, mut jobs: Vec<(NewJob, JobState)>) -> Result<(), Fault> {
        while !jobs.is_empty() {
            let mut rows = Vec::new();
            let mut parameters = Vec::new();
            for (job, state) in jobs.split_off(jobs.len().saturating_sub(ROWS_AT_ONCE)) {
                self.change.jobs += 1;
                self.change.bytes += job.bytes() as i64;
                let [id, state_at, delay, path, payload] =
                    std::array::from_fn(|at| parameters.len() + 2 + at);
                rows.push(format!(
                    "(?{id}, ?1, ?{state_at}, {{now}} + ?{delay}, {{now}}, 0, ?{path}, ?{payload})"
                ));
                parameters.extend([
                    Value::Text(job.id),
                    Value::Integer(state as i64),
                    Value::Integer(job.delay),
                    Value::Text(job.path),
                    Value::Blob(job.payload.into()),
                ]);
            }
            let columns = "id, handler, state, due, enqueued, attempts, path, payload";
            self.query(
                &format!("INSERT INTO wrack_jobs ({columns}) VALUES {}", rows.join(", ")),
                parameters,
            )
            .await?;
        }
        Ok(())
    }
}

//! Stores new jobs. The changes that arrive during one commit all go into the next.

use std::collections::hash_map::Entry;
use std::mem;
use std::sync::Arc;
use std::sync::atomic::{AtomicI64, Ordering};

use tokio::sync::oneshot;

use super::JobState;
use super::queue::{LockedQueue, ROW_BYTES, ROWS_AT_ONCE};
use crate::limits::disk::NEARLY_FULL;
use crate::store::database::{Fault, Kind, Value};
use crate::store::state::Namespace;
use crate::store::state::data::{StateDatabase, limited};
use crate::system::random;

pub(crate) struct NewJob {
    pub(crate) id: String,
    path: String,
    payload: String,
    /// In milliseconds.
    delay: i64,
}

/// What a request can do to its handler's queue.
pub(crate) enum JobChange {
    /// Adds all of the jobs or none. Those that are held do not run until they are released.
    Add {
        jobs: Vec<NewJob>,
        are_held: bool,
        max_backlog: u64,
    },
    Release(Vec<String>),
    Discard(Vec<String>),
}

type Outcome = Result<(), Fault>;

pub(super) struct Pending(JobChange, oneshot::Sender<Outcome>);

impl NewJob {
    pub(crate) fn new(path: String, payload: String, delay: i64) -> Self {
        Self { id: next_id(), path, payload, delay }
    }

    pub(crate) fn bytes(&self) -> usize {
        self.path.len() + self.payload.len() + ROW_BYTES as usize
    }
}

/// Twenty hexadecimal digits. One process's ids sort in the order of their making, and so do its jobs.
fn next_id() -> String {
    static LAST: AtomicI64 = AtomicI64::new(0);
    let now = jiff::Timestamp::now().as_microsecond();
    let next = |last: i64| now.max(last + 1);
    let time = next(LAST.update(Ordering::Relaxed, Ordering::Relaxed, next));
    format!("{time:013x}{:07x}", random::number() % (1 << 28))
}

impl StateDatabase {
    /// Returns once the change is stored.
    pub(crate) async fn change_jobs(
        self: &Arc<Self>,
        handler: &Arc<str>,
        namespace: &Namespace,
        change: JobChange,
    ) -> Outcome {
        let (sender, outcome) = oneshot::channel();
        match self.jobs.batches.lock().entry(Arc::clone(handler)) {
            Entry::Occupied(batch) => batch.into_mut().push(Pending(change, sender)),
            Entry::Vacant(place) => {
                place.insert(vec![Pending(change, sender)]);
                tokio::spawn(
                    Arc::clone(self).write_batches(Arc::clone(handler), namespace.clone()),
                );
            }
        }
        outcome.await.unwrap_or_else(|_| Err(Kind::Unavailable.because("the host is stopping")))
    }

    async fn write_batches(self: Arc<Self>, handler: Arc<str>, namespace: Namespace) {
        while let Some(batch) = self.next_batch(&handler) {
            let (changes, senders): (Vec<_>, Vec<_>) =
                batch.into_iter().map(|Pending(change, sender)| (change, sender)).unzip();
            let outcomes = limited(self.write_batch(&handler, &namespace, changes)).await;
            let outcomes = outcomes.unwrap_or_else(|fault| vec![Err(fault); senders.len()]);
            for (sender, outcome) in senders.into_iter().zip(outcomes) {
                let _ = sender.send(outcome);
            }
            self.jobs.changed.notify_one();
        }
    }

    fn next_batch(&self, handler: &str) -> Option<Vec<Pending>> {
        let mut batches = self.jobs.batches.lock();
        let batch = batches.get_mut(handler).map(mem::take).filter(|batch| !batch.is_empty());
        if batch.is_none() {
            batches.remove(handler);
        }
        batch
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
        let release = "UPDATE wrack_jobs SET state = {waiting} WHERE id IN ({ids}) AND {own} AND state = {held}";
        queue.for_ids(release, &Vec::from_iter(released.iter().map(String::as_str))).await?;
        queue.delete(&Vec::from_iter(discarded.iter().map(String::as_str))).await?;
        queue.commit().await.map(|()| outcomes)
    }
}

impl LockedQueue<'_> {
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

#[cfg(test)]
mod tests {
    #[test]
    fn ids_sort_in_the_order_of_their_making() {
        let ids: Vec<_> = (0..1000).map(|_| super::next_id()).collect();
        assert!(ids.is_sorted_by(|earlier, later| earlier < later));
        assert!(ids.iter().all(|id| id.len() == 20));
    }
}

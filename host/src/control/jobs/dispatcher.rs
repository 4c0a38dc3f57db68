//! Finds the queues that have work, and wakes their runners.

use std::collections::BTreeMap;
use std::sync::{Arc, Weak};
use std::time::Duration;

use parking_lot::Mutex;
use tokio::sync::Notify;
use tokio::time::timeout;
use tokio_util::task::{AbortOnDropHandle, TaskTracker};

use super::QueueStatus;
use super::runner::Runner;
use crate::control::registry::Registry;
use crate::store::database::Fault;
use crate::store::state::{QueueRow, StateDatabase};

/// How soon a host notices what other processes have done to a queue.
const POLL_INTERVAL: Duration = Duration::from_millis(500);

pub(super) struct Dispatcher {
    registry: Weak<Registry>,
    data: Arc<StateDatabase>,
    busy: TaskTracker,
    last_queues: Arc<Mutex<Vec<QueueStatus>>>,
    runners: BTreeMap<String, (Arc<Notify>, AbortOnDropHandle<()>)>,
}

impl Dispatcher {
    pub(super) fn new(
        registry: &Arc<Registry>,
        busy: TaskTracker,
        last_queues: Arc<Mutex<Vec<QueueStatus>>>,
    ) -> Self {
        Self {
            registry: Arc::downgrade(registry),
            data: registry.data(),
            busy,
            last_queues,
            runners: BTreeMap::new(),
        }
    }

    /// If it `is_alone`, the jobs that it first finds running are those of a process that has died.
    pub(super) async fn run(mut self, mut is_alone: bool) {
        let data = Arc::clone(&self.data);
        loop {
            let mut pause = POLL_INTERVAL;
            if data.jobs.is_expected() {
                match data.with_timeout(self.dispatch(is_alone)).await {
                    Ok(next) => {
                        is_alone = false;
                        pause = pause.min(next);
                    }
                    Err(error) => tracing::debug!("cannot look for jobs: {error}"),
                }
            }
            let _ = timeout(pause, data.jobs.changed()).await;
        }
    }

    /// Returns how long it is until the next job that is not due yet.
    async fn dispatch(&mut self, takes_over: bool) -> Result<Duration, Fault> {
        let mut queues = self.data.job_queues().await?;
        queues.retain(|queue| self.data.jobs.handler_of(&queue.handler).is_some());
        *self.last_queues.lock() = queues.iter().map(QueueStatus::from).collect();
        for queue in queues.iter().filter(|queue| takes_over && queue.running > 0) {
            self.data.give_back_jobs(&queue.handler).await?;
        }
        for QueueRow { handler, due_in, has_lapsed_claim, has_job_in_doubt, .. } in &queues {
            if takes_over || *has_lapsed_claim || due_in.is_some_and(|time| time <= 0) {
                self.wake(handler);
            }
            if *has_job_in_doubt
                && let Ok(count @ 1..) = self.data.fail_jobs_in_doubt(handler).await
            {
                tracing::error!(%handler, "the commit of {count} jobs was cut short; `wrack jobs` lists them as failed");
            }
        }
        let next = queues.iter().filter_map(|queue| queue.due_in).filter(|time| *time > 0).min();
        Ok(next.map_or(Duration::MAX, |time| Duration::from_millis(time.unsigned_abs())))
    }

    fn wake(&mut self, handler: &str) {
        let (wake, _) = self.runners.entry(handler.into()).or_insert_with(|| {
            let wake = Arc::new(Notify::new());
            let runner = Runner::new(handler, Weak::clone(&self.registry), Arc::clone(&self.data));
            let task = tokio::spawn(runner.run(Arc::clone(&wake), self.busy.clone()));
            (wake, AbortOnDropHandle::new(task))
        });
        wake.notify_one();
    }
}

//! Runs the jobs of one handler.
//!
//! It works in rounds. Each is one transaction, which stores the ends of all the runs since the last and claims as
//! many jobs as there is room for. So a busy queue commits far less often than once for each job.

use std::collections::HashMap;
use std::sync::atomic::Ordering;
use std::sync::{Arc, Weak};
use std::time::Duration;

use tokio::sync::{Notify, watch};
use tokio::task::{self, JoinError, JoinSet};
use tokio::time::{Instant, sleep, sleep_until};
use tokio_util::task::TaskTracker;

use super::attempt::Attempts;
use crate::control::registry::Registry;
use crate::store::database::Fault;
use crate::store::state::{ClaimedJob, JOB_CLAIM, JobEnd, JobRound, StateDatabase};

const RENEWAL_INTERVAL: Duration = Duration::from_secs(3);

/// How long before its claim would lapse a run is stopped, so that no other host starts the job meanwhile.
const SAFETY_MARGIN: Duration = Duration::from_secs(2);

const RETRY_DELAY: Duration = Duration::from_millis(500);

pub(super) struct Runner {
    /// The queue's name, which has the handler's name on the whole host.
    handler: String,
    registry: Weak<Registry>,
    data: Arc<StateDatabase>,
    /// Each gives nothing if it was stopped because its claim could not be renewed.
    runs: JoinSet<Option<JobEnd>>,
    /// The id of each run's job.
    running: HashMap<task::Id, String>,
    /// The ends that are not stored yet.
    ended: Vec<(String, JobEnd)>,
    next_renewal: Instant,
    /// Until when the claims are sure to hold.
    claimed_until: watch::Sender<Instant>,
}

impl Runner {
    pub(super) fn new(handler: &str, registry: Weak<Registry>, data: Arc<StateDatabase>) -> Self {
        Self {
            handler: handler.into(),
            registry,
            data,
            runs: JoinSet::new(),
            running: HashMap::new(),
            ended: Vec::new(),
            next_renewal: Instant::now(),
            claimed_until: watch::Sender::new(Instant::now()),
        }
    }

    pub(super) async fn run(mut self, wake: Arc<Notify>, busy: TaskTracker) {
        loop {
            wake.notified().await;
            // Taken before any round checks for a shutdown, which so either waits for a job or keeps it from starting.
            let _busy = busy.token();
            Box::pin(self.work(&wake)).await;
        }
    }

    /// Goes on until nothing is running, and nothing more is due.
    async fn work(&mut self, wake: &Notify) {
        let mut is_failing = false;
        loop {
            while let Some(outcome) = self.runs.try_join_next_with_id() {
                self.note_end(outcome);
            }
            let outcome = self.round().await;
            if let (Err(fault), false) = (&outcome, is_failing) {
                tracing::warn!(handler = %self.handler, "jobs wait for the state store: {fault}");
            }
            is_failing = outcome.is_err();
            if self.running.is_empty() && self.ended.is_empty() {
                return;
            }
            let Ok(has_room) = outcome else {
                sleep(RETRY_DELAY).await;
                continue;
            };
            tokio::select! {
                Some(outcome) = self.runs.join_next_with_id() => self.note_end(outcome),
                () = wake.notified(), if has_room => {}
                () = sleep_until(self.next_renewal) => {}
            }
            // The other runs that are about to end can then go in the same round.
            task::yield_now().await;
        }
    }

    /// Returns whether there is room for more jobs than were due.
    async fn round(&mut self) -> Result<bool, Fault> {
        let Some(registry) = self.registry.upgrade() else { return Ok(false) };
        let process_id = registry.services.process_id.clone();
        let attempts =
            self.data.jobs.handler_of(&self.handler).and_then(|name| Attempts::of(&registry, name));
        let is_taking_over = registry.services.has_predecessor.load(Ordering::Relaxed);
        drop(registry);
        let attempts = attempts.filter(|_| !is_taking_over).map(Arc::new);
        let room = attempts
            .as_ref()
            .map_or(0, |attempts| attempts.room.saturating_sub(self.running.len()));
        if room == 0 && self.running.is_empty() && self.ended.is_empty() {
            return Ok(false);
        }

        let start = Instant::now();
        let renews = start >= self.next_renewal;
        let round = JobRound {
            handler: &self.handler,
            runner: &process_id,
            ended: &self.ended,
            renewed: renews.then(|| self.running.values().map(String::as_str).collect()),
            room,
            concurrency: attempts.as_ref().map_or(0, |attempts| attempts.settings.concurrency),
        };
        let claimed = self.data.job_round(round).await?;
        self.ended.clear();
        if renews {
            self.next_renewal = start + RENEWAL_INTERVAL;
            self.claimed_until.send_replace(start + JOB_CLAIM - SAFETY_MARGIN);
        }
        let has_room = claimed.len() < room;
        if let Some(attempts) = attempts {
            for job in claimed {
                self.start(&attempts, job);
            }
        }
        Ok(has_room)
    }

    fn start(&mut self, attempts: &Arc<Attempts>, job: ClaimedJob) {
        let id = job.id.clone();
        let attempts = Arc::clone(attempts);
        let claimed_until = self.data.is_shared().then(|| self.claimed_until.subscribe());
        let run = self.runs.spawn(async move {
            let Some(claimed_until) = claimed_until else { return Some(attempts.run(job).await) };
            tokio::select! {
                biased;
                () = lapse(&claimed_until) => None,
                end = attempts.run(job) => Some(end),
            }
        });
        self.running.insert(run.id(), id);
    }

    /// A job whose run has no end is left to its claim, which lapses.
    fn note_end(&mut self, outcome: Result<(task::Id, Option<JobEnd>), JoinError>) {
        let (run, end) = outcome.unwrap_or_else(|error| (error.id(), None));
        let Some(job) = self.running.remove(&run) else { return };
        match end {
            Some(end) => self.ended.push((job, end)),
            None => {
                tracing::warn!(handler = %self.handler, %job, "stopped a job whose claim could not be renewed")
            }
        }
    }
}

async fn lapse(claimed_until: &watch::Receiver<Instant>) {
    let deadline = || *claimed_until.borrow();
    while Instant::now() < deadline() {
        sleep_until(deadline()).await;
    }
}

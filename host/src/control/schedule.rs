//! Calls handlers at set times, one run of each schedule at a time.

use std::collections::BTreeMap;
use std::sync::Arc;
use std::time::{Duration, Instant};

use arc_swap::ArcSwapOption;
use futures_util::future::BoxFuture;
use http::Response;
use jiff::Timestamp;
use parking_lot::Mutex;
use tokio_util::task::{AbortOnDropHandle, TaskTracker};

use super::own_request::{OwnRequest, time_limit};
use crate::deployment::{Sender, Slot};
use crate::description::schedule::Timing;
use crate::error::nearest;
use crate::guest::capabilities::HostResources;
use crate::observe::trace::Tracer;
use crate::store::channels::Hub;
use crate::store::state::{StateDatabase, StateLocation};
use crate::system::blocking;
use crate::{Body, Context, Error, Schedule};

/// The longest sleep before the clock is read again, since it may be set or the machine suspended.
const MAX_SLEEP: Duration = Duration::from_secs(10);

const RUNNING_ELSEWHERE: &str = "it is being run in another process";

/// The schedules of a host or an app, by name, and their runs in progress.
#[derive(Default)]
pub(crate) struct Schedules {
    entries: Mutex<BTreeMap<String, Entry>>,
    /// Every run in progress, including those of schedules that a reload has removed.
    runs: TaskTracker,
    tracer: Arc<ArcSwapOption<Tracer>>,
}

struct Entry {
    task: Arc<Task>,
    timer: Option<AbortOnDropHandle<()>>,
}

/// What is needed to run one schedule, whether from its timer or on demand.
struct Task {
    /// Its name on the whole host, which starts with its app's if it has one.
    name: String,
    schedule: Schedule,
    slot: Arc<Slot>,
    data: Arc<StateDatabase>,
    hub: Arc<Hub>,
    tracer: Arc<ArcSwapOption<Tracer>>,
    /// Locked during a run. A changed schedule inherits this lock, so that its runs cannot overlap a run
    /// from before the change.
    running: Arc<tokio::sync::Mutex<()>>,
}

impl Schedules {
    /// Replaces all the schedules, and starts their timers if `timed`. An unchanged schedule keeps its
    /// timer, and a run that has begun goes on.
    pub(crate) fn replace(
        &self,
        all: BTreeMap<String, Schedule>,
        slot_of: impl Fn(&str) -> Option<Arc<Slot>>,
        resources: &HostResources,
        tracer: Option<Arc<Tracer>>,
        timed: bool,
    ) {
        self.tracer.store(tracer);
        let mut entries = self.entries.lock();
        let mut old = std::mem::take(&mut *entries);
        for (name, schedule) in all {
            let Some(slot) = slot_of(&schedule.handler) else { continue };
            let timing = schedule.timing().ok().flatten().filter(|_| timed);
            let entry = match old.remove(&name) {
                Some(old)
                    if old.task.schedule == schedule
                        && Arc::ptr_eq(&old.task.slot, &slot)
                        && old.timer.is_some() == timing.is_some() =>
                {
                    old
                }
                old => {
                    let running = old.map(|old| Arc::clone(&old.task.running)).unwrap_or_default();
                    let task = Arc::new(Task {
                        name: resources.namespace.qualify(&name),
                        schedule,
                        slot,
                        data: Arc::clone(&resources.data),
                        hub: Arc::clone(&resources.hub),
                        tracer: Arc::clone(&self.tracer),
                        running,
                    });
                    let timer = timing.map(|timing| {
                        tokio::spawn(Arc::clone(&task).run_timer(timing, self.runs.clone()))
                    });
                    Entry { task, timer: timer.map(AbortOnDropHandle::new) }
                }
            };
            entries.insert(name, entry);
        }
    }

    pub(crate) fn run<'a>(&'a self, name: &'a str) -> BoxFuture<'a, Result<Response<Body>, Error>> {
        Box::pin(self.find_and_run(name))
    }

    async fn find_and_run(&self, name: &str) -> Result<Response<Body>, Error> {
        let task = {
            let entries = self.entries.lock();
            entries.get(name).map(|entry| Arc::clone(&entry.task)).ok_or_else(|| {
                let advice = nearest::suggest(name, entries.keys().map(String::as_str));
                Error::Schedule {
                    name: name.into(),
                    problem: format!("there is none of that name{advice}"),
                }
            })?
        };
        let run = self.runs.track_future(async move { task.run(Timestamp::now()).await });
        blocking::uninterrupted(run)
            .await
            .map_err(|problem| Error::Schedule { name: name.into(), problem })
    }

    /// Waits until no schedule is running.
    pub(crate) async fn finish(&self) {
        // Only a closed tracker can be waited for. Closing does not stop it from accepting tasks.
        self.runs.close();
        self.runs.wait().await;
    }

    pub(crate) fn running(&self) -> Vec<String> {
        let entries = self.entries.lock();
        let running = entries.iter().filter(|(_, entry)| entry.task.running.try_lock().is_err());
        running.map(|(_, entry)| entry.task.name.clone()).collect()
    }
}

impl Task {
    /// Starts a run each time that one is due. Times that pass while the host is down are skipped.
    async fn run_timer(self: Arc<Self>, timing: Timing, runs: TaskTracker) {
        let mut last = Timestamp::now();
        while let Some(due) = timing.after(last) {
            while let Ok(left) = Duration::try_from(due.duration_since(Timestamp::now())) {
                tokio::time::sleep(left.min(MAX_SLEEP)).await;
            }
            // The run is counted before the check for a shutdown, so that a shutdown either waits for the
            // run or keeps it from starting.
            let _counted = runs.token();
            if !self.hub.is_closed() {
                runs.spawn(Arc::clone(&self).run_and_log(due));
            }
            last = due.max(Timestamp::now());
        }
    }

    async fn run_and_log(self: Arc<Self>, due: Timestamp) {
        let start = Instant::now();
        let schedule = tracing::field::display(&self.name);
        match self.run(due).await.map(|response| response.status().as_u16()) {
            Ok(status @ ..400) => {
                tracing::info!(schedule, status, "ran in {:.1?}", start.elapsed())
            }
            Ok(status) => tracing::error!(schedule, status, "failed in {:.1?}", start.elapsed()),
            Err(problem) if problem == RUNNING_ELSEWHERE => {
                tracing::debug!(schedule, "skipped: {problem}")
            }
            Err(problem) => tracing::warn!(schedule, "skipped: {problem}"),
        }
    }

    async fn run(&self, due: Timestamp) -> Result<Response<Body>, String> {
        let _running = self.running.try_lock().map_err(|_| "its last run has not ended")?;
        let Self { slot, data, .. } = self;
        let due = due.as_millisecond();
        // The claim keeps other processes from running the schedule.
        if data.location != StateLocation::Memory
            && !data.claim(&self.name, due, time_limit(slot)).await.map_err(|f| f.message)?
        {
            return Err(RUNNING_ELSEWHERE.into());
        }

        let mut context = Context::new(None);
        context.insert("schedule", self.name.rsplit('/').next().unwrap_or_default());
        let request = OwnRequest {
            sender: Sender::Client,
            url: self.schedule.url()?,
            json: None,
            context,
            tracer: self.tracer.load_full(),
            name: &self.name,
        };
        let response = request.send(slot).await;

        if data.location != StateLocation::Memory
            && let Err(fault) = data.release(&self.name, due).await
        {
            tracing::warn!(schedule = %self.name, "cannot record that the run has ended: {fault}");
        }
        Ok(response)
    }
}

//! What an app uses of its host, and the background work that looks after it.

use std::sync::atomic::Ordering::Relaxed;
use std::sync::{Arc, Weak};
use std::time::{Duration, Instant};

use futures_util::future::BoxFuture;

use super::preparation::Preparation;
use super::slot::AppSlot;
use crate::store::state::{History, StateLocation};
use crate::system::blocking;
use crate::{Error, Usage};

/// How often an app is checked for a deploy that was cut short, and its storage measured if it has been busy.
const INTERVAL: Duration = Duration::from_secs(1);

/// The pause after a measurement is at least this many times as long as the measurement.
const REST_FACTOR: u32 = 100;

impl AppSlot {
    pub(crate) fn usage(&self) -> Usage {
        let state = self.state.load();
        let app = &state.settings.ceiling.app;
        Usage {
            requests: self.requests.load(Relaxed),
            cpu_seconds: self.home.cpu.total().as_secs_f64(),
            memory_bytes: self.home.resources.budget.used() as u64,
            memory_limit_bytes: app.memory.map(|bytes| bytes as u64),
            storage_bytes: self.home.storage.used(),
            storage_limit_bytes: self.home.storage.limit(),
        }
    }

    /// Counts the app's files, key-value stores, sessions and jobs again.
    pub(crate) fn measure(&self) -> BoxFuture<'_, Result<(), Error>> {
        Box::pin(async {
            let storage = Arc::clone(&self.home.storage);
            let folder = self.state.load().settings.ceiling.data.clone();
            blocking::run(move || storage.measure_folder(&folder)).await;
            let resources = &self.home.resources;
            if resources.data.location == StateLocation::Memory && !cfg!(feature = "sqlite") {
                return Ok(());
            }
            resources.data.with_timeout(resources.data.measure(&resources.namespace)).await
        })
    }

    /// Starts the app's background work, unless that is running.
    pub(super) fn attend(self: &Arc<Self>) {
        if !self.is_attended.swap(true, Relaxed) {
            tokio::spawn(keep_attending(Arc::downgrade(self)));
        }
    }

    /// Deletes all that an abandoned app has stored.
    pub(crate) async fn erase(&self) -> Result<(), Error> {
        let _changing = self.changing.lock().await;
        let home = &self.home;
        // Requests that are still running could otherwise write more afterwards.
        let _hold = home.barrier.hold();
        home.barrier.emptied(Duration::MAX).await;
        self.schedules.finish().await;

        let mut preparation = Preparation::new(home, None);
        while !preparation.save(&self.stored_history().await?, &History::default()).await? {}
        let data = &home.resources.data;
        if data.location != StateLocation::Memory || cfg!(feature = "sqlite") {
            data.with_timeout(data.erase_app(self.name())).await?;
        }
        home.resources.journal.clear(Some(self.name())).await?;
        let folder = home.services.workspace.of_app(self.name());
        match blocking::run(move || std::fs::remove_dir_all(folder)).await {
            Err(cause) if cause.kind() != std::io::ErrorKind::NotFound => {
                Err(home.refuse(format_args!("cannot delete its files: {cause}")))
            }
            _ => Ok(()),
        }
    }
}

async fn keep_attending(app: Weak<AppSlot>) {
    let mut measured_at = None;
    let mut next_measurement = Instant::now();
    while let Some(app) = app.upgrade().filter(|app| !app.is_abandoned.load(Relaxed)) {
        app.settle_abandoned_deploy().await;
        // Storage grows only while a guest computes, or a request is logged.
        let activity = Some((app.home.cpu.total(), app.requests.load(Relaxed)));
        let start = Instant::now();
        if app.home.storage.limit().is_some()
            && activity != measured_at
            && start >= next_measurement
        {
            measured_at = app.measure().await.ok().and(activity);
            next_measurement = start + start.elapsed() * REST_FACTOR;
        }
        drop(app);
        tokio::time::sleep(INTERVAL).await;
    }
}

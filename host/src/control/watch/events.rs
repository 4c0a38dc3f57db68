//! Wakes the file watcher when a file may have changed.

use std::collections::BTreeSet;
use std::path::{self, PathBuf};
use std::sync::Arc;
use std::time::Duration;

use notify::{Config, EventKindMask, RecommendedWatcher, RecursiveMode, Watcher};
use tokio::sync::Notify;

use crate::system::blocking;

/// How often the files are checked without an event. Events can be lost, and network and container mounts
/// send none.
const POLL_INTERVAL: Duration = Duration::from_secs(1);

/// The operating system's file events for the folders that are being watched.
pub(super) struct Events {
    happened: Arc<Notify>,
    watcher: Option<RecommendedWatcher>,
    watched: BTreeSet<PathBuf>,
}

impl Events {
    pub(super) fn new() -> Self {
        let happened = Arc::new(Notify::new());
        let signal = Arc::clone(&happened);
        // Read events are left out, since the host's own reads would wake it for ever.
        let config = Config::default().with_event_kinds(EventKindMask::CORE);
        let watcher = RecommendedWatcher::new(move |_| signal.notify_one(), config)
            .inspect_err(|cause| tracing::warn!("files are checked only once a second: {cause}"));
        Self { happened, watcher: watcher.ok(), watched: BTreeSet::new() }
    }

    /// Watches `folder`, and the folders that hold `files` and the targets of their links. A watch
    /// on a file itself would not outlive the file.
    pub(super) async fn follow(&mut self, files: Vec<PathBuf>, folder: Option<PathBuf>) {
        let Some(watcher) = &mut self.watcher else { return };
        let wanted: BTreeSet<_> = blocking::run(move || {
            let paths = files.iter().flat_map(|file| [path::absolute(file), file.canonicalize()]);
            let parents = paths.flatten().filter_map(|file| file.parent().map(PathBuf::from));
            parents.chain(folder).filter_map(|folder| folder.canonicalize().ok()).collect()
        })
        .await;

        // Errors are ignored, since polling covers any folder that cannot be watched.
        for folder in self.watched.difference(&wanted) {
            let _ = watcher.unwatch(folder);
        }
        for folder in wanted.difference(&self.watched) {
            let _ = watcher.watch(folder, RecursiveMode::NonRecursive);
        }
        self.watched = wanted;
    }

    /// Waits for the next event, or for `POLL_INTERVAL` if none comes.
    pub(super) async fn next(&self) {
        let _ = tokio::time::timeout(POLL_INTERVAL, self.happened.notified()).await;
    }
}

//! Keeps handlers in step with their files on disk.
//!
//! File events only say when to look. What changed is decided by comparing the files with what was
//! last read, so every way of replacing a file is the same case.

mod events;
mod file;
mod folder;

use std::collections::{BTreeMap, BTreeSet};
use std::sync::Arc;
use std::time::Duration;

pub(crate) use file::ComponentFile;
pub(crate) use folder::Folder;
use tokio::time::sleep;
use tokio_util::task::AbortOnDropHandle;

use self::events::Events;
use self::file::FileStamp;
use crate::control::registry::Registry;
use crate::system::blocking;

/// How long a file must stay the same before it is read, so that most writes have finished.
const SETTLE_TIME: Duration = Duration::from_millis(50);

/// How long a file in the handlers folder may be missing before its handler is removed. Many tools
/// replace a file by deleting it first.
const MAX_ABSENCE: Duration = Duration::from_secs(1);

/// Follows `files`, and the components that come and go in `folder`, until the handle is dropped.
pub(crate) fn start(
    registry: Arc<Registry>,
    files: BTreeMap<String, ComponentFile>,
    folder: Option<Folder>,
) -> AbortOnDropHandle<()> {
    let mut watched = WatchedFiles { registry, folder, files, warnings: BTreeSet::new() };
    AbortOnDropHandle::new(tokio::spawn(async move {
        let mut events = Events::new();
        loop {
            let files = watched.files.values().map(|file| file.path.clone()).collect();
            events.follow(files, watched.folder.as_ref().map(|folder| folder.path.clone())).await;
            watched.catch_up().await;
            events.next().await;
        }
    }))
}

/// The files that a host's handlers came from.
struct WatchedFiles {
    registry: Arc<Registry>,
    folder: Option<Folder>,
    files: BTreeMap<String, ComponentFile>,
    /// The warnings about the folder that still apply and have been logged, so that none is repeated.
    warnings: BTreeSet<String>,
}

impl WatchedFiles {
    /// Deploys the files that have changed and settled, and removes the handlers whose files have left
    /// the folder.
    async fn catch_up(&mut self) {
        self.discover().await;
        let before = self.stamps().await;
        sleep(SETTLE_TIME).await;
        if self.files.values().zip(&before).all(|(file, stamp)| file.is_current(*stamp)) {
            return;
        }
        let after = self.stamps().await;

        let mut gone = Vec::new();
        let stamps = before.into_iter().zip(after);
        for ((name, file), (before, stamp)) in self.files.iter_mut().zip(stamps) {
            let in_folder = self.folder.as_ref().is_some_and(|folder| folder.owns(name));
            if before != stamp || file.is_current(stamp) {
                continue;
            }
            if stamp.is_some() {
                if let Err(error) = file.deploy(&self.registry, name, in_folder).await {
                    tracing::error!("{error}");
                }
            } else if file.missing_for() >= MAX_ABSENCE && in_folder {
                gone.push(name.clone());
            }
        }
        for name in gone {
            match self.registry.forget_file(&name).await {
                Ok(()) => {
                    self.files.remove(&name);
                }
                Err(error) => tracing::error!("{error}"),
            }
        }
    }

    /// Starts following the files that are new in the folder.
    async fn discover(&mut self) {
        let Some(folder) = self.folder.clone() else { return };
        let (components, warnings) = match blocking::run(move || folder.list()).await {
            Ok(listing) => (listing.components, listing.skipped),
            Err(error) => (BTreeMap::new(), BTreeSet::from([error.to_string()])),
        };
        for warning in warnings.difference(&self.warnings) {
            tracing::warn!("{warning}");
        }
        self.warnings = warnings;
        for (name, path) in components {
            self.files.entry(name).or_insert_with(|| ComponentFile::new(path));
        }
    }

    async fn stamps(&self) -> Vec<Option<FileStamp>> {
        let paths: Vec<_> = self.files.values().map(|file| file.path.clone()).collect();
        blocking::run(move || paths.iter().map(|path| FileStamp::of(path).ok()).collect()).await
    }
}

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
use futures_util::future::BoxFuture;
use tokio::time::sleep;
use tokio_util::task::AbortOnDropHandle;

use self::events::Events;
use self::file::FileStamp;
use crate::Error;
use crate::control::registry::Registry;
use crate::system::blocking;

/// How long a file must stay the same before it is read, so that most writes have finished.
const SETTLE_TIME: Duration = Duration::from_millis(50);

/// How long a file in the handlers folder may be missing before its handler is removed. Many tools
/// replace a file by deleting it first.
const MAX_ABSENCE: Duration = Duration::from_secs(1);

/// Applies the host's whole description again, with its files as they are now.
pub(crate) type Reload = Box<dyn Fn() -> BoxFuture<'static, Result<(), Error>> + Send + Sync>;

/// Follows `files`, and the components that come and go in `folder`, until the handle is dropped.
pub(crate) fn start(
    registry: Arc<Registry>,
    files: BTreeMap<String, ComponentFile>,
    folder: Option<Folder>,
    reload: Option<Reload>,
) -> AbortOnDropHandle<()> {
    let mut watched = WatchedFiles {
        registry,
        folder,
        files,
        reload,
        is_reload_due: false,
        warnings: BTreeSet::new(),
    };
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
    /// Set if the host applies migrations. New code and the migrations that came with it go in together.
    reload: Option<Reload>,
    /// Whether such a reload has failed, so that files which it did not take are still to be taken.
    is_reload_due: bool,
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

        if self.reload_with_migrations(&before, &after).await {
            return;
        }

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

    /// Takes in the changed files by a reload, if there are migrations to apply too. Returns whether there
    /// are. `before` and `after` are the files' stamps on either side of the time to settle.
    async fn reload_with_migrations(
        &mut self,
        before: &[Option<FileStamp>],
        after: &[Option<FileStamp>],
    ) -> bool {
        let Some(reload) = &self.reload else { return false };
        let is_new = |(file, stamp): (&ComponentFile, &Option<FileStamp>)| {
            stamp.is_some() && !file.is_current(*stamp)
        };
        if !self.files.values().zip(after).any(is_new)
            || !(self.is_reload_due || self.registry.has_migrations_to_apply().await)
        {
            return false;
        }
        if before == after
            && let Err(error) = reload().await
        {
            tracing::error!(
                "the changed files are not taken, and the app serves as before: {error}"
            );
            self.is_reload_due = true;
            for (file, stamp) in self.files.values_mut().zip(after) {
                file.note_read(*stamp);
            }
        }
        true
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

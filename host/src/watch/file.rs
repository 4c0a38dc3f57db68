//! One component file, and what is known of its last content.

use std::os::unix::fs::MetadataExt;
use std::path::{Path, PathBuf};
use std::time::{Duration, Instant};
use std::{fs, io};

use super::blocking;
use crate::registry::Registry;
use crate::{Error, Version};

const MAX_COMPONENT_BYTES: u64 = 1 << 30;

/// Differs whenever a path may lead to different content.
///
/// The change time is what catches an edit that keeps the size and puts an old mtime back.
#[derive(Clone, Copy, PartialEq, Eq)]
pub(super) struct Stamp {
    file: (u64, u64),
    size: u64,
    modified: (i64, i64),
    changed: (i64, i64),
}

impl Stamp {
    pub(super) fn of(path: &Path) -> io::Result<Self> {
        let meta = fs::metadata(path)?;
        // Reading a pipe or a device might never end.
        if !meta.is_file() {
            return Err(io::Error::other("it is not a regular file"));
        }
        Ok(Self {
            file: (meta.dev(), meta.ino()),
            size: meta.size(),
            modified: (meta.mtime(), meta.mtime_nsec()),
            changed: (meta.ctime(), meta.ctime_nsec()),
        })
    }
}

pub(super) struct ComponentFile {
    pub(super) path: PathBuf,
    /// The file as it was when last read, whether or not it was accepted.
    read: Option<Stamp>,
    /// The content last accepted from it. A deploy may have replaced that since.
    accepted: Option<Version>,
    missing_since: Option<Instant>,
}

impl ComponentFile {
    pub(super) fn new(path: PathBuf) -> Self {
        Self { path, read: None, accepted: None, missing_since: None }
    }

    pub(super) fn is_current(&self, stamp: Option<Stamp>) -> bool {
        stamp.is_some() && stamp == self.read
    }

    /// Notes that the file is missing, and says since how long.
    pub(super) fn missing_for(&mut self) -> Duration {
        self.read = None;
        self.missing_since.get_or_insert_with(Instant::now).elapsed()
    }

    /// Deploys the file if its content is new. Merely touching it does not undo a later deploy.
    pub(super) async fn deploy(&mut self, registry: &Registry, name: &str) -> Result<(), Error> {
        self.missing_since = None;
        let path = self.path.clone();
        let (stamp, component) =
            blocking(move || read(&path)).await.map_err(Error::reading(&self.path))?;
        self.read = Some(stamp);

        if self.accepted != Some(Version::of(&component).await) {
            let slot = registry.slot(name)?;
            let deploying = slot.deploy(&registry.engine, component.into(), self.path.display());
            self.accepted = Some(deploying.await?);
        }
        Ok(())
    }
}

/// The stamp comes first, so that a write during the read makes it out of date.
fn read(path: &Path) -> io::Result<(Stamp, Vec<u8>)> {
    let stamp = Stamp::of(path)?;
    if stamp.size > MAX_COMPONENT_BYTES {
        return Err(io::Error::other("a component can be at most 1 GiB"));
    }
    Ok((stamp, fs::read(path)?))
}

//! Reads a handler's component file, and remembers enough to tell when it has changed.

use std::os::unix::fs::MetadataExt;
use std::path::{Path, PathBuf};
use std::sync::Arc;
use std::time::{Duration, Instant, UNIX_EPOCH};
use std::{fs, io};

use crate::Error;
use crate::control::registry::Registry;
use crate::deployment::Upload;
use crate::system::blocking;

const MAX_COMPONENT_BYTES: u64 = 1 << 30;
const RETRY_DELAY: Duration = Duration::from_secs(5);

/// A file's metadata, which differs whenever its path may lead to different content.
///
/// The change time is what catches an edit that keeps the size and puts an old mtime back.
#[derive(Clone, Copy, PartialEq, Eq)]
pub(super) struct FileStamp {
    /// The device and inode numbers.
    file: (u64, u64),
    size: u64,
    modified: (i64, i64),
    changed: (i64, i64),
}

impl FileStamp {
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

/// A watched file from which a handler gets its versions.
pub(crate) struct ComponentFile {
    pub(super) path: PathBuf,
    /// The file as it was when last read, whether or not it was accepted.
    read: Option<FileStamp>,
    /// When to try again, if the state folder could not take the file.
    retry: Option<Instant>,
    missing_since: Option<Instant>,
}

impl ComponentFile {
    pub(crate) fn new(path: PathBuf) -> Self {
        Self { path, read: None, retry: None, missing_since: None }
    }

    /// Whether the file is as it was when last read, with no retry due.
    pub(super) fn is_current(&self, stamp: Option<FileStamp>) -> bool {
        stamp.is_some() && stamp == self.read && self.retry.is_none_or(|at| Instant::now() < at)
    }

    /// Notes that the file has been tried as it was at `stamp`.
    pub(super) fn note_read(&mut self, stamp: Option<FileStamp>) {
        self.read = stamp;
    }

    /// Notes that the file is missing, and returns how long it has been.
    pub(super) fn missing_for(&mut self) -> Duration {
        self.read = None;
        self.missing_since.get_or_insert_with(Instant::now).elapsed()
    }

    pub(super) async fn deploy(
        &mut self,
        registry: &Arc<Registry>,
        name: &str,
        in_folder: bool,
    ) -> Result<(), Error> {
        self.missing_since = None;
        let outcome = registry.follow_file(name, self.read().await?, in_folder).await;
        self.retry =
            matches!(outcome, Err(Error::State { .. })).then(|| Instant::now() + RETRY_DELAY);
        outcome
    }

    /// Reads the file. Its stamp is taken first, so that a write during the read makes the stamp out of
    /// date and the file is read again.
    pub(crate) async fn read(&mut self) -> Result<Upload, Error> {
        let path = self.path.clone();
        let reading = blocking::run(move || match FileStamp::of(&path)? {
            stamp if stamp.size <= MAX_COMPONENT_BYTES => Ok((stamp, fs::read(path)?)),
            _ => Err(io::Error::other("a component can be at most 1 GiB")),
        });
        let (stamp, content) = reading.await.map_err(Error::reading(&self.path))?;
        let mut upload = Upload::new(content.into(), self.path.display().to_string()).await;
        self.read = Some(stamp);
        // Reproducible builds put a date from the last century on their files.
        let seconds = u64::try_from(stamp.modified.0).ok().filter(|&seconds| seconds > 946_684_800);
        upload.modified = seconds.map(|seconds| UNIX_EPOCH + Duration::from_secs(seconds));
        Ok(upload)
    }
}

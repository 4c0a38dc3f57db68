//! How much one app keeps on disk, against its `storage` ceiling.

use std::collections::BTreeMap;
use std::path::{Path, PathBuf};
use std::sync::atomic::AtomicU64;
use std::sync::atomic::Ordering::Relaxed;

use parking_lot::Mutex;

pub(crate) const OVER_STORAGE: &str = "the app has used up its `storage`";

/// An app's ceiling, and the bytes that count against it.
///
/// Each writer updates its own part as it writes. Guests write to folders without the host's knowing, so
/// those are [measured](Self::measure_folder) from time to time.
pub(crate) struct Storage {
    limit: AtomicU64,
    usage: Mutex<Usage>,
}

#[derive(Default)]
struct Usage {
    /// Key-value stores, sessions and jobs.
    state: u64,
    /// Each SQLite database, by its file.
    databases: BTreeMap<PathBuf, u64>,
    /// The other files in the app's data folder.
    files: u64,
}

impl Usage {
    fn total(&self) -> u64 {
        self.state + self.files + self.databases.values().sum::<u64>()
    }
}

impl Storage {
    pub(crate) fn unlimited() -> Self {
        Self { limit: u64::MAX.into(), usage: Mutex::default() }
    }

    pub(crate) fn set_limit(&self, bytes: Option<u64>) {
        self.limit.store(bytes.unwrap_or(u64::MAX), Relaxed);
    }

    pub(crate) fn limit(&self) -> Option<u64> {
        Some(self.limit.load(Relaxed)).filter(|&limit| limit != u64::MAX)
    }

    pub(crate) fn used(&self) -> u64 {
        self.usage.lock().total()
    }

    /// The bytes that are left, if there is a ceiling.
    pub(crate) fn room(&self) -> Option<u64> {
        self.limit().map(|limit| limit.saturating_sub(self.used()))
    }

    /// Counts `bytes` more in the state store, unless they would not fit.
    pub(crate) fn grow_state(&self, bytes: u64) -> bool {
        let mut usage = self.usage.lock();
        let fits = usage.total().saturating_add(bytes) <= self.limit.load(Relaxed);
        if fits {
            usage.state += bytes;
        }
        fits
    }

    pub(crate) fn set_state(&self, bytes: u64) {
        self.usage.lock().state = bytes;
    }

    #[cfg(feature = "sqlite")]
    pub(crate) fn set_database(&self, file: &Path, bytes: u64) {
        self.usage.lock().databases.insert(file.into(), bytes);
    }

    /// Adds up the files in and below `folder`, other than the databases and their logs. Blocks.
    pub(crate) fn measure_folder(&self, folder: &Path) {
        let databases: Vec<_> = self.usage.lock().databases.keys().cloned().collect();
        let is_database = |path: &Path| {
            let path = path.as_os_str().as_encoded_bytes();
            let endings = databases
                .iter()
                .filter_map(|file| path.strip_prefix(file.as_os_str().as_encoded_bytes()));
            endings.into_iter().any(|ending| matches!(ending, b"" | b"-wal" | b"-shm"))
        };
        let mut bytes = 0;
        let mut folders = vec![folder.to_owned()];
        while let Some(folder) = folders.pop() {
            for entry in folder.read_dir().into_iter().flatten().flatten() {
                match entry.metadata() {
                    Ok(metadata) if metadata.is_dir() => folders.push(entry.path()),
                    Ok(metadata) if !is_database(&entry.path()) => bytes += metadata.len(),
                    _ => {}
                }
            }
        }
        self.usage.lock().files = bytes;
    }
}

/// Two are equal only if they are the same app's.
impl PartialEq for Storage {
    fn eq(&self, other: &Self) -> bool {
        std::ptr::eq(self, other)
    }
}

impl Eq for Storage {}

/// A public [`Database`](crate::Database) holds one, and is unwind-safe. No panic leaves a count half changed.
impl std::panic::RefUnwindSafe for Storage {}

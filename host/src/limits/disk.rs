//! Watches the free space on the disk that has the state folder, and reserves the last of it for the
//! host's own changes.
//!
//! As the disk fills, handlers' writes fail first, then sessions', and the host's own last.

use std::fs::{self, File};
use std::os::unix::fs::MetadataExt;
use std::path::{Path, PathBuf};
use std::sync::Arc;
use std::sync::atomic::Ordering::Relaxed;
use std::sync::atomic::{AtomicBool, AtomicU64};

use bytesize::ByteSize;
use rustix::process::{Resource, getrlimit};

/// Handlers leave this much free, or a third of a disk that is smaller than three times this.
const RESERVE: u64 = 128 << 20;

/// The size of a file that is deleted to make room for a rollback when others have filled the disk.
const BALLAST: u64 = 2 << 20;

pub(crate) const NEARLY_FULL: &str = "the disk that has the state folder is nearly full";

pub(crate) struct Disk {
    folder: PathBuf,
    /// Space inside the state's file that SQLite will use again, as last seen.
    pub(crate) reusable: AtomicU64,
    was_low: AtomicBool,
}

/// A disk's free bytes, and how many of them handlers must leave.
#[derive(Clone, Copy)]
pub(crate) struct Space {
    pub(crate) free: u64,
    reserve: u64,
}

impl Space {
    /// Whether a handler may start a write to a file that has `reusable` bytes of free space inside it.
    pub(crate) fn admits_handlers(self, reusable: u64) -> bool {
        self.free.saturating_add(reusable) >= self.reserve && self.admits_started_writes(0)
    }

    /// Whether a write that has started may continue, if it needs `owed` more bytes to finish.
    pub(crate) fn admits_started_writes(self, owed: u64) -> bool {
        self.free.saturating_sub(owed) >= self.reserve / 2
    }

    pub(crate) fn admits_sessions(self) -> bool {
        self.free >= self.reserve / 4
    }
}

impl Disk {
    pub(crate) fn new(folder: PathBuf) -> Arc<Self> {
        Arc::new(Self { folder, reusable: 0.into(), was_low: false.into() })
    }

    /// Measures the free space. A disk that does not report its size counts as unlimited.
    pub(crate) fn space(&self) -> Space {
        match rustix::fs::statvfs(&self.folder) {
            Ok(disk) if disk.f_blocks > 0 => Space {
                free: disk.f_bavail.saturating_mul(disk.f_frsize),
                reserve: RESERVE.min(disk.f_blocks.saturating_mul(disk.f_frsize) / 3),
            },
            _ => Space { free: u64::MAX, reserve: 0 },
        }
    }

    /// Whether `path` is on this disk too.
    pub(crate) fn holds(&self, path: &Path) -> bool {
        path.metadata().is_ok_and(|other| self.is_device(other.dev()))
    }

    pub(crate) fn is_device(&self, device: u64) -> bool {
        self.folder.metadata().is_ok_and(|own| own.dev() == device)
    }

    /// Returns whether handlers' writes to the state are refused now, and logs when that changes.
    pub(crate) fn note_if_low(&self) -> bool {
        let space = self.space();
        let is_low = !space.admits_handlers(self.reusable.load(Relaxed));
        if self.was_low.swap(is_low, Relaxed) != is_low {
            let free = ByteSize(space.free);
            if is_low {
                tracing::error!(
                    "{NEARLY_FULL} ({free} free), so handlers' writes to it are refused; \
                     free some space; `wrack status` has the key-value stores' sizes"
                );
            } else {
                tracing::info!("the disk that has the state folder has room again ({free} free)");
            }
        }
        is_low
    }

    /// Deletes the ballast if the disk is all but full, and makes it again once there is room. Blocks.
    pub(crate) fn maintain_ballast(&self) {
        let path = self.folder.join("ballast");
        let space = self.space();
        if space.free < BALLAST {
            let _ = fs::remove_file(path);
        } else if space.free > 4 * BALLAST
            && space.admits_handlers(0)
            // Going past a limit on files' size would kill the process.
            && getrlimit(Resource::Fsize).current.is_none_or(|limit| limit >= BALLAST)
            && let Ok(file) = File::create_new(path)
        {
            // A file system that cannot set space aside has no ballast.
            let _ = rustix::fs::fallocate(file, rustix::fs::FallocateFlags::empty(), 0, BALLAST);
        }
    }
}

//! Keeps SQLite's locks on a file when something else in the process closes that file.
//!
//! SQLite takes POSIX locks, and a process loses all of those on a file as soon as it closes any
//! descriptor of it. A guest that reads a granted folder does that, and so do the static files, the
//! watcher, and an embedding program's own backup. Another process then finds the database unlocked,
//! and deletes its write-ahead log while the host is still adding to it.
//!
//! Linux's open file description locks belong to one open file and not to the process, and other
//! processes see them as they see POSIX locks. SQLite counts on all of its descriptors of a file
//! sharing their locks, so each file here has one *holder*, through which all of them lock.

use std::cell::Cell;
use std::collections::BTreeMap;
use std::ffi::c_int;
use std::os::fd::{AsRawFd, BorrowedFd, OwnedFd};
use std::sync::Arc;

use parking_lot::RwLock;

/// The holder of one file's locks. They are released when SQLite closes its last descriptor of the file.
struct LockedFile {
    /// The device and the inode.
    file: (u64, u64),
    descriptor: OwnedFd,
}

/// The holder for each of SQLite's descriptors.
static HOLDERS: RwLock<BTreeMap<c_int, Arc<LockedFile>>> = RwLock::new(BTreeMap::new());

thread_local! {
    static IS_CLAIMING: Cell<bool> = const { Cell::new(false) };
}

/// While this guard lives, each file that SQLite opens on this thread gets a holder.
pub(super) struct LockClaimGuard(());

impl LockClaimGuard {
    pub(super) fn start() -> Self {
        IS_CLAIMING.set(true);
        Self(())
    }
}

impl Drop for LockClaimGuard {
    fn drop(&mut self) {
        IS_CLAIMING.set(false);
    }
}

/// Registers a descriptor that SQLite has opened. A connection that is not Wrack's also uses the holder, if
/// its file already has one.
pub(super) fn opened(descriptor: BorrowedFd<'_>) -> std::io::Result<()> {
    let status = rustix::fs::fstat(descriptor)?;
    let file = (status.st_dev, status.st_ino);
    let mut holders = HOLDERS.write();
    let holder = match holders.values().find(|holder| holder.file == file) {
        Some(holder) => Arc::clone(holder),
        None if IS_CLAIMING.get() => {
            Arc::new(LockedFile { file, descriptor: descriptor.try_clone_to_owned()? })
        }
        None => return Ok(()),
    };
    holders.insert(descriptor.as_raw_fd(), holder);
    Ok(())
}

pub(super) fn closing(descriptor: c_int) {
    HOLDERS.write().remove(&descriptor);
}

/// The holder's descriptor, through which `descriptor` takes its locks. It stays open for as long as
/// `descriptor` does.
pub(super) fn holder_of(descriptor: c_int) -> Option<c_int> {
    HOLDERS.read().get(&descriptor).map(|holder| holder.descriptor.as_raw_fd())
}

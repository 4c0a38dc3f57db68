//! Limits the memory and disk space of the statement that is running on this thread.

use std::cell::{Cell, RefCell};
use std::ffi::c_int;
use std::sync::Arc;
#[cfg(target_os = "linux")]
use std::{
    ops::Range,
    os::fd::{AsRawFd, BorrowedFd},
};

use crate::limits::disk::Disk;

/// How many bytes are written between two checks of the disk's free space.
const DISK_CHECK_INTERVAL: u64 = 1 << 20;

/// The resources that one statement may use.
pub(crate) struct Allowance {
    pub(crate) memory: usize,
    pub(crate) temporary_disk: u64,
    /// The disk that holds the host's state. Files on it may not use up its reserved space.
    pub(crate) disk: Option<Arc<Disk>>,
}

/// The limit that a statement ran into.
#[derive(Clone, Copy, Debug, PartialEq)]
pub(crate) enum Exceeded {
    Memory,
    TemporaryDisk,
    DiskReserve,
}

/// The disk usage of the running statement.
struct Files {
    allowance: Allowance,
    /// The temporary files that are open, by descriptor, and the size of each.
    temporary: Vec<(c_int, u64)>,
}

thread_local! {
    /// Kept apart from `FILES`, and without a destructor, because every allocation reads it.
    static MEMORY_LEFT: Cell<Option<usize>> = const { Cell::new(None) };
    static EXCEEDED: Cell<Option<Exceeded>> = const { Cell::new(None) };
    static FILES: RefCell<Option<Files>> = const { RefCell::new(None) };
}

impl Allowance {
    /// Runs `work` within this allowance. Also returns the limit that refused something, if one did.
    pub(crate) fn confine<T>(self, work: impl FnOnce() -> T) -> (T, Option<Exceeded>) {
        struct ResetOnDrop;
        impl Drop for ResetOnDrop {
            fn drop(&mut self) {
                MEMORY_LEFT.set(None);
                FILES.set(None);
            }
        }

        let _reset = ResetOnDrop;
        EXCEEDED.set(None);
        MEMORY_LEFT.set(Some(self.memory));
        FILES.set(Some(Files { allowance: self, temporary: Vec::new() }));
        (work(), EXCEEDED.get())
    }
}

fn refuse(limit: Exceeded) -> bool {
    EXCEEDED.set(Some(limit));
    false
}

/// Whether `new` bytes may be allocated in place of `old` ones, and if so counts them. `old` is called only
/// on a thread that has an allowance.
pub(super) fn may_reallocate(old: impl FnOnce() -> usize, new: usize) -> bool {
    let Some(left) = MEMORY_LEFT.get() else { return true };
    let Some(left) = left.saturating_add(old()).checked_sub(new) else {
        return refuse(Exceeded::Memory);
    };
    MEMORY_LEFT.set(Some(left));
    true
}

/// Runs `work` if this thread has an allowance. It uses `try_with` because a connection may be closed while
/// its thread exits, when the thread-local is already gone.
#[cfg(target_os = "linux")]
fn with_files<T>(work: impl FnOnce(&mut Files) -> T) -> Option<T> {
    FILES.try_with(|files| files.borrow_mut().as_mut().map(work)).ok().flatten()
}

#[cfg(target_os = "linux")]
pub(super) fn opened_temporary(file: c_int) {
    with_files(|files| files.temporary.push((file, 0)));
}

#[cfg(target_os = "linux")]
pub(super) fn closed(file: c_int) {
    with_files(|files| files.temporary.retain(|&(open, _)| open != file));
}

#[cfg(target_os = "linux")]
pub(super) fn may_write(
    file: BorrowedFd<'_>,
    bytes: Range<u64>,
    is_log: impl Fn() -> bool,
) -> bool {
    let is_allowed = |files: &mut Files| {
        let temporary = files.temporary.iter_mut().find(|(open, _)| *open == file.as_raw_fd());
        let is_temporary = temporary.is_some();
        if let Some((_, size)) = temporary {
            *size = bytes.end.max(*size);
            let total: u64 = files.temporary.iter().map(|(_, size)| size).sum();
            if total > files.allowance.temporary_disk {
                return refuse(Exceeded::TemporaryDisk);
            }
        }
        let is_due = bytes.start / DISK_CHECK_INTERVAL != bytes.end / DISK_CHECK_INTERVAL;
        if !is_due {
            return true;
        }
        let Some(disk) = &files.allowance.disk else { return true };
        let owed = match (is_temporary, is_log()) {
            (true, _) => 0,
            // All that is in the log will be copied to the database, and that must not fail.
            (_, true) => bytes.end,
            _ => return true,
        };
        disk.space().admits_started_writes(owed)
            || !rustix::fs::fstat(file).is_ok_and(|status| disk.is_device(status.st_dev))
            || refuse(Exceeded::DiskReserve)
    };
    with_files(is_allowed).unwrap_or(true)
}

//! Claims a state folder for one host.

use std::fs::{self, DirBuilder, File, Permissions, TryLockError};
use std::io;
use std::os::unix::fs::{DirBuilderExt, MetadataExt, PermissionsExt};
use std::path::Path;

/// Creates the folder, makes it private, and locks it until the returned file is closed.
///
/// Privacy is what makes the compiled code and the admin socket in it safe to trust.
pub(super) fn claim(folder: &Path) -> io::Result<File> {
    DirBuilder::new().recursive(true).mode(0o700).create(folder)?;
    let metadata = folder.metadata()?;
    if metadata.uid() != rustix::process::geteuid().as_raw() || metadata.mode() & 0o002 != 0 {
        return Err(io::Error::other(
            "other users own it or can write to it; use a folder inside it",
        ));
    }
    fs::set_permissions(folder, Permissions::from_mode(0o700))?;

    // The kernel drops the lock however the process ends, so there is never a stale one.
    let lock = File::create(folder.join("lock"))?;
    match lock.try_lock() {
        Ok(()) => Ok(lock),
        Err(TryLockError::Error(cause)) => Err(cause),
        Err(TryLockError::WouldBlock) => Err(io::Error::other(
            "another host is using it; stop that one, or use another state folder",
        )),
    }
}

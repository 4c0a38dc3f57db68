//! A state folder's privacy, and the lock that keeps it to one host.

use std::fs::{self, DirBuilder, Permissions};
use std::io::{self, Write};
use std::os::unix::fs::{DirBuilderExt, MetadataExt, PermissionsExt};
use std::path::Path;

/// By name and not as `*`, since `--state` may name a folder that has other files.
const IGNORED: &str = "/.gitignore\n/ballast\n/compiled/\n/lock\n/state.sqlite3*\n";

/// Privacy is what makes the compiled code and the admin socket in it safe to trust.
pub(super) fn make_private(folder: &Path) -> io::Result<()> {
    DirBuilder::new().recursive(true).mode(0o700).create(folder)?;
    let metadata = folder.metadata()?;
    if metadata.uid() != rustix::process::geteuid().as_raw() || metadata.mode() & 0o002 != 0 {
        return Err(io::Error::other(
            "other users own it or can write to it; use a folder inside it",
        ));
    }
    // It has sessions and secrets, whatever the app's own .gitignore says. A full disk can do without.
    if let Ok(mut file) = fs::File::create_new(folder.join(".gitignore")) {
        let _ = file.write_all(IGNORED.as_bytes());
    }
    fs::set_permissions(folder, Permissions::from_mode(0o700))
}

/// Makes the folder private, and locks it until the returned file is closed.
pub(crate) fn claim(folder: &Path) -> io::Result<fs::File> {
    make_private(folder)?;
    // The kernel drops the lock however the process ends, so there is never a stale one.
    let lock = fs::File::create(folder.join("lock"))?;
    match lock.try_lock() {
        Ok(()) => Ok(lock),
        Err(fs::TryLockError::Error(cause)) => Err(cause),
        Err(fs::TryLockError::WouldBlock) => Err(io::Error::other(
            "another host is using it; stop that one, or use another state folder",
        )),
    }
}

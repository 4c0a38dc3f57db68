//! Keeps a state folder private to its owner, and locks it so that only one host uses it.

use std::fs::{self, DirBuilder, Permissions};
use std::io::{self, Write};
use std::os::unix::fs::{DirBuilderExt, MetadataExt, PermissionsExt};
use std::path::Path;

/// The folder's `.gitignore`. It lists names and not `*`, since `--state` may name a folder that has
/// other files.
const IGNORED: &str = "/.gitignore\n/apps/\n/ballast\n/compiled/\n/lock\n/state.sqlite3*\n";

/// Creates the folder if it is missing, and closes it to other users. That is what makes the compiled
/// code and the admin socket in it safe to trust.
pub(super) fn make_private(folder: &Path) -> io::Result<()> {
    DirBuilder::new().recursive(true).mode(0o700).create(folder)?;
    let metadata = folder.metadata()?;
    if metadata.uid() != rustix::process::geteuid().as_raw() || metadata.mode() & 0o002 != 0 {
        return Err(io::Error::other(
            "other users own it or can write to it; use a folder inside it",
        ));
    }
    // The folder holds sessions and secrets, so Git must ignore it whatever the app's own .gitignore
    // says. A failure to write the file, as on a full disk, is not fatal.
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
            "another host is using it; stop that one, take its place with `--replace`, or use another state folder",
        )),
    }
}

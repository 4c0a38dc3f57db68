//! The folders that a build works in.

use std::fs::{self, File};
use std::io;
use std::path::{Path, PathBuf};

use crate::system::blocking;

pub(crate) fn made(folder: PathBuf) -> io::Result<PathBuf> {
    fs::create_dir_all(&folder).map(|()| folder)
}

/// Waits until no other build works in a folder, and keeps others out until the file is dropped.
pub(crate) async fn lock(folder: &Path) -> io::Result<File> {
    let file = File::create(folder.join("lock"))?;
    blocking::run(move || file.lock().map(|()| file)).await
}

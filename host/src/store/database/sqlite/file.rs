//! A database's file: opening it, making it and deleting it. All of this blocks.

use std::io::ErrorKind;
use std::path::Path;
use std::time::{Duration, Instant};
use std::{fs, thread};

use rusqlite::{Connection, ErrorCode, OpenFlags};

use super::process;
use crate::store::database::{Fault, Kind};

/// How long to wait for another process's lock.
pub(super) const BUSY_TIMEOUT: Duration = Duration::from_secs(5);

/// Opens a connection, and creates the file and its folder if they are missing.
pub(super) fn open(file: &Path) -> Result<Connection, Fault> {
    let cannot = |cause: &dyn std::fmt::Display| {
        Kind::Invalid.because(format_args!("cannot open {}: {cause}", file.display()))
    };
    // Absolute, or SQLite would read a name that starts with `file:` as a URI.
    let file = std::path::absolute(file).map_err(|cause| cannot(&cause))?;
    if let Some(folder) = file.parent() {
        fs::create_dir_all(folder).map_err(|cause| cannot(&cause))?;
    }
    let flags = OpenFlags::default().difference(OpenFlags::SQLITE_OPEN_URI);
    let opened = process::opening(|| {
        let connection = Connection::open_with_flags(&file, flags)?;
        connection.busy_timeout(BUSY_TIMEOUT)?;
        use_write_ahead_log(&connection)?;
        // With `synchronous` at FULL, a commit survives a power cut as well as a crash.
        connection
            .execute_batch("PRAGMA synchronous = FULL; PRAGMA journal_size_limit = 67108864")?;
        // The first read opens the log's index, which has locks of its own.
        connection.query_row("PRAGMA schema_version", [], |_| Ok(()))?;
        Ok::<_, rusqlite::Error>(connection)
    });
    opened.map_err(|cause| match cause.sqlite_error_code() {
        Some(ErrorCode::DatabaseBusy) => cause.into(),
        _ => cannot(&cause),
    })
}

/// Switches to WAL mode. This retries, because when two connections switch a new file at once, one fails
/// without waiting for the other.
fn use_write_ahead_log(connection: &Connection) -> rusqlite::Result<()> {
    let start = Instant::now();
    loop {
        let outcome = connection.execute_batch("PRAGMA journal_mode = WAL");
        match outcome.as_ref().err().and_then(rusqlite::Error::sqlite_error_code) {
            Some(ErrorCode::DatabaseBusy) if start.elapsed() < BUSY_TIMEOUT => {
                thread::sleep(Duration::from_millis(5));
            }
            // A file that cannot be written can still be read.
            Some(ErrorCode::ReadOnly) => return Ok(()),
            _ => return outcome,
        }
    }
}

pub(super) fn create(file: &Path) -> Result<bool, Fault> {
    let existed = file.exists();
    open(file).map(|_| !existed)
}

pub(super) fn destroy(file: &Path) -> Result<bool, Fault> {
    if !file.exists() {
        return Ok(false);
    }
    // A host that had it open would go on writing to a file that nobody can read again.
    let connection = open(file)?;
    connection.busy_timeout(Duration::ZERO)?;
    connection
        .execute_batch("PRAGMA locking_mode = EXCLUSIVE; BEGIN EXCLUSIVE; COMMIT")
        .map_err(|_| Kind::Contention.because("it is in use; stop the host first"))?;
    drop(connection);
    for suffix in ["", "-wal", "-shm"] {
        let mut path = file.as_os_str().to_owned();
        path.push(suffix);
        if let Err(cause) = fs::remove_file(&path)
            && cause.kind() != ErrorKind::NotFound
        {
            return Err(Kind::Invalid.because(format_args!("cannot delete {path:?}: {cause}")));
        }
    }
    Ok(true)
}

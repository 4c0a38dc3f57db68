//! The store in a state folder: one SQLite database, in which each change is one transaction.

use std::collections::BTreeMap;
use std::fs::File;
use std::path::{Path, PathBuf};
use std::sync::Arc;

use bytes::Bytes;
use parking_lot::Mutex;
use rusqlite::{Connection, OptionalExtension};

use super::{Batch, FORMAT, History, folder, newer_format};
use crate::{BoxError, Error, blocking};

const SCHEMA: &str = "
    CREATE TABLE handlers (name TEXT PRIMARY KEY, history TEXT NOT NULL) STRICT;
    CREATE TABLE components (digest TEXT PRIMARY KEY, content BLOB NOT NULL) STRICT;
    -- The components that each history refers to.
    CREATE TABLE uses (handler TEXT, digest TEXT, PRIMARY KEY (handler, digest)) STRICT, WITHOUT ROWID;
    CREATE INDEX uses_by_digest ON uses (digest);";

pub(crate) struct Sqlite {
    folder: PathBuf,
    database: Arc<Mutex<Database>>,
}

pub(super) struct Database {
    connection: Connection,
    /// Declared last, so that the next host cannot start before the connection has closed.
    _lock: File,
}

impl Sqlite {
    pub(super) fn open(folder: PathBuf) -> Result<Self, Error> {
        match Database::open(&folder) {
            Ok(database) => Ok(Self { folder, database: Arc::new(Mutex::new(database)) }),
            Err(cause) => Err(Error::State { path: folder, cause }),
        }
    }

    pub(super) async fn run<T: Send + 'static>(
        &self,
        work: impl FnOnce(&mut Database) -> Result<T, BoxError> + Send + 'static,
    ) -> Result<T, Error> {
        let database = Arc::clone(&self.database);
        let outcome = blocking::run(move || work(&mut database.lock())).await;
        outcome.map_err(|cause| Error::State { path: self.folder.clone(), cause: explain(cause) })
    }
}

/// SQLite reports some ways of running out of space as a bare I/O error.
fn explain(cause: BoxError) -> BoxError {
    match cause.downcast_ref().and_then(rusqlite::Error::sqlite_error_code) {
        Some(rusqlite::ErrorCode::DiskFull | rusqlite::ErrorCode::SystemIoFailure) => {
            format!("{cause}; check that the disk has free space").into()
        }
        _ => cause,
    }
}

impl Database {
    fn open(folder: &Path) -> Result<Self, BoxError> {
        let _lock = folder::claim(folder)?;
        // Absolute, or SQLite would read a folder named `file:...` as a URI.
        let connection = Connection::open(folder.canonicalize()?.join("state.sqlite3"))?;
        let format: u32 = connection.pragma_query_value(None, "user_version", |row| row.get(0))?;
        if format > FORMAT {
            return Err(newer_format(format).into());
        }
        // With `synchronous` at FULL, a commit survives a power cut as well as a crash.
        connection.execute_batch(
            "PRAGMA journal_mode = WAL; PRAGMA synchronous = FULL; PRAGMA journal_size_limit = 4194304",
        )?;
        if format == 0 {
            connection.execute_batch(&format!(
                "BEGIN; {SCHEMA} PRAGMA user_version = {FORMAT}; COMMIT"
            ))?;
        }
        Ok(Self { connection, _lock })
    }

    pub(super) fn histories(&self) -> Result<BTreeMap<String, History>, BoxError> {
        let mut query = self.connection.prepare("SELECT name, history FROM handlers")?;
        let rows = query.query_and_then([], |row| {
            Ok((row.get(0)?, serde_json::from_str(row.get_ref(1)?.as_str()?)?))
        })?;
        rows.collect()
    }

    pub(super) fn history(&self, handler: &str) -> Result<Option<History>, BoxError> {
        let query = "SELECT history FROM handlers WHERE name = ?";
        let json: Option<String> =
            self.connection.query_row(query, [handler], |row| row.get(0)).optional()?;
        Ok(json.as_deref().map(serde_json::from_str).transpose()?)
    }

    pub(super) fn component(&self, digest: &str) -> Result<Option<Bytes>, BoxError> {
        let query = "SELECT content FROM components WHERE digest = ?";
        let content: Option<Vec<u8>> =
            self.connection.query_row(query, [digest], |row| row.get(0)).optional()?;
        Ok(content.map(Into::into))
    }

    pub(super) fn save(&mut self, batch: Batch) -> Result<Vec<String>, BoxError> {
        let transaction = self.connection.transaction()?;
        for (digest, content) in batch.components {
            transaction.execute("REPLACE INTO components VALUES (?, ?)", (digest, &*content))?;
        }
        for (name, history) in batch.histories {
            transaction.execute(
                "REPLACE INTO handlers VALUES (?, ?)",
                (&name, serde_json::to_string(&history)?),
            )?;
            transaction.execute("DELETE FROM uses WHERE handler = ?", [&name])?;
            let mut insert = transaction.prepare("REPLACE INTO uses VALUES (?, ?)")?;
            for version in history.versions {
                insert.execute((&name, version.digest))?;
            }
        }
        let dropped = transaction
            .prepare("DELETE FROM components WHERE digest NOT IN (SELECT digest FROM uses) RETURNING digest")?
            .query_map([], |row| row.get(0))?
            .collect::<Result<_, _>>()?;
        transaction.commit()?;
        Ok(dropped)
    }
}

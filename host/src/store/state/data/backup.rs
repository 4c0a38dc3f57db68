//! Copies a state store to a file and back. The file is itself a state store, in SQLite.

use std::fs::{self, OpenOptions};
use std::io;
use std::os::unix::fs::OpenOptionsExt;
use std::path::{Path, PathBuf};
use std::sync::Arc;

use super::{StateDatabase, histories, schema};
use crate::Database;
use crate::store::database::{Borrower, Fault, Kind, Pool, Transaction, Value};

/// The tables to copy. Each has its name, the columns of its key (which are its first columns), and how
/// many of its rows to read at once.
const TABLES: &[(&str, &[&str], usize)] = &[
    ("wrack_handlers", &["name"], 100),
    ("wrack_components", &["digest"], 1),
    ("wrack_uses", &["handler", "digest"], 1000),
    ("wrack_apps", &["name"], 100),
    ("wrack_files", &["digest"], 1),
    ("wrack_app_bundles", &["app", "bundle"], 1000),
    ("wrack_bundle_files", &["bundle", "digest"], 1000),
    ("wrack_statements", &["handler", "digest", "db", "id"], 100),
    ("wrack_kv", &["store", "key"], 100),
    ("wrack_sessions", &["handle"], 500),
    ("wrack_jobs", &["id"], 100),
    ("wrack_job_queues", &["handler"], 1000),
];

impl StateDatabase {
    /// Writes a snapshot of the store to `file`, which appears only once it is complete.
    pub(crate) async fn export(&self, file: &Path) -> Result<(), Fault> {
        // An export writes nothing to the store, not even its tables, since the URL may be mistyped.
        let store = self.new_pool()?;
        let mut from = store.snapshot().await?;
        let Some(format) = schema::format(&mut from).await? else {
            return Err(Kind::Invalid.because("it has no state to export"));
        };
        let scratch = Scratch::beside(file)?;
        let backup = scratch.open()?;
        // In the store's own format, so that a backup from before an upgrade is a way back.
        schema::prepare_as(&backup, format).await?;
        let mut to = backup.begin(&Borrower::host()).await?;
        copy(&mut from, &mut to).await?;
        to.commit().await?;
        // Leaving WAL mode makes the backup one plain file, with nothing left in a log beside it.
        backup.run("PRAGMA journal_mode = DELETE").await?;
        fs::rename(&scratch.0, file).map_err(failed_on(file))
    }

    /// Fills the store from a backup, in one transaction. SQLite never opens `file` itself, only a copy
    /// that is made in the folder `scratch`.
    pub(crate) async fn import(
        &self,
        file: &Path,
        scratch: &Path,
        replace: bool,
    ) -> Result<(), Fault> {
        if with_suffix(file, "-wal").exists() {
            return Err(Kind::Invalid
                .because(format_args!("{} is in use; export it first", file.display())));
        }
        let scratch = Scratch::beside(&scratch.join("import"))?;
        let mut copied =
            OpenOptions::new().write(true).open(&scratch.0).map_err(failed_on(&scratch.0))?;
        fs::File::open(file)
            .and_then(|mut file| io::copy(&mut file, &mut copied))
            .map_err(failed_on(file))?;
        drop(copied);
        let backup = scratch.open()?;
        let problem = match async { schema::format(&mut backup.snapshot().await?).await }.await {
            Ok(Some(_)) => None,
            Err(fault) if fault.kind == Kind::Denied => Some(fault.message),
            _ => Some("it is not a file from `wrack state export`, or is damaged".into()),
        };
        if let Some(problem) = problem {
            return Err(failed_on(file)(io::Error::other(problem)));
        }

        let mut to = self.begin().await?;
        let revision = histories::next_revision(&mut to).await?;
        for (table, ..) in TABLES {
            let deleted = to.query(&format!("DELETE FROM {table}"), Vec::new(), 0).await?.changed;
            if deleted > 0 && !replace {
                return Err(Kind::Invalid
                    .because("it is not empty, and replacing what it has was not asked for"));
            }
        }
        copy(&mut backup.snapshot().await?, &mut to).await?;
        for table in ["wrack_handlers", "wrack_apps"] {
            to.query(&format!("UPDATE {table} SET revision = ?"), vec![revision.into()], 0).await?;
        }
        to.commit().await
    }
}

async fn copy(from: &mut Transaction, to: &mut Transaction) -> Result<(), Fault> {
    let marks = |count| vec!["?"; count].join(", ");
    let is_format_1 = schema::format(from).await? == Some(1);
    for &(table, key, page) in TABLES {
        if is_format_1 && !from.has_table(table).await? {
            continue;
        }
        let columns = key.join(", ");
        let select = format!(
            "SELECT * FROM {table} WHERE ({columns}) > ({}) ORDER BY {columns} LIMIT {page}",
            marks(key.len())
        );
        let mut after = Some(vec![Value::from(""); key.len()]);
        while let Some(last) = after.take() {
            for row in from.query(&select, last, usize::MAX).await?.unpack() {
                after = Some(row[..key.len()].into());
                to.query(&format!("INSERT INTO {table} VALUES ({})", marks(row.len())), row, 0)
                    .await?;
            }
        }
    }
    Ok(())
}

/// A private file that is deleted when this is dropped.
struct Scratch(PathBuf);

impl Scratch {
    fn beside(file: &Path) -> Result<Self, Fault> {
        let path = with_suffix(file, &format!(".{}.partial", std::process::id()));
        OpenOptions::new()
            .write(true)
            .create_new(true)
            .mode(0o600)
            .open(&path)
            .map_err(failed_on(file))?;
        Ok(Self(path))
    }

    fn open(&self) -> Result<Arc<Pool>, Fault> {
        Pool::new(&Database::in_file(&self.0).pool(1), None)
            .map_err(|error| Kind::Invalid.because(error))
    }
}

impl Drop for Scratch {
    fn drop(&mut self) {
        for suffix in ["", "-wal", "-shm"] {
            let _ = fs::remove_file(with_suffix(&self.0, suffix));
        }
    }
}

fn with_suffix(file: &Path, suffix: &str) -> PathBuf {
    let mut name = file.as_os_str().to_owned();
    name.push(suffix);
    name.into()
}

fn failed_on(file: &Path) -> impl Fn(io::Error) -> Fault {
    move |cause| Kind::Invalid.because(format_args!("{}: {cause}", file.display()))
}

//! Applies and undoes numbered SQL files, each in a transaction and under a lock.

mod error;
mod files;
mod ledger;
mod locate;
mod script;
mod session;

use std::collections::BTreeMap;
use std::fmt;
use std::sync::Once;

use serde::Serialize;

pub(super) use self::error::MigrationError;
use self::files::Files;
use self::ledger::{Entries, Entry};
use self::script::Script;
use self::session::Session;
use super::Backend;
use super::syntax::halves::Purpose;
use crate::Error;
use crate::error::printable::Printable;
use crate::system::blocking;

/// One migration. It displays as its number and name.
#[derive(Clone, Debug, PartialEq, Eq, Serialize)]
#[non_exhaustive]
pub struct Migration {
    /// The number that its files start with.
    pub number: u64,
    /// The words after the number.
    pub name: String,
    /// How it stands in the database.
    pub state: MigrationState,
}

/// How a migration stands in a database.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize)]
#[serde(rename_all = "lowercase")]
#[non_exhaustive]
pub enum MigrationState {
    /// It has not been applied.
    Pending,
    /// It has been applied.
    Applied,
    /// It has been applied, and its file has been edited since.
    Edited,
    /// It has been applied, and has no file.
    Missing,
}

impl Migration {
    fn new(number: i64, name: &str, state: MigrationState) -> Self {
        Self { number: number.unsigned_abs(), name: name.into(), state }
    }
}

impl fmt::Display for Migration {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(f, "{} {}", self.number, Printable(&self.name))
    }
}

/// Checks the files' names, without touching the database.
pub(super) async fn check(backend: &Backend) -> Result<(), Error> {
    list(backend).await.map(drop)
}

/// Applies the pending migrations for a host that is starting, and seeds a new database if it is set to.
pub(super) async fn at_start(backend: &Backend) -> Result<(), MigrationError> {
    let database = &backend.database;
    let migrator = Migrator::new(backend).await?;
    let applied = migrator.migrate().await?;
    let status = migrator.status().await?;
    for migration in &applied {
        tracing::info!("applied the migration {migration} to {database}");
    }
    for edited in status.iter().filter(|migration| migration.state == MigrationState::Edited) {
        tracing::warn!("the migration {edited} was edited after it was applied to {database}");
    }
    let was_new = applied.first().is_some_and(|first| Some(first) == status.first());
    if was_new && database.seed_at_first_start && seed(backend).await? {
        tracing::info!("seeded {database}");
    }
    Ok(())
}

/// Runs the seeds in one transaction. Returns false if the database has none.
pub(super) async fn seed(backend: &Backend) -> Result<bool, MigrationError> {
    let Some(seeds) = &backend.database.seeds else { return Ok(false) };
    let path = files::for_dialect(backend.database.folder.join(seeds), backend.dialect());
    let script = Script::read(&path, backend.dialect(), Purpose::Seeds).await?;
    let app = Migrator::new(backend).await?.app;
    let has_ledger_rows = script.fills("wrack_migrations");
    let starting = async {
        let mut session = Session::open(backend).await?;
        session.begin(script.turns_foreign_keys_off()).await?;
        let ledger = locate::ledger(&mut session, &app).await?;
        if has_ledger_rows {
            ledger.empty(&mut session).await?;
        }
        Ok((session, ledger))
    };
    let (mut session, ledger) = starting.await.map_err(MigrationError::on(backend))?;
    script.run(&mut *session.lease).await?;
    let finishing = async {
        session.reset().await?;
        if has_ledger_rows {
            ledger.empty(&mut session).await?;
        }
        ledger.restore(&mut session).await?;
        session.commit().await
    };
    finishing.await.map_err(|fault| script.migration_error(None, fault))?;
    Ok(true)
}

async fn list(backend: &Backend) -> Result<BTreeMap<i64, Files>, Error> {
    let Some(folder) = backend.database.migrations_folder() else { return Ok(BTreeMap::new()) };
    let dialect = backend.dialect();
    blocking::run(move || files::list(&folder, dialect)).await
}

/// Lists, applies and undoes the migrations of one database.
pub(super) struct Migrator<'a> {
    backend: &'a Backend,
    files: BTreeMap<i64, Files>,
    app: locate::App,
}

impl<'a> Migrator<'a> {
    pub(super) async fn new(backend: &'a Backend) -> Result<Self, MigrationError> {
        let files = list(backend).await?;
        let first_checksum = match files.values().next() {
            Some(first) => script::checksum(&first.up).await.ok(),
            None => None,
        };
        let names = files.iter().map(|(number, files)| (*number, files.name.clone())).collect();
        let app = locate::App { names, first_checksum, warning: Once::new() };
        Ok(Self { backend, files, app })
    }

    pub(super) async fn status(&self) -> Result<Vec<Migration>, MigrationError> {
        let mut entries = self.entries().await?;
        let mut status = Vec::new();
        for (number, files) in &self.files {
            let state = match entries.remove(number) {
                None => MigrationState::Pending,
                Some(entry) if entry.checksum == script::checksum(&files.up).await? => {
                    MigrationState::Applied
                }
                Some(_) => MigrationState::Edited,
            };
            status.push(Migration::new(*number, &files.name, state));
        }
        let missing = |(number, entry): (_, Entry)| {
            Migration::new(number, &entry.name, MigrationState::Missing)
        };
        status.extend(entries.into_iter().map(missing));
        status.sort_by_key(|migration| migration.number);
        Ok(status)
    }

    pub(super) async fn migrate(&self) -> Result<Vec<Migration>, MigrationError> {
        let known = self.entries().await?;
        let mut applied = Vec::new();
        for (&number, files) in self.files.iter().filter(|(n, _)| !known.contains_key(n)) {
            let script = self.read_up(files).await?;
            let checksum = script.checksum.clone();
            let entry = Entry { name: files.name.clone(), checksum, applied_at: None };
            if self.run(&script, number, Some(entry)).await? {
                applied.push(Migration::new(number, &files.name, MigrationState::Applied));
            }
        }
        Ok(applied)
    }

    pub(super) async fn roll_back(&self, steps: usize) -> Result<Vec<Migration>, MigrationError> {
        // Read every script first, so that a missing file is found before anything is undone.
        let mut plan = Vec::new();
        for (number, entry) in self.entries().await?.into_iter().rev().take(steps) {
            let migration = Migration::new(number, &entry.name, MigrationState::Pending);
            let Some(script) = self.read_down(number).await? else {
                let problem = format!("the migration {migration} has no `down` file to undo it");
                return Err(self.backend.database.error(problem).into());
            };
            plan.push((number, migration, script));
        }
        let mut undone = Vec::new();
        for (number, migration, script) in plan {
            if self.run(&script, number, None).await? {
                undone.push(migration);
            }
        }
        Ok(undone)
    }

    async fn entries(&self) -> Result<Entries, MigrationError> {
        let reading =
            async { locate::ledger(&mut Session::open(self.backend).await?, &self.app).await };
        Ok(reading.await.map_err(MigrationError::on(self.backend))?.entries)
    }

    async fn read_up(&self, files: &Files) -> Result<Script, Error> {
        let script = Script::read(&files.up, self.backend.dialect(), Purpose::Migration).await?;
        match &files.down {
            Some(down) if script.has_undoing() => {
                let problem =
                    format!("it has a `down` half, and there is {} too; keep one", down.display());
                Err(script.error(None, problem))
            }
            _ => Ok(script),
        }
    }

    async fn read_down(&self, number: i64) -> Result<Option<Script>, Error> {
        let Some(files) = self.files.get(&number) else { return Ok(None) };
        match &files.down {
            Some(down) => {
                Script::read(down, self.backend.dialect(), Purpose::Undoing).await.map(Some)
            }
            None => Ok(self.read_up(files).await?.into_undoing()),
        }
    }

    /// Runs a script and, in the same transaction, sets the ledger's `entry` for `number` or removes it.
    /// Returns false if another process did so while this one waited for the lock.
    async fn run(
        &self,
        script: &Script,
        number: i64,
        entry: Option<Entry>,
    ) -> Result<bool, MigrationError> {
        let to_error = MigrationError::on(self.backend);
        let mut session = Session::open(self.backend).await.map_err(&to_error)?;
        // Foreign keys are off, because a table is altered in SQLite by rebuilding it, and dropping the old
        // one would cascade.
        session.begin(true).await.map_err(&to_error)?;
        let ledger = locate::ledger(&mut session, &self.app).await.map_err(&to_error)?;
        if ledger.entries.contains_key(&number) == entry.is_some() {
            return Ok(false);
        }
        script.run(&mut *session.lease).await?;
        let finishing = async {
            session.reset().await?;
            ledger.update(&mut session, number, entry).await?;
            // Locating the ledger again fails if the script has left a second one.
            locate::ledger(&mut session, &self.app).await?;
            session.commit().await
        };
        finishing.await.map_err(|fault| script.migration_error(None, fault))?;
        Ok(true)
    }
}

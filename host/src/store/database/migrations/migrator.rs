//! Lists, applies and undoes the migrations of one database, each in a transaction of its own.

use std::collections::BTreeMap;
use std::sync::Once;

use super::files::{self, Files};
use super::ledger::{Entries, Entry};
use super::script::{self, Script};
use super::session::Session;
use super::{Migration, MigrationError, MigrationState, locate};
use crate::Error;
use crate::store::database::syntax::halves::Purpose;
use crate::store::database::{Backend, Database};
use crate::system::blocking;

/// A migration that is not applied, with its file read.
pub(super) struct Pending {
    pub(super) number: i64,
    name: String,
    pub(super) script: Script,
}

impl Pending {
    pub(super) fn migration(&self, state: MigrationState) -> Migration {
        Migration::new(self.number, &self.name, state)
    }

    pub(super) fn entry(&self) -> Entry {
        Entry { name: self.name.clone(), checksum: self.script.checksum.clone(), applied_at: None }
    }
}

/// The files of one database's migrations, and the connections to run them on.
pub(in crate::store::database) struct Migrator<'a> {
    pub(super) backend: &'a Backend,
    /// Says where the files are. The backend may have been opened for another version of them.
    pub(super) database: &'a Database,
    files: BTreeMap<i64, Files>,
    pub(super) app: locate::App,
}

impl<'a> Migrator<'a> {
    pub(in crate::store::database) async fn new(
        backend: &'a Backend,
        database: &'a Database,
    ) -> Result<Self, MigrationError> {
        let files = list(backend, database).await?;
        let first_checksum = match files.values().next() {
            Some(first) => script::checksum(&first.up).await.ok(),
            None => None,
        };
        let names = files.iter().map(|(number, files)| (*number, files.name.clone())).collect();
        let app = locate::App { names, first_checksum, warning: Once::new() };
        Ok(Self { backend, database, files, app })
    }

    pub(in crate::store::database) async fn status(
        &self,
    ) -> Result<Vec<Migration>, MigrationError> {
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

    pub(in crate::store::database) async fn migrate(
        &self,
    ) -> Result<Vec<Migration>, MigrationError> {
        let known = self.entries().await?;
        let mut applied = Vec::new();
        for (&number, files) in self.files.iter().filter(|(n, _)| !known.contains_key(n)) {
            let pending = self.read_pending(number, files).await?;
            if self.run(&pending.script, number, Some(pending.entry())).await? {
                applied.push(pending.migration(MigrationState::Applied));
            }
        }
        Ok(applied)
    }

    pub(in crate::store::database) async fn roll_back(
        &self,
        steps: usize,
    ) -> Result<Vec<Migration>, MigrationError> {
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

    /// Reads and checks the migrations that are not applied.
    pub(super) async fn pending(&self) -> Result<Vec<Pending>, MigrationError> {
        let known = self.entries().await?;
        let mut pending = Vec::new();
        for (&number, files) in self.files.iter().filter(|(n, _)| !known.contains_key(n)) {
            pending.push(self.read_pending(number, files).await?);
        }
        Ok(pending)
    }

    async fn read_pending(&self, number: i64, files: &Files) -> Result<Pending, Error> {
        Ok(Pending { number, name: files.name.clone(), script: self.read_up(files).await? })
    }

    async fn entries(&self) -> Result<Entries, MigrationError> {
        if self.backend.driver.is_absent() {
            return Ok(Entries::new());
        }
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
        if !self.run_in(&mut session, script, number, entry).await? {
            return Ok(false);
        }
        session.commit().await.map_err(|fault| script.migration_error(None, fault))?;
        Ok(true)
    }

    /// As [`run`](Self::run), in a transaction that is open and stays so.
    pub(super) async fn run_in(
        &self,
        session: &mut Session<'_>,
        script: &Script,
        number: i64,
        entry: Option<Entry>,
    ) -> Result<bool, MigrationError> {
        let ledger = locate::ledger(session, &self.app).await;
        let ledger = ledger.map_err(MigrationError::on(self.backend))?;
        if ledger.entries.contains_key(&number) == entry.is_some() {
            return Ok(false);
        }
        script.run(&mut *session.lease).await?;
        let finishing = async {
            session.reset(script).await?;
            ledger.update(session, number, entry).await?;
            // Locating the ledger again fails if the script has left a second one.
            locate::ledger(session, &self.app).await
        };
        finishing.await.map_err(|fault| script.migration_error(None, fault))?;
        Ok(true)
    }
}

async fn list(backend: &Backend, database: &Database) -> Result<BTreeMap<i64, Files>, Error> {
    let Some(folder) = database.migrations_folder() else { return Ok(BTreeMap::new()) };
    let dialect = backend.dialect();
    blocking::run(move || files::list(&folder, dialect)).await
}

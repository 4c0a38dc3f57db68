//! Applies and undoes numbered SQL files, each in a transaction and under a lock.

mod files;
mod ledger;
mod script;

use std::collections::BTreeMap;
use std::fmt;

use serde::Serialize;

use self::files::Files;
use self::ledger::{Entry, Ledger};
use self::script::Script;
use super::{Access, Fault, Kind, Pool};
use crate::printable::Printable;
use crate::{Error, blocking};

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

/// Why the work ended early. Only a database that is down is worth trying again.
pub(super) enum Stop {
    Unreachable(Fault),
    Failed(Error),
}

impl Stop {
    pub(super) fn into_error(self, pool: &Pool) -> Error {
        match self {
            Self::Unreachable(fault) => pool.database.error(fault),
            Self::Failed(error) => error,
        }
    }

    fn on(pool: &Pool) -> impl Fn(Fault) -> Self {
        move |fault| match fault.kind {
            Kind::Unavailable => Self::Unreachable(fault),
            _ => Self::Failed(pool.database.error(fault)),
        }
    }
}

impl From<Error> for Stop {
    fn from(error: Error) -> Self {
        Self::Failed(error)
    }
}

/// Checks the files' names, without touching the database.
pub(super) async fn check(pool: &Pool) -> Result<(), Error> {
    list(pool).await.map(drop)
}

pub(super) async fn at_start(pool: &Pool) -> Result<(), Stop> {
    let database = &pool.database;
    let mut migrator = Migrator::new(pool).await?;
    let applied = migrator.migrate().await?;
    let status = migrator.status().await?;
    drop(migrator);
    for migration in &applied {
        tracing::info!("applied the migration {migration} to {database}");
    }
    for edited in status.iter().filter(|migration| migration.state == MigrationState::Edited) {
        tracing::warn!("the migration {edited} was edited after it was applied to {database}");
    }
    let was_new = applied.first().is_some_and(|first| Some(first) == status.first());
    if was_new && database.seed_at_first_start && seed(pool).await? {
        tracing::info!("seeded {database}");
    }
    Ok(())
}

pub(super) async fn seed(pool: &Pool) -> Result<bool, Stop> {
    let Some(seeds) = &pool.database.seeds else { return Ok(false) };
    let path = files::for_dialect(pool.database.folder.join(seeds), pool.dialect());
    let script = Script::read(&path).await?;
    let mut lease = pool.driver.lease(Access::Admin, false).await.map_err(Stop::on(pool))?;
    lease.begin(false).await.map_err(Stop::on(pool))?;
    script.run(&mut *lease, pool.dialect()).await?;
    lease.commit().await.map_err(|fault| script.error(None, fault.message))?;
    Ok(true)
}

async fn list(pool: &Pool) -> Result<BTreeMap<i64, Files>, Error> {
    let Some(folder) = pool.database.migrations_folder() else { return Ok(BTreeMap::new()) };
    let dialect = pool.dialect();
    blocking::run(move || files::list(&folder, dialect)).await
}

pub(super) struct Migrator<'a> {
    pool: &'a Pool,
    files: BTreeMap<i64, Files>,
    ledger: Ledger<'a>,
}

impl<'a> Migrator<'a> {
    pub(super) async fn new(pool: &'a Pool) -> Result<Self, Stop> {
        let files = list(pool).await?;
        Ok(Self { pool, files, ledger: Ledger::open(pool).await.map_err(Stop::on(pool))? })
    }

    pub(super) async fn status(&mut self) -> Result<Vec<Migration>, Stop> {
        let mut entries = self.ledger.entries().await.map_err(Stop::on(self.pool))?;
        let mut status = Vec::new();
        for (number, files) in &self.files {
            let state = match entries.remove(number) {
                None => MigrationState::Pending,
                Some(entry) if entry.checksum == Script::read(&files.up).await?.checksum() => {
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

    pub(super) async fn migrate(&mut self) -> Result<Vec<Migration>, Stop> {
        let (ledger, stop) = (&mut self.ledger, Stop::on(self.pool));
        let known = ledger.entries().await.map_err(&stop)?;
        let mut applied = Vec::new();
        for (&number, files) in self.files.iter().filter(|(n, _)| !known.contains_key(n)) {
            let script = Script::read(&files.up).await?;
            ledger.lock().await.map_err(&stop)?;
            // Another process may have applied it while this one waited.
            if !ledger.entries().await.map_err(&stop)?.contains_key(&number) {
                let entry = Entry { name: files.name.clone(), checksum: script.checksum() };
                // First, since the script may change the search path.
                ledger.record(number, entry).await.map_err(&stop)?;
                script.run(&mut *ledger.lease, self.pool.dialect()).await?;
                applied.push(Migration::new(number, &files.name, MigrationState::Applied));
            }
            ledger.commit().await.map_err(|fault| script.error(None, fault.message))?;
        }
        Ok(applied)
    }

    pub(super) async fn roll_back(&mut self, steps: usize) -> Result<Vec<Migration>, Stop> {
        let (ledger, stop) = (&mut self.ledger, Stop::on(self.pool));
        // All are read first, so that a missing file is found before anything is undone.
        let mut plan = Vec::new();
        for (number, entry) in ledger.entries().await.map_err(&stop)?.into_iter().rev().take(steps)
        {
            let migration = Migration::new(number, &entry.name, MigrationState::Pending);
            let Some(down) = self.files.get(&number).and_then(|files| files.down.as_ref()) else {
                let problem = format!("the migration {migration} has no `down` file to undo it");
                return Err(self.pool.database.error(problem).into());
            };
            plan.push((number, migration, Script::read(down).await?));
        }
        let mut undone = Vec::new();
        for (number, migration, script) in plan {
            ledger.lock().await.map_err(&stop)?;
            if ledger.entries().await.map_err(&stop)?.contains_key(&number) {
                ledger.erase(number).await.map_err(&stop)?;
                script.run(&mut *ledger.lease, self.pool.dialect()).await?;
                undone.push(migration);
            }
            ledger.commit().await.map_err(|fault| script.error(None, fault.message))?;
        }
        Ok(undone)
    }
}

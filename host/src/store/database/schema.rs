//! What a running host does with a database's migrations.

use std::sync::Arc;

use tokio_util::sync::CancellationToken;

use super::migrations::{MigrationError, Migrator};
use super::{
    BrokenStatement, Database, KnownStatement, Migration, MigrationState, Pool, Rehearsal,
};
use crate::Error;

/// A database's connections, with the migrations that one version of an app has for it.
#[derive(Clone)]
pub(crate) struct Schema {
    pub(crate) pool: Arc<Pool>,
    pub(crate) database: Database,
}

pub(crate) enum Listing {
    Found(Vec<Migration>),
    Unreachable(Error),
}

impl Schema {
    /// Checks the files' names, without touching the database.
    pub(crate) async fn check(&self) -> Result<(), Error> {
        self.migrator().await.map(drop).map_err(|error| self.explain(error))
    }

    /// The migrations that are in one of the `states`.
    pub(crate) async fn list(&self, states: &[MigrationState]) -> Result<Listing, Error> {
        if !self.database.has_migrations() && !states.contains(&MigrationState::Missing) {
            return Ok(Listing::Found(Vec::new()));
        }
        match async { self.migrator().await?.status().await }.await {
            Ok(mut found) => {
                found.retain(|one| states.contains(&one.state));
                Ok(Listing::Found(found))
            }
            Err(MigrationError::Unreachable(fault)) => {
                Ok(Listing::Unreachable(self.database.error(fault)))
            }
            Err(error) => Err(self.explain(error)),
        }
    }

    /// Brings the schema up to date where nothing is running on it yet: now, or else as soon as the
    /// database can be reached.
    pub(crate) async fn start(&self) -> Result<(), Error> {
        match self.pool.migrate(&self.database).await {
            Err(MigrationError::Unreachable(fault)) => {
                self.defer(&self.database.error(fault));
                Ok(())
            }
            outcome => outcome.map_err(|error| self.explain(error)),
        }
    }

    /// Has the migrations applied as soon as the database can be reached.
    pub(crate) fn defer(&self, outage: &Error) {
        self.pool.defer_migrations(&self.database);
        tracing::warn!("{outage}; its migrations will be applied when it can be reached");
    }

    pub(crate) async fn rehearse(&self, statements: &[KnownStatement]) -> Result<Rehearsal, Error> {
        let rehearsing = async { self.migrator().await?.rehearse(statements).await };
        rehearsing.await.map_err(|error| self.explain(error))
    }

    /// Applies the pending migrations together and adds them to `applied`, unless they would break any
    /// of the `guarded` statements, which it then returns.
    pub(crate) async fn migrate(
        &self,
        guarded: &[KnownStatement],
        applied: &mut Vec<Migration>,
        abandoned: &CancellationToken,
    ) -> Result<Vec<BrokenStatement>, Error> {
        let migrating = async {
            let migrator = self.migrator().await?;
            let broken = migrator.migrate_together(guarded, applied, abandoned).await?;
            migrator.conclude(applied).await.map(|()| broken)
        };
        migrating.await.map_err(|error| self.explain(error))
    }

    /// Waits until no other process is in the middle of a migration.
    pub(crate) async fn await_others(&self) -> Result<(), Error> {
        let waiting = async { self.migrator().await?.await_others().await };
        waiting.await.map_err(|error| self.explain(error))
    }

    /// Those of the statements that the database refuses as it is now.
    pub(crate) async fn refused(
        &self,
        statements: &[KnownStatement],
    ) -> Result<Vec<BrokenStatement>, Error> {
        let checking = async { self.migrator().await?.refused(statements).await };
        checking.await.map_err(|error| self.explain(error))
    }

    async fn migrator(&self) -> Result<Migrator<'_>, MigrationError> {
        Migrator::new(&self.pool.backend, &self.database).await
    }

    fn explain(&self, error: MigrationError) -> Error {
        error.into_error(&self.pool.backend)
    }
}

//! The tasks that run on a database without a host: the `wrack db` commands.

use futures_util::future::BoxFuture;

use super::migrations::{MigrationError, Migrator};
use super::{Backend, Database, Migration};
use crate::Error;

type Task<'a, T> = BoxFuture<'a, Result<T, MigrationError>>;

impl Database {
    /// Creates the database, and returns false if it was there already.
    pub async fn create(&self) -> Result<bool, Error> {
        Backend::new(self, None)?.driver.create().await.map_err(|fault| self.error(fault))
    }

    /// Deletes the database and all that is in it, and returns false if it was not there.
    ///
    /// It fails while anyone else is connected.
    pub async fn destroy(&self) -> Result<bool, Error> {
        Backend::new(self, None)?.driver.destroy().await.map_err(|fault| self.error(fault))
    }

    /// Applies the pending migrations, and returns them. Those before one that fails stay applied.
    pub async fn migrate(&self) -> Result<Vec<Migration>, Error> {
        let backend = Backend::new(self, None)?;
        migrate(&backend).await.map_err(|error| error.into_error(&backend))
    }

    /// Undoes this many of the highest applied migrations, and returns them.
    pub async fn rollback(&self, steps: usize) -> Result<Vec<Migration>, Error> {
        let backend = Backend::new(self, None)?;
        roll_back(&backend, steps).await.map_err(|error| error.into_error(&backend))
    }

    /// Every migration that has a file or has been applied, in order.
    pub async fn status(&self) -> Result<Vec<Migration>, Error> {
        let backend = Backend::new(self, None)?;
        status(&backend).await.map_err(|error| error.into_error(&backend))
    }

    /// Runs the seeds in one transaction, and returns false if it has none.
    pub async fn seed(&self) -> Result<bool, Error> {
        let backend = Backend::new(self, None)?;
        seed(&backend).await.map_err(|error| error.into_error(&backend))
    }
}

fn migrate(backend: &Backend) -> Task<'_, Vec<Migration>> {
    Box::pin(async { Migrator::new(backend, &backend.database).await?.migrate().await })
}

fn roll_back(backend: &Backend, steps: usize) -> Task<'_, Vec<Migration>> {
    Box::pin(async move { Migrator::new(backend, &backend.database).await?.roll_back(steps).await })
}

fn status(backend: &Backend) -> Task<'_, Vec<Migration>> {
    Box::pin(async { Migrator::new(backend, &backend.database).await?.status().await })
}

fn seed(backend: &Backend) -> Task<'_, bool> {
    Box::pin(async { Migrator::new(backend, &backend.database).await?.seed().await })
}

//! A connection for a person to type SQL into.

use std::fmt;

use super::driver::Lease;
use super::{Access, Database, Dialect, Pool, syntax};
use crate::Error;

/// One connection, with none of a handler's restrictions. See [`Database::console`].
pub struct Console {
    database: Database,
    dialect: Dialect,
    lease: Box<dyn Lease>,
}

/// What a statement gave, as text.
#[derive(Clone, Debug, Default)]
#[non_exhaustive]
pub struct Printout {
    /// The names of its columns. A statement that is not a query has none.
    pub columns: Vec<String>,
    /// Its rows, in which `None` is NULL.
    pub rows: Vec<Vec<Option<String>>>,
    /// How many rows it changed, if it is not a query.
    pub changed: u64,
}

impl Database {
    /// Connects, to run any SQL.
    #[doc(hidden)]
    pub async fn console(&self) -> Result<Console, Error> {
        let pool = Pool::new(self)?;
        let lease = pool.driver.lease(Access::Admin, false).await.map_err(|f| self.error(f))?;
        Ok(Console { database: self.clone(), dialect: pool.dialect(), lease })
    }
}

impl Console {
    /// Removes from `typed` the statements that a semicolon has ended, and returns them.
    pub fn take_statements(&self, typed: &mut String) -> Vec<String> {
        let mut pieces = syntax::split(typed, self.dialect);
        let rest = pieces.pop_if(|last| !last.is_ended).map_or(typed.len(), |last| last.at);
        let statements = pieces.iter().map(|piece| piece.sql.into()).collect();
        typed.drain(..rest);
        statements
    }

    /// Runs one statement.
    pub async fn run(&mut self, sql: &str) -> Result<Printout, Error> {
        self.lease.run(sql.into()).await.map_err(|fault| self.database.error(fault))
    }
}

impl fmt::Debug for Console {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_tuple("Console").field(&self.database).finish()
    }
}

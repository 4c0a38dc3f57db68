//! A database's description, its driver, and the statements that have been parsed for it.

use std::num::NonZeroUsize;
use std::sync::Arc;

use lru::LruCache;
use parking_lot::Mutex;

use super::driver::{Driver, MAX_CACHED_BYTES};
use super::syntax::Statement;
use super::{Database, Dialect, Fault, Kind};
use crate::Error;
use crate::limits::disk::Disk;

const CACHED_STATEMENTS: NonZeroUsize = NonZeroUsize::new(512).unwrap();

/// The access to one database that the pool, transactions, migrations and the console all use.
pub(super) struct Backend {
    pub(super) database: Database,
    pub(super) driver: Box<dyn Driver>,
    statements: Mutex<LruCache<String, Arc<Statement>>>,
}

impl Backend {
    /// Creates a backend, which does not connect until it is used. If the database is on `disk`, guests'
    /// writes may not use up that disk's reserved space.
    pub(super) fn new(database: &Database, disk: Option<Arc<Disk>>) -> Result<Self, Error> {
        let address = database.address().map_err(|problem| database.error(problem))?;
        let driver = address.driver(database.pool, disk, database.app_storage.clone());
        Ok(Self::with_driver(database, driver))
    }

    pub(super) fn with_driver(database: &Database, driver: Box<dyn Driver>) -> Self {
        let statements = LruCache::new(CACHED_STATEMENTS).into();
        Self { database: database.clone(), driver, statements }
    }

    pub(super) fn dialect(&self) -> Dialect {
        self.driver.dialect()
    }

    /// Parses a statement, or takes it from the cache, and checks that it has `given` parameters.
    pub(super) fn statement(&self, sql: &str, given: usize) -> Result<Arc<Statement>, Fault> {
        let cached = self.statements.lock().get(sql).cloned();
        let statement = match cached {
            Some(statement) => statement,
            None => {
                let statement = Arc::new(Statement::parse(sql, self.dialect())?);
                if sql.len() <= MAX_CACHED_BYTES {
                    self.statements.lock().put(sql.into(), Arc::clone(&statement));
                }
                statement
            }
        };
        let wanted = statement.parameters;
        if wanted != given {
            return Err(Kind::Invalid.because(format_args!(
                "the statement has {wanted} parameter(s), and was given {given}"
            )));
        }
        Ok(statement)
    }
}

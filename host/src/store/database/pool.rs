//! A database that a host serves from. It lends out connections once the migrations are applied.

use std::sync::Arc;
use std::sync::atomic::{AtomicBool, Ordering};
use std::time::{Duration, Instant};

use tokio::sync::mpsc;

use super::backend::Backend;
use super::driver::Lease;
use super::migrations::{MigrationError, Migrator};
use super::session_locks::takes_session_lock;
use super::{Borrower, Database, Dialect, Fault, Kind, Rows, Transaction, Value};
use crate::Error;
use crate::limits::disk::Disk;
use crate::system::blocking;

/// After an attempt at the migrations fails, requests get the same error for this long, without a new
/// attempt.
const RETRY_DELAY: Duration = Duration::from_millis(250);

/// The connections to one database, which handlers and the host share.
pub(crate) struct Pool {
    pub(super) backend: Arc<Backend>,
    /// Set while migrations wait for a database that was down when the host started.
    has_pending_migrations: AtomicBool,
    /// The description that says where those migrations are.
    deferred: parking_lot::Mutex<Database>,
    /// The time and the error of the last attempt at the migrations, if it failed. The lock allows one
    /// attempt at a time.
    last_attempt: tokio::sync::Mutex<Option<(Instant, Fault)>>,
}

impl Pool {
    /// Creates a pool, which does not connect until it is used. If the database is on `disk`, guests'
    /// writes may not use up that disk's reserved space.
    pub(crate) fn new(database: &Database, disk: Option<Arc<Disk>>) -> Result<Arc<Self>, Error> {
        Ok(Arc::new(Self {
            backend: Arc::new(Backend::new(database, disk)?),
            has_pending_migrations: false.into(),
            deferred: database.clone().into(),
            last_attempt: None.into(),
        }))
    }

    pub(crate) fn database(&self) -> &Database {
        &self.backend.database
    }

    pub(crate) fn dialect(&self) -> Dialect {
        self.backend.dialect()
    }

    /// Sets how many borrowers share the connections, so that one is left for each.
    pub(crate) fn expect_borrowers(&self, count: usize) {
        self.backend.driver.expect_borrowers(count);
    }

    /// Has the migrations of `database` applied before the next statement runs.
    pub(super) fn defer_migrations(&self, database: &Database) {
        *self.deferred.lock() = database.clone();
        self.has_pending_migrations.store(true, Ordering::Release);
    }

    /// Applies the pending migrations one by one, and seeds a new database if it is set to.
    pub(super) async fn migrate(&self, database: &Database) -> Result<(), MigrationError> {
        let migrator = Migrator::new(&self.backend, database).await?;
        migrator.conclude(&migrator.migrate().await?).await
    }

    /// Runs one statement outside any transaction.
    pub(crate) async fn query(
        self: &Arc<Self>,
        borrower: &Borrower,
        sql: &str,
        parameters: Vec<Value>,
        limit: usize,
    ) -> Result<Rows, Fault> {
        let statement = self.backend.statement(sql, parameters.len())?;
        let mut lease = self.lease(borrower, statement.only_reads).await?;
        lease.query(statement, parameters, limit).await
    }

    pub(crate) async fn begin(self: &Arc<Self>, borrower: &Borrower) -> Result<Transaction, Fault> {
        let mut transaction = self.hold(borrower).await?;
        transaction.begin().await?;
        Ok(transaction)
    }

    /// Borrows a connection for several statements, without beginning a transaction on it.
    pub(crate) async fn hold(self: &Arc<Self>, borrower: &Borrower) -> Result<Transaction, Fault> {
        Ok(Transaction::new(Arc::clone(&self.backend), self.lease(borrower, false).await?))
    }

    /// Whether a statement takes a lock that lasts as long as its connection is held.
    pub(crate) fn takes_session_lock(&self, sql: &str, given: usize) -> bool {
        if self.dialect() != Dialect::Postgres {
            return false;
        }
        self.backend.statement(sql, given).is_ok_and(|statement| takes_session_lock(&statement))
    }

    /// Whether a statement with so many parameters, or else a transaction, needs SQLite's one writer.
    pub(crate) fn needs_sole_connection(
        &self,
        borrower: &Borrower,
        statement: Option<(&str, usize)>,
    ) -> bool {
        let only_reads = statement.is_some_and(|(sql, given)| {
            self.backend.statement(sql, given).is_ok_and(|statement| statement.only_reads)
        });
        self.backend.driver.has_sole_connection_for(borrower, only_reads)
    }

    /// Begins a read-only transaction for the host, in which every statement sees the same state.
    pub(crate) async fn snapshot(self: &Arc<Self>) -> Result<Transaction, Fault> {
        let lease = self.lease(&Borrower::host(), true).await?;
        let mut transaction = Transaction::new(Arc::clone(&self.backend), lease);
        transaction.begin_snapshot().await?;
        Ok(transaction)
    }

    /// Runs a statement of the host's own, as it is written and outside any transaction.
    pub(crate) async fn run(self: &Arc<Self>, sql: &str) -> Result<(), Fault> {
        self.lease(&Borrower::host(), false).await?.run(sql.into()).await.map(drop)
    }

    pub(crate) async fn listen(
        &self,
        channel: &'static str,
    ) -> Result<mpsc::UnboundedReceiver<String>, Fault> {
        self.backend.driver.listen(channel).await
    }

    async fn lease(
        self: &Arc<Self>,
        borrower: &Borrower,
        only_reads: bool,
    ) -> Result<Box<dyn Lease>, Fault> {
        if self.has_pending_migrations.load(Ordering::Acquire) {
            // A migration may take longer than the request that triggered it, and must not be cancelled
            // with that request.
            Box::pin(blocking::uninterrupted(Arc::clone(self).catch_up())).await?;
        }
        self.backend.driver.lease(borrower, only_reads).await
    }

    /// Applies the migrations that were put off because the database was down when the host started.
    async fn catch_up(self: Arc<Self>) -> Result<(), Fault> {
        let mut last_attempt = self.last_attempt.lock().await;
        if !self.has_pending_migrations.load(Ordering::Acquire) {
            return Ok(());
        }
        if let Some((when, fault)) = &*last_attempt
            && when.elapsed() < RETRY_DELAY
        {
            return Err(fault.clone());
        }
        let database = self.deferred.lock().clone();
        let outcome = self.migrate(&database).await.map_err(|error| match error {
            MigrationError::Unreachable(fault) => fault,
            other => Kind::Unavailable.because(other.into_error(&self.backend)),
        });
        self.has_pending_migrations.store(outcome.is_err(), Ordering::Release);
        *last_attempt = outcome.clone().err().map(|fault| (Instant::now(), fault));
        outcome
    }
}

//! A transaction and the savepoints in it, which behave alike on both engines.

use std::sync::Arc;

use super::driver::Lease;
use super::session_locks::takes_session_lock;
use super::{Backend, Dialect, Fault, Kind, Rows, Value};

const MAX_SAVEPOINTS: usize = 64;

/// A connection that is held for a transaction, or for locks that outlast one. Dropping it rolls back
/// what is open, and lets go of the locks.
pub(crate) struct Transaction {
    backend: Arc<Backend>,
    lease: Box<dyn Lease>,
    /// How many levels are open, counting the transaction and its savepoints. At zero, each statement
    /// commits by itself.
    depth: usize,
    /// Whether a statement has failed, so that only a rollback is allowed. PostgreSQL enforces this itself.
    /// SQLite accepts more statements even when the failure has ended the transaction, and would then
    /// commit each of them by itself.
    has_failed: bool,
    has_session_lock: bool,
}

impl Transaction {
    pub(super) fn new(backend: Arc<Backend>, lease: Box<dyn Lease>) -> Self {
        Self { backend, lease, depth: 0, has_failed: false, has_session_lock: false }
    }

    pub(crate) fn is_open(&self) -> bool {
        self.depth > 0
    }

    /// How many levels are open: one for the transaction, and one for each savepoint in it.
    pub(crate) fn depth(&self) -> usize {
        self.depth
    }

    /// Whether anything would be lost if the connection were given back.
    pub(crate) fn is_needed(&self) -> bool {
        self.is_open() || self.has_session_lock
    }

    pub(crate) async fn query(
        &mut self,
        sql: &str,
        parameters: Vec<Value>,
        limit: usize,
    ) -> Result<Rows, Fault> {
        self.check_not_failed()?;
        self.has_failed = self.is_open();
        let statement = self.backend.statement(sql, parameters.len())?;
        self.has_session_lock |= takes_session_lock(&statement);
        let rows = self.lease.query(statement, parameters, limit).await?;
        self.has_failed = false;
        Ok(rows)
    }

    /// Runs a statement of the host's own, as it is written.
    pub(crate) async fn run(&mut self, sql: &str) -> Result<super::Printout, Fault> {
        let outcome = self.lease.run(sql.into()).await;
        self.has_failed = outcome.is_err();
        outcome
    }

    /// Takes the named lock for the rest of the transaction, and waits if another transaction has it. On
    /// SQLite this does nothing, because a transaction that writes already excludes every other writer.
    pub(crate) async fn lock(&mut self, name: &str) -> Result<(), Fault> {
        if self.backend.dialect() == Dialect::Sqlite {
            return Ok(());
        }
        let sql = "SELECT pg_try_advisory_xact_lock(hashtextextended(?, 0))";
        let acquired = self.query(sql, vec![name.into()], usize::MAX).await?.unpack()
            == [[Value::Boolean(true)]];
        if acquired {
            return Ok(());
        }
        // Wait in short attempts. A frozen host makes no new attempt, and so drops out of the lock's queue.
        // Otherwise it would be granted the lock once for each of its waiting connections.
        self.run("SAVEPOINT waiting; SET LOCAL lock_timeout = '2s'").await?;
        let sql = "SELECT pg_advisory_xact_lock(hashtextextended(?, 0))";
        while let Err(fault) = self.query(sql, vec![name.into()], usize::MAX).await {
            if fault.kind != Kind::Contention {
                return Err(fault);
            }
            self.run("ROLLBACK TO waiting; SET LOCAL lock_timeout = '2s'").await?;
        }
        self.run("SET LOCAL lock_timeout = DEFAULT; RELEASE waiting").await.map(drop)
    }

    pub(crate) async fn has_table(&mut self, name: &str) -> Result<bool, Fault> {
        let sql = self.backend.dialect().find_table();
        let rows = self.query(sql, vec![name.into()], usize::MAX).await?;
        Ok(!rows.unpack().is_empty())
    }

    /// Starts the transaction, or a savepoint in it.
    pub(crate) async fn begin(&mut self) -> Result<(), Fault> {
        self.check_not_failed()?;
        match self.depth {
            0 => self.lease.begin(false).await?,
            1..=MAX_SAVEPOINTS => self.run("SAVEPOINT nested").await.map(drop)?,
            _ => {
                return Err(
                    Kind::Invalid.because(format_args!("transactions nest {MAX_SAVEPOINTS} deep"))
                );
            }
        }
        self.depth += 1;
        Ok(())
    }

    pub(super) async fn begin_snapshot(&mut self) -> Result<(), Fault> {
        self.depth = 1;
        self.lease.begin(true).await
    }

    pub(crate) async fn commit(mut self) -> Result<(), Fault> {
        self.end(true).await
    }

    /// Ends the innermost savepoint, or else the transaction. It keeps the changes if asked to and
    /// none of them failed.
    pub(crate) async fn end(&mut self, keep: bool) -> Result<(), Fault> {
        self.depth = self.depth.checked_sub(1).ok_or_else(Fault::no_transaction)?;
        let mut outcome = if keep { self.check_not_failed() } else { Ok(()) };
        if self.is_open() {
            if !keep || outcome.is_err() {
                self.run("ROLLBACK TO nested").await?;
            }
            self.run("RELEASE nested").await?;
            return outcome;
        }
        if keep && outcome.is_ok() {
            outcome = self.lease.commit().await;
        }
        if !keep || outcome.is_err() {
            // The rollback fails if the database has already ended the transaction, which is just as good.
            let _ = self.lease.roll_back().await;
        }
        self.has_failed = false;
        outcome
    }

    fn check_not_failed(&self) -> Result<(), Fault> {
        if self.has_failed {
            return Err(Kind::Invalid.because(
                "a statement of this transaction has failed, so it can only be rolled back",
            ));
        }
        Ok(())
    }
}

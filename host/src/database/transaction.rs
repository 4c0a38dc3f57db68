//! A transaction and the savepoints in it, which behave alike on both engines.

use std::sync::Arc;

use super::driver::Lease;
use super::{Dialect, Fault, Kind, Pool, Rows, Value};

const MAX_DEPTH: usize = 64;

/// Dropping it rolls it back.
pub(crate) struct Transaction {
    pool: Arc<Pool>,
    lease: Box<dyn Lease>,
    savepoints: usize,
    /// PostgreSQL takes nothing more after a failure. SQLite does, even when the failure has ended
    /// the transaction, and would then commit each later statement by itself.
    has_failed: bool,
}

impl Transaction {
    pub(super) async fn begin(
        pool: Arc<Pool>,
        mut lease: Box<dyn Lease>,
        snapshot: bool,
    ) -> Result<Self, Fault> {
        lease.begin(snapshot).await?;
        Ok(Self { pool, lease, savepoints: 0, has_failed: false })
    }

    pub(crate) async fn query(
        &mut self,
        sql: &str,
        parameters: Vec<Value>,
        limit: usize,
    ) -> Result<Rows, Fault> {
        self.check()?;
        self.has_failed = true;
        let statement = self.pool.statement(sql, parameters.len())?;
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

    /// Waits until no other transaction has this lock. On SQLite, one that writes has them all.
    pub(crate) async fn lock(&mut self, name: &str) -> Result<(), Fault> {
        if self.pool.dialect() == Dialect::Postgres {
            self.query(
                "SELECT pg_advisory_xact_lock(hashtextextended(?, 0))",
                vec![name.into()],
                usize::MAX,
            )
            .await?;
        }
        Ok(())
    }

    pub(crate) async fn has_table(&mut self, name: &str) -> Result<bool, Fault> {
        Ok(!self
            .query(self.pool.dialect().find_table(), vec![name.into()], usize::MAX)
            .await?
            .unpack()
            .is_empty())
    }

    pub(crate) async fn commit(mut self) -> Result<(), Fault> {
        self.check()?;
        self.lease.commit().await
    }

    /// Does what dropping does, but has let go of its locks when it returns.
    pub(crate) async fn roll_back(mut self) {
        // It fails if the database has ended the transaction itself, which is just as good.
        let _ = self.run("ROLLBACK").await;
    }

    pub(crate) fn is_nested(&self) -> bool {
        self.savepoints > 0
    }

    pub(crate) async fn nest(&mut self) -> Result<(), Fault> {
        self.check()?;
        if self.savepoints == MAX_DEPTH {
            return Err(Kind::Invalid.because(format_args!("transactions nest {MAX_DEPTH} deep")));
        }
        self.run("SAVEPOINT nested").await?;
        self.savepoints += 1;
        Ok(())
    }

    /// Ends the innermost savepoint, and keeps its changes if asked to and none of them failed.
    pub(crate) async fn unnest(&mut self, keep: bool) -> Result<(), Fault> {
        self.savepoints -= 1;
        let outcome = if keep { self.check() } else { Ok(()) };
        if !keep || outcome.is_err() {
            self.run("ROLLBACK TO nested").await?;
        }
        self.run("RELEASE nested").await?;
        outcome
    }

    fn check(&self) -> Result<(), Fault> {
        match self.has_failed {
            true => Err(Kind::Invalid.because(
                "a statement of this transaction has failed, so it can only be rolled back",
            )),
            false => Ok(()),
        }
    }
}

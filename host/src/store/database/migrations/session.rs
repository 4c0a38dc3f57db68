//! The connection on which files run. No file finds the settings that another has made: each has a new
//! connection, or else one that has been put back as it was.

use super::script::Script;
use crate::store::database::driver::Lease;
use crate::store::database::{Backend, Borrower, Dialect, Fault, Kind, Value};

/// Takes the lock that lets one process migrate at a time. The number is "wrack" in ASCII.
const POSTGRES_LOCK: &str = "SELECT pg_advisory_xact_lock(513019241323)";

/// Undoes a file's settings.
const POSTGRES_RESET: &str = "SET SESSION AUTHORIZATION DEFAULT; RESET ALL; DISCARD TEMP; \
    SET LOCAL idle_in_transaction_session_timeout = '10s'";

/// SQLite's settings that a file may change within a transaction, as a new connection has them.
const SQLITE_DEFAULTS: &[&str] = &[
    "PRAGMA case_sensitive_like = OFF",
    "PRAGMA defer_foreign_keys = ON",
    "PRAGMA ignore_check_constraints = OFF",
    "PRAGMA legacy_alter_table = OFF",
    "PRAGMA recursive_triggers = OFF",
    "PRAGMA reverse_unordered_selects = OFF",
    "PRAGMA trusted_schema = ON",
];

pub(super) struct Session<'a> {
    pub(super) backend: &'a Backend,
    pub(super) lease: Box<dyn Lease>,
    /// Whether SQLite has been told not to check foreign keys as it goes.
    has_foreign_keys_off: bool,
}

impl<'a> Session<'a> {
    pub(super) async fn open(backend: &'a Backend) -> Result<Self, Fault> {
        let lease = backend.driver.lease(&Borrower::operator(), false).await?;
        Ok(Self { backend, lease, has_foreign_keys_off: false })
    }

    fn is_sqlite(&self) -> bool {
        self.backend.dialect() == Dialect::Sqlite
    }

    /// Starts a transaction, and waits until no other process is running a migration or seeds.
    ///
    /// SQLite checks foreign keys at the end either way. With them off, nothing cascades.
    pub(super) async fn begin(&mut self, foreign_keys_off: bool) -> Result<(), Fault> {
        self.has_foreign_keys_off = foreign_keys_off && self.is_sqlite();
        if self.has_foreign_keys_off {
            self.run("PRAGMA foreign_keys = OFF").await?;
        }
        while let Err(fault) = self.lease.begin(false).await {
            if fault.kind != Kind::Contention {
                return Err(fault);
            }
            tracing::info!("waiting for another process to finish with {}", self.backend.database);
        }
        let sql = if self.is_sqlite() { "PRAGMA defer_foreign_keys = ON" } else { POSTGRES_LOCK };
        self.run(sql).await
    }

    /// Undoes the settings that a file has made, and keeps the transaction.
    pub(super) async fn reset(&mut self, after: &Script) -> Result<(), Fault> {
        if self.is_sqlite() {
            self.run("PRAGMA writable_schema = RESET").await?;
            return self.run("PRAGMA query_only = OFF").await;
        }
        // Deferred triggers run first, since they may need those settings.
        self.run(after.commit_stand_in()).await?;
        self.run(POSTGRES_RESET).await
    }

    /// Checks what a file has left, as a commit would, and readies the transaction for another file. On
    /// PostgreSQL, [`reset`](Self::reset) has done both.
    pub(super) async fn start_next_file(&mut self) -> Result<(), Fault> {
        if !self.is_sqlite() {
            return Ok(());
        }
        self.check_foreign_keys().await?;
        let temporary = "SELECT format('DROP %s IF EXISTS temp.\"%w\"', type, name)
            FROM temp.sqlite_schema WHERE type <> 'index' AND name <> 'sqlite_sequence'";
        for statement in self.query(temporary, Vec::new()).await?.concat() {
            if let Value::Text(sql) = statement {
                self.run(&sql).await?;
            }
        }
        for pragma in SQLITE_DEFAULTS {
            self.run(pragma).await?;
        }
        Ok(())
    }

    pub(super) async fn commit(mut self) -> Result<(), Fault> {
        if self.has_foreign_keys_off {
            self.check_foreign_keys().await?;
        }
        let outcome = self.lease.commit().await;
        let is_violation = outcome.as_ref().is_err_and(|f| f.kind == Kind::ForeignKeyViolation);
        // SQLite's own message names no table, so look for the row that is at fault.
        if self.is_sqlite() && is_violation {
            self.check_foreign_keys().await?;
        }
        outcome
    }

    async fn check_foreign_keys(&mut self) -> Result<(), Fault> {
        let sql = "SELECT \"table\", parent FROM pragma_foreign_key_check LIMIT 1";
        match &self.lease.run(sql.into()).await?.rows.concat()[..] {
            [Some(table), Some(parent)] => Err(Kind::ForeignKeyViolation.because(format_args!(
                "it leaves a row of {table} that refers to a missing row of {parent}"
            ))),
            _ => Ok(()),
        }
    }

    pub(super) async fn run(&mut self, sql: &str) -> Result<(), Fault> {
        self.lease.run(sql.into()).await.map(drop)
    }

    pub(super) async fn query(
        &mut self,
        sql: &str,
        parameters: Vec<Value>,
    ) -> Result<Vec<Vec<Value>>, Fault> {
        let statement = self.backend.statement(sql, parameters.len())?;
        Ok(self.lease.query(statement, parameters, usize::MAX).await?.unpack())
    }
}

//! One SQLite connection. Its methods block, though `try_quickly` does so only very briefly.

use std::num::NonZeroUsize;
use std::sync::Arc;
use std::sync::atomic::{AtomicBool, Ordering};
use std::time::{Duration, Instant};

use lru::LruCache;
use parking_lot::Mutex;
use rusqlite::backup::Backup;
use rusqlite::config::DbConfig;
use rusqlite::hooks::{AuthContext, Authorization};
use rusqlite::limits::Limit;

use super::query::{Query, changed_since};
use super::{Shared, app, file, guard, process, scratch, survey, values};
use crate::limits::disk::{Disk, NEARLY_FULL};
use crate::limits::storage::OVER_STORAGE;
use crate::store::database::driver::{MAX_CACHED_BYTES, MAX_TEMPORARY_DISK};
use crate::store::database::{Access, Fault, Kind, Printout, REUSABLE_BYTES, Rows, parity};

const CACHED_STATEMENTS: NonZeroUsize = NonZeroUsize::new(128).unwrap();

/// How many of SQLite's instructions run between two checks of the [`Controls`].
const PROGRESS_INTERVAL: i32 = 256;

/// How long a statement may block an async thread. A statement is run there only if its last run on a
/// blocking thread took under half of this.
const QUICK_TIME_LIMIT: Duration = Duration::from_micros(500);

/// No value is longer than this on an async thread, since one instruction cannot be interrupted.
const MAX_QUICK_VALUE: usize = 16 << 10;

/// The state that a connection's progress handler and authorizer read while a statement runs.
#[derive(Default)]
pub(super) struct Controls {
    /// Set to interrupt the statement when its caller has stopped waiting.
    pub(super) is_abandoned: AtomicBool,
    /// Set while the host's or the operator's SQL runs, which the guard does not check.
    is_trusted: AtomicBool,
    /// Set while a migration of an app runs, which is trusted only with its own database.
    is_apps_migration: AtomicBool,
    deadline: Mutex<Option<Instant>>,
}

pub(super) struct Connection {
    inner: rusqlite::Connection,
    pub(super) controls: Arc<Controls>,
    shared: Arc<Shared>,
    is_reader: bool,
    /// The disk that holds the host's state, if this connection writes to it.
    disk: Option<Arc<Disk>>,
    /// The operator's SQL may have changed any setting, so such a connection is not reused.
    pub(super) has_run_operator_sql: bool,
    /// Whether each cached statement was quick the last time, by its id.
    quick: LruCache<u64, bool>,
}

impl Connection {
    pub(super) fn open(shared: Arc<Shared>, is_reader: bool) -> Result<Self, Fault> {
        let mut inner = match &shared.file {
            Some(path) => file::open(path)?,
            None => process::opening(rusqlite::Connection::open_in_memory)?,
        };
        parity::extend(&inner)?;
        inner.pragma_update(None, "foreign_keys", true)?;
        inner.pragma_update(None, "query_only", is_reader)?;
        inner.set_db_config(DbConfig::SQLITE_DBCONFIG_DEFENSIVE, true)?;
        // Otherwise a misspelt "name" would be taken for a string, whereas PostgreSQL refuses it.
        inner.set_db_config(DbConfig::SQLITE_DBCONFIG_DQS_DML, false)?;
        // Otherwise a statement with `LIMIT ?` would be compiled again each time that it is bound.
        inner.set_db_config(DbConfig::SQLITE_DBCONFIG_ENABLE_QPSG, true)?;
        inner.set_limit(Limit::SQLITE_LIMIT_LIKE_PATTERN_LENGTH, 1000)?;
        inner.set_prepared_statement_cache_capacity(CACHED_STATEMENTS.get());

        let controls = Arc::<Controls>::default();
        let hook_controls = Arc::clone(&controls);
        let must_stop = move || {
            hook_controls.is_abandoned.load(Ordering::Relaxed)
                || hook_controls.deadline.lock().is_some_and(|deadline| Instant::now() > deadline)
        };
        inner.progress_handler(PROGRESS_INTERVAL, Some(must_stop))?;
        let hook_controls = Arc::clone(&controls);
        inner.authorizer(Some(move |context: AuthContext<'_>| {
            if hook_controls.is_apps_migration.load(Ordering::Relaxed) {
                app::authorize_migration(&context)
            } else if hook_controls.is_trusted.load(Ordering::Relaxed) {
                Authorization::Allow
            } else {
                guard::authorize(&context, is_reader)
            }
        }))?;
        let has_file = |disk: &Arc<Disk>| shared.file.as_ref().is_some_and(|file| disk.holds(file));
        let disk = shared.disk.clone().filter(|disk| !is_reader && has_file(disk));
        let quick = LruCache::new(CACHED_STATEMENTS);
        Ok(Self { inner, controls, shared, is_reader, disk, has_run_operator_sql: false, quick })
    }

    /// Runs a read on the current thread if it has been quick before, since moving to a blocking thread
    /// would cost more than the read itself.
    ///
    /// Returns `None` if the read turns out to be slow or fails. It is then safe to run it again on a
    /// blocking thread.
    pub(super) fn try_quickly(&mut self, query: &Query) -> Option<Rows> {
        if self.quick.get(&query.statement.id) != Some(&true) {
            return None;
        }
        let deadline = Instant::now() + QUICK_TIME_LIMIT;
        *self.controls.deadline.lock() = Some(deadline);
        self.inner.busy_timeout(Duration::ZERO).ok()?;
        let outcome = self.execute(query, MAX_QUICK_VALUE);
        let _ = self.inner.busy_timeout(file::BUSY_TIMEOUT);
        *self.controls.deadline.lock() = None;
        if outcome.is_err() || Instant::now() > deadline {
            self.quick.put(query.statement.id, false);
        }
        outcome.ok()
    }

    pub(super) fn query(&mut self, query: &Query) -> Result<Rows, Fault> {
        if query.access.is_guest() && !self.is_in_transaction() {
            guard::check_outside_transaction(&query.statement)?;
        }
        if query.access == Access::Write
            && !query.statement.only_reads
            && !query.statement.only_removes
        {
            self.check_disk()?;
        }
        let start = Instant::now();
        let outcome = self.within_storage(|| self.execute(query, usize::MAX));
        self.release_log();
        // Only a reader runs statements on an async thread, where they may be interrupted. That leaves a
        // reader's transaction intact, but may end the writer's.
        let is_quick = self.is_reader && outcome.is_ok() && start.elapsed() < QUICK_TIME_LIMIT / 2;
        if query.statement.sql.len() <= MAX_CACHED_BYTES {
            self.quick.put(query.statement.id, is_quick);
        }
        outcome
    }

    /// Runs `work`, which may grow an app's database only as far as the app's `storage` allows.
    fn within_storage<T>(&self, work: impl FnOnce() -> Result<T, Fault>) -> Result<T, Fault> {
        let storage = self.shared.app_storage.as_ref().filter(|_| !self.is_reader);
        let Some(storage) = storage else { return work() };
        let recount = || self.trusted(|inner| app::limit_growth(inner, &self.shared));
        recount()?;
        let outcome = work();
        let _ = recount();
        outcome.map_err(|fault| {
            let is_full = storage.limit().is_some() && fault.message == "database or disk is full";
            if is_full { Kind::TooLarge.because(OVER_STORAGE) } else { fault }
        })
    }

    /// Compiles a statement, which finds any table or column that it lacks.
    pub(super) fn prepare(&self, sql: &str) -> Result<(), Fault> {
        self.trusted(|inner| {
            // Compiling alone would not notice that another connection has changed the schema.
            inner.query_row("SELECT count(*) FROM sqlite_schema WHERE 0", [], |_| Ok(()))?;
            inner.prepare(sql).map(drop)
        })
    }

    /// Fills an empty database in memory from this one. Returns whether the rows were copied too.
    pub(super) fn copy_to(&self, other: &mut Self) -> Result<bool, Fault> {
        other.controls.is_trusted.store(true, Ordering::Relaxed);
        let outcome = self.trusted(|inner| scratch::copy(inner, &mut other.inner));
        other.controls.is_trusted.store(false, Ordering::Relaxed);
        outcome
    }

    fn execute(&self, query: &Query, longest_value: usize) -> Result<Rows, Fault> {
        self.limit_values(longest_value)?;
        query.run(&self.inner, &self.shared.spellings, self.shared.disk.as_ref())
    }

    /// Truncates the write-ahead log when the disk is short of space. The log otherwise keeps the size that
    /// a write gave it, even a write that was rolled back.
    fn release_log(&self) {
        let is_short = |disk: &Arc<Disk>| !disk.space().admits_handlers(0);
        if !self.is_in_transaction() && self.disk.as_ref().is_some_and(is_short) {
            // If a reader is in the way, the next write tries again.
            let _ = self.inner.busy_timeout(Duration::from_millis(100));
            let _ = self.trusted(|_| self.print("PRAGMA wal_checkpoint(TRUNCATE)"));
            let _ = self.inner.busy_timeout(file::BUSY_TIMEOUT);
        }
    }

    /// Fails if the disk is too full for a guest's write. The database's own free pages count as space.
    fn check_disk(&self) -> Result<(), Fault> {
        let Some(disk) = &self.disk else { return Ok(()) };
        self.release_log();
        let space = disk.space();
        if space.admits_handlers(0) {
            return Ok(());
        }
        disk.note_if_low();
        let reusable =
            self.trusted(|inner| inner.query_row(REUSABLE_BYTES, [], |row| row.get(0)))?;
        if space.admits_handlers(i64::unsigned_abs(reusable)) {
            return Ok(());
        }
        Err(Kind::Unavailable.because(NEARLY_FULL))
    }

    /// Runs a trusted statement, which the guard does not check.
    pub(super) fn run(&self, sql: &str) -> Result<Printout, Fault> {
        let outcome = self.trusted(|_| self.print(sql));
        self.release_log();
        outcome
    }

    /// Runs a statement of the operator's, which may do all that it could in `sqlite3`.
    pub(super) fn run_for_operator(&mut self, sql: &str) -> Result<Printout, Fault> {
        if !self.has_run_operator_sql {
            self.has_run_operator_sql = true;
            // A dump makes a virtual table by writing to the schema.
            let is_apps = self.shared.app_storage.is_some();
            self.inner.set_db_config(DbConfig::SQLITE_DBCONFIG_DEFENSIVE, is_apps)?;
            self.shared.is_surveyed.store(false, Ordering::Release);
            self.shared.is_surveyed_for_writing.store(false, Ordering::Release);
        }
        if self.shared.app_storage.is_none() {
            return self.run(sql);
        }
        let allowance = process::Allowance {
            memory: app::MAX_MIGRATION_MEMORY,
            temporary_disk: MAX_TEMPORARY_DISK,
            disk: self.shared.disk.clone(),
        };
        self.within_storage(|| {
            self.controls.is_apps_migration.store(true, Ordering::Relaxed);
            let (outcome, _) = allowance.confine(|| self.trusted(|_| self.print_rows(sql, 1)));
            self.controls.is_apps_migration.store(false, Ordering::Relaxed);
            outcome
        })
    }

    pub(super) fn survey(&self, may_write: bool) -> Result<(), Fault> {
        match self.trusted(|inner| survey::run(inner, may_write)) {
            Ok(contents) => self.shared.spellings.replace(contents),
            Err(fault) if fault.kind == Kind::Contention => return Err(fault),
            // Whatever is wrong with one table must not keep handlers from the others.
            Err(fault) => tracing::warn!("cannot read how a database's times are spelt: {fault}"),
        }
        self.shared.is_surveyed.store(true, Ordering::Release);
        self.shared.is_surveyed_for_writing.fetch_or(may_write, Ordering::Release);
        Ok(())
    }

    /// Runs `work` with the guard and the limit on the length of values turned off.
    fn trusted<T>(
        &self,
        work: impl FnOnce(&rusqlite::Connection) -> rusqlite::Result<T>,
    ) -> Result<T, Fault> {
        self.limit_values(usize::MAX)?;
        self.controls.is_trusted.store(true, Ordering::Relaxed);
        let outcome = work(&self.inner);
        self.controls.is_trusted.store(false, Ordering::Relaxed);
        Ok(outcome?)
    }

    fn print(&self, sql: &str) -> rusqlite::Result<Printout> {
        self.print_rows(sql, usize::MAX)
    }

    /// Runs a statement to its end, and keeps the first `most` of its rows.
    fn print_rows(&self, sql: &str, most: usize) -> rusqlite::Result<Printout> {
        let before = self.inner.total_changes();
        let mut statement = self.inner.prepare(sql)?;
        let columns: Vec<_> = statement.column_names().map(String::from).collect();
        let mut rows = Vec::new();
        let mut cursor = statement.query([])?;
        while let Some(row) = cursor.next()? {
            if rows.len() < most {
                let values =
                    (0..columns.len()).map(|index| row.get_ref(index).map(values::to_text));
                rows.push(values.collect::<Result<_, _>>()?);
            }
        }
        Ok(Printout { columns, rows, changed: changed_since(&self.inner, before) })
    }

    fn limit_values(&self, bytes: usize) -> rusqlite::Result<i32> {
        self.inner.set_limit(Limit::SQLITE_LIMIT_LENGTH, bytes.try_into().unwrap_or(i32::MAX))
    }

    pub(super) fn is_in_transaction(&self) -> bool {
        !self.inner.is_autocommit()
    }

    /// Undoes whatever the last holder left behind. A connection that has run the operator's SQL is
    /// replaced by a new one, or just closed if it has the file locked exclusively.
    pub(super) fn clean(self) -> Result<Option<Self>, Fault> {
        if self.is_in_transaction() {
            self.run("ROLLBACK")?;
        }
        if !self.has_run_operator_sql {
            return Ok(Some(self));
        }
        if self.shared.file.is_some() && self.is_locking_exclusively()? {
            return Ok(None);
        }
        // Open the new connection before this one closes. The last connection to close empties the log, and
        // until the next write each read would then cost one more system call.
        let mut fresh = Self::open(Arc::clone(&self.shared), self.is_reader)?;
        if self.shared.file.is_none() {
            Backup::new(&self.inner, &mut fresh.inner)?.step(-1)?;
        }
        Ok(Some(fresh))
    }

    fn is_locking_exclusively(&self) -> Result<bool, Fault> {
        let mode: String = self
            .trusted(|inner| inner.query_row("PRAGMA main.locking_mode", [], |row| row.get(0)))?;
        Ok(mode == "exclusive")
    }
}

#[cfg(test)]
mod tests {
    use rusqlite::StatementStatus;

    use super::*;

    #[test]
    fn a_statement_is_compiled_once_whatever_is_bound_to_it() {
        let connection =
            Connection::open(super::super::Sqlite::new(None, 1, None, None).shared, true).unwrap();
        let mut statement =
            connection.inner.prepare("SELECT name FROM sqlite_schema LIMIT ?").unwrap();
        for limit in 1..4 {
            statement.exists([limit]).unwrap();
        }
        assert_eq!(statement.get_status(StatementStatus::RePrepare), 0);
    }
}

//! One connection. Its methods block, except that `try_quickly` does so only for an instant.

use std::num::NonZeroUsize;
use std::path::Path;
use std::sync::Arc;
use std::sync::atomic::{AtomicBool, Ordering};
use std::time::{Duration, Instant};

use lru::LruCache;
use parking_lot::Mutex;
use rusqlite::config::DbConfig;
use rusqlite::hooks::{AuthContext, Authorization};
use rusqlite::limits::Limit;
use smallvec::SmallVec;

use super::values::{self, Declared};
use super::{file, guard};
use crate::database::pool::MAX_CACHED_BYTES;
use crate::database::syntax::Statement;
use crate::database::{Access, Fault, Kind, Printout, Rows, Value};

const CACHED_STATEMENTS: NonZeroUsize = NonZeroUsize::new(128).unwrap();

/// How many of SQLite's instructions pass between two looks at the [`Controls`].
const STRIDE: i32 = 256;

/// How long a statement may hold an async thread. It earns the right by taking under half of it.
const INSTANT: Duration = Duration::from_micros(500);

/// No value is longer than this on an async thread, since one instruction cannot be interrupted.
const MAX_QUICK_VALUE: usize = 16 << 10;

/// How others steer a connection while it runs.
#[derive(Default)]
pub(super) struct Controls {
    pub(super) is_abandoned: AtomicBool,
    is_trusted: AtomicBool,
    deadline: Mutex<Option<Instant>>,
}

pub(super) struct Connection {
    inner: rusqlite::Connection,
    pub(super) controls: Arc<Controls>,
    is_reader: bool,
    /// Whether each cached statement was quick the last time, by its id.
    quick: LruCache<u64, bool>,
}

pub(super) struct Query {
    pub(super) statement: Arc<Statement>,
    pub(super) parameters: Vec<Value>,
    pub(super) limit: usize,
    pub(super) access: Access,
}

impl Connection {
    pub(super) fn open(path: Option<&Path>, is_reader: bool) -> Result<Self, Fault> {
        let mut inner = match path {
            Some(path) => file::open(path)?,
            None => rusqlite::Connection::open_in_memory()?,
        };
        inner.pragma_update(None, "foreign_keys", true)?;
        inner.pragma_update(None, "query_only", is_reader)?;
        inner.set_db_config(DbConfig::SQLITE_DBCONFIG_DEFENSIVE, true)?;
        // Or a misspelt "name" would be taken for a string, where PostgreSQL refuses it.
        inner.set_db_config(DbConfig::SQLITE_DBCONFIG_DQS_DML, false)?;
        // Or a statement with `LIMIT ?` would be compiled again each time that it is bound.
        inner.set_db_config(DbConfig::SQLITE_DBCONFIG_ENABLE_QPSG, true)?;
        inner.set_limit(Limit::SQLITE_LIMIT_LIKE_PATTERN_LENGTH, 1000)?;
        inner.set_prepared_statement_cache_capacity(CACHED_STATEMENTS.get());

        let controls = Arc::<Controls>::default();
        let shared = Arc::clone(&controls);
        let must_stop = move || {
            shared.is_abandoned.load(Ordering::Relaxed)
                || shared.deadline.lock().is_some_and(|deadline| Instant::now() > deadline)
        };
        inner.progress_handler(STRIDE, Some(must_stop))?;
        let shared = Arc::clone(&controls);
        inner.authorizer(Some(move |context: AuthContext<'_>| {
            match shared.is_trusted.load(Ordering::Relaxed) {
                true => Authorization::Allow,
                false => guard::judge(&context, is_reader),
            }
        }))?;
        Ok(Self { inner, controls, is_reader, quick: LruCache::new(CACHED_STATEMENTS) })
    }

    /// Runs a read that has been quick before, since changing threads would cost more than it does.
    ///
    /// Gives nothing if it turns out slow or fails. A read is safe to start again elsewhere.
    pub(super) fn try_quickly(&mut self, query: &Query) -> Option<Rows> {
        if self.quick.get(&query.statement.id) != Some(&true) {
            return None;
        }
        let deadline = Instant::now() + INSTANT;
        *self.controls.deadline.lock() = Some(deadline);
        self.inner.busy_timeout(Duration::ZERO).ok()?;
        let outcome = self.execute(query, query.limit.min(MAX_QUICK_VALUE));
        let _ = self.inner.busy_timeout(file::PATIENCE);
        *self.controls.deadline.lock() = None;
        if outcome.is_err() || Instant::now() > deadline {
            self.quick.put(query.statement.id, false);
        }
        outcome.ok()
    }

    pub(super) fn query(&mut self, query: &Query) -> Result<Rows, Fault> {
        // Room to write what the guest holds, whatever it may read back.
        let longest = query.parameters.iter().fold(query.limit, |sum, value| match value {
            Value::Text(text) | Value::Json(text) => sum.saturating_add(text.len()),
            Value::Blob(bytes) => sum.saturating_add(bytes.len()),
            _ => sum,
        });
        let start = Instant::now();
        let outcome = self.execute(query, longest.max(1 << 20));
        // An interrupted read leaves a reader's transaction alone, but may end the writer's.
        let is_quick = self.is_reader && outcome.is_ok() && start.elapsed() < INSTANT / 2;
        if query.statement.sql.len() <= MAX_CACHED_BYTES {
            self.quick.put(query.statement.id, is_quick);
        }
        outcome.map_err(|fault| match fault.kind {
            Kind::TooLarge => Fault::too_large(query.limit),
            _ => fault,
        })
    }

    fn execute(&self, query: &Query, longest_value: usize) -> Result<Rows, Fault> {
        self.limit_values(longest_value)?;
        let mut statement = self.inner.prepare_cached(&query.statement.sql)?;
        let outcome = self.fetch(&mut statement, query);
        if query.statement.sql.len() > MAX_CACHED_BYTES {
            statement.discard();
        }
        outcome
    }

    fn fetch(&self, statement: &mut rusqlite::Statement<'_>, query: &Query) -> Result<Rows, Fault> {
        let writes = !statement.readonly();
        if writes && query.access == Access::Read {
            return Err(Fault::read_only());
        }
        for (index, value) in query.parameters.iter().enumerate() {
            values::bind(statement, index + 1, value)?;
        }
        // SQLite keeps a write whose RETURNING rows go unread, and the guest would be told it failed.
        let undo = (writes && statement.column_count() > 0 && self.inner.is_autocommit())
            .then(|| {
                rusqlite::Transaction::new_unchecked(
                    &self.inner,
                    rusqlite::TransactionBehavior::Immediate,
                )
            })
            .transpose()?;

        let before = self.inner.total_changes();
        let (mut rows, mut declared) = (Rows::default(), SmallVec::<[Declared; 16]>::new());
        let mut cursor = statement.raw_query();
        while let Some(row) = cursor.next()? {
            // Only now, since the first step compiles the statement again if the schema has changed.
            if declared.is_empty() {
                for column in row.as_ref().columns() {
                    declared.push(Declared::of(column.decl_type()));
                    rows.columns.push(column.name().into());
                }
                rows.reserve();
            }
            for (index, &declared) in declared.iter().enumerate() {
                values::push(&mut rows, row.get_ref(index)?, declared, query.limit)?;
            }
        }
        drop(cursor);
        if declared.is_empty() {
            rows.columns = statement.column_names().map(Into::into).collect();
        }
        rows.changed = self.changed_since(before);
        undo.map(rusqlite::Transaction::commit).transpose()?;
        Ok(rows)
    }

    /// Runs a statement that the guard does not judge.
    pub(super) fn run(&self, sql: &str) -> Result<Printout, Fault> {
        self.limit_values(usize::MAX)?;
        self.controls.is_trusted.store(true, Ordering::Relaxed);
        let outcome = self.print(sql);
        self.controls.is_trusted.store(false, Ordering::Relaxed);
        Ok(outcome?)
    }

    fn print(&self, sql: &str) -> rusqlite::Result<Printout> {
        let before = self.inner.total_changes();
        let mut statement = self.inner.prepare(sql)?;
        let columns: Vec<_> = statement.column_names().map(String::from).collect();
        let rows = statement.query_map([], |row| {
            (0..columns.len()).map(|index| row.get_ref(index).map(values::to_text)).collect()
        })?;
        let rows = rows.collect::<Result<_, _>>()?;
        Ok(Printout { columns, rows, changed: self.changed_since(before) })
    }

    /// `changes` alone would repeat an earlier statement's count after one that changes no rows.
    fn changed_since(&self, total: u64) -> u64 {
        if self.inner.total_changes() == total { 0 } else { self.inner.changes() }
    }

    fn limit_values(&self, bytes: usize) -> rusqlite::Result<i32> {
        self.inner.set_limit(Limit::SQLITE_LIMIT_LENGTH, bytes.try_into().unwrap_or(i32::MAX))
    }

    pub(super) fn is_in_transaction(&self) -> bool {
        !self.inner.is_autocommit()
    }

    /// Undoes what its last holder left behind.
    pub(super) fn clean(&self) -> Result<(), Fault> {
        if self.is_in_transaction() {
            self.run("ROLLBACK")?;
        }
        self.run("PRAGMA foreign_keys = ON").map(drop)
    }
}

#[cfg(test)]
mod tests {
    use rusqlite::StatementStatus;

    use super::*;

    #[test]
    fn a_statement_is_compiled_once_whatever_is_bound_to_it() {
        let connection = Connection::open(None, true).unwrap();
        let mut statement =
            connection.inner.prepare("SELECT name FROM sqlite_schema LIMIT ?").unwrap();
        for limit in 1..4 {
            statement.exists([limit]).unwrap();
        }
        assert_eq!(statement.get_status(StatementStatus::RePrepare), 0);
    }
}

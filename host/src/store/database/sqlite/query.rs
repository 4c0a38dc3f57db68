//! One statement with its parameters, and the limits within which it runs.

use std::collections::BTreeMap;
use std::sync::Arc;

use bytesize::ByteSize;
use rusqlite::{Connection, Transaction, TransactionBehavior};
use smallvec::SmallVec;

use super::process::{Allowance, Exceeded};
use super::values::{self, Declared};
use crate::limits::disk::{Disk, NEARLY_FULL};
use crate::store::database::driver::{MAX_CACHED_BYTES, MAX_TEMPORARY_DISK};
use crate::store::database::parity::time_parameters::{self, Plan, Spellings, Time};
use crate::store::database::parity::{time, time_results};
use crate::store::database::syntax::Statement;
use crate::store::database::{Access, Fault, Kind, Rows, Value};

/// What a guest's statement may allocate, unless its parameters and `max_result` call for more.
const MAX_MEMORY: usize = 256 << 20;

pub(super) struct Query {
    pub(super) statement: Arc<Statement>,
    pub(super) parameters: Vec<Value>,
    pub(super) limit: usize,
    pub(super) access: Access,
}

impl Query {
    /// Runs the query. A guest's query runs within an [`Allowance`], and may not use up the reserved space
    /// of `disk`.
    pub(super) fn run(
        &self,
        connection: &Connection,
        spellings: &Spellings,
        disk: Option<&Arc<Disk>>,
    ) -> Result<Rows, Fault> {
        if !self.access.is_guest() {
            return self.execute(connection, &Plan::default(), spellings);
        }
        let memory = self.memory();
        let allowance =
            Allowance { memory, temporary_disk: MAX_TEMPORARY_DISK, disk: disk.cloned() };
        let (outcome, exceeded) = allowance.confine(|| {
            let plan =
                time_parameters::plan(connection, &self.statement.sql, &self.times(), spellings)?;
            self.execute(connection, &plan, spellings)
        });
        let over = |bytes: u64, what: &str| {
            Kind::TooLarge
                .because(format_args!("the statement needs over {} of {what}", ByteSize(bytes)))
        };
        outcome.map_err(|fault| match exceeded {
            None => fault,
            Some(Exceeded::Memory) => over(memory as u64, "memory"),
            Some(Exceeded::TemporaryDisk) => over(MAX_TEMPORARY_DISK, "temporary files"),
            Some(Exceeded::DiskReserve) => Kind::Unavailable.because(NEARLY_FULL),
        })
    }

    /// The memory that the statement may use. SQLite holds several copies of a value on its way into a row
    /// or out of one.
    fn memory(&self) -> usize {
        let bound: usize = self.parameters.iter().map(Value::size).sum();
        MAX_MEMORY.max(self.limit.saturating_add(bound).saturating_mul(4))
    }

    /// The parameters that are times, by index.
    fn times(&self) -> BTreeMap<usize, Time> {
        let time = |(index, value): (usize, &Value)| match value {
            Value::Timestamp(micros) => Some((index, Time::of_micros(*micros)?)),
            Value::Text(text) => Some((index, Time::of_text(text)?)),
            _ => None,
        };
        self.parameters.iter().enumerate().filter_map(time).collect()
    }

    fn execute(
        &self,
        connection: &Connection,
        plan: &Plan,
        spellings: &Spellings,
    ) -> Result<Rows, Fault> {
        let sql = plan.sql.as_ref().unwrap_or(&self.statement.sql);
        let mut statement = connection.prepare_cached(sql)?;
        let outcome = self.bind(&mut statement, plan).and_then(|()| {
            // A write with RETURNING needs a transaction. SQLite keeps the write even if its rows go
            // unread, and the guest would be told that it failed.
            let needs_undo =
                !statement.readonly() && statement.column_count() > 0 && connection.is_autocommit();
            let begin = || Transaction::new_unchecked(connection, TransactionBehavior::Immediate);
            let undo = needs_undo.then(begin).transpose()?;
            let rows = self.fetch(connection, &mut statement, spellings)?;
            if let Some(transaction) = undo {
                transaction.commit()?;
            }
            Ok(rows)
        });
        if sql.len() > MAX_CACHED_BYTES {
            statement.discard();
        }
        outcome
    }

    fn bind(&self, statement: &mut rusqlite::Statement<'_>, plan: &Plan) -> Result<(), Fault> {
        if !statement.readonly() && self.access == Access::Read {
            return Err(Fault::read_only());
        }
        for (index, value) in self.parameters.iter().enumerate() {
            match plan.spelt.get(&index) {
                Some(time) => statement.raw_bind_parameter(index + 1, time)?,
                None => values::bind(statement, index + 1, value)?,
            }
        }
        Ok(())
    }

    fn fetch(
        &self,
        connection: &Connection,
        statement: &mut rusqlite::Statement<'_>,
        spellings: &Spellings,
    ) -> Result<Rows, Fault> {
        let before = connection.total_changes();
        let mut rows = Rows::default();
        let mut declared = SmallVec::<[Declared; 16]>::new();
        let mut cursor = statement.raw_query();
        while let Some(row) = cursor.next()? {
            // Read the columns only after the first step, which compiles the statement again if the schema
            // has changed.
            if declared.is_empty() {
                for column in row.as_ref().columns() {
                    declared.push(Declared::of(column.decl_type()));
                    rows.columns.push(column.name().into());
                }
                rows.reserve();
            }
            for index in 0..declared.len() {
                let value = row.get_ref(index)?;
                if let rusqlite::types::ValueRef::Text(text) = value {
                    if declared[index] == Declared::Computed && time::starts_with_date(text) {
                        self.type_computed_columns(connection, &mut declared)?;
                    }
                    if declared[index] == Declared::Timestamp && !time::is_standard(text) {
                        spellings.note_other(&self.statement.sql, &rows.columns[index]);
                        declared[index] = Declared::NotedTimestamp;
                    }
                }
                values::push(&mut rows, value, declared[index], self.limit)?;
            }
        }
        drop(cursor);
        if declared.is_empty() {
            rows.columns = statement.column_names().map(Into::into).collect();
        }
        rows.changed = changed_since(connection, before);
        Ok(rows)
    }

    #[cold]
    fn type_computed_columns(
        &self,
        connection: &Connection,
        declared: &mut [Declared],
    ) -> Result<(), Fault> {
        let times = time_results::find(connection, &self.statement.sql)?;
        for (index, column) in declared.iter_mut().enumerate() {
            if *column == Declared::Computed {
                let is_time = times.get(index) == Some(&true);
                *column = if is_time { Declared::NotedTimestamp } else { Declared::Other };
            }
        }
        Ok(())
    }
}

/// How many rows the last statement changed, given the connection's `total` before it. `changes` alone
/// would repeat an earlier statement's count after one that changes no rows.
pub(super) fn changed_since(connection: &Connection, total: u64) -> u64 {
    if connection.total_changes() == total { 0 } else { connection.changes() }
}

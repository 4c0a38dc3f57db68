//! A transaction on one handler's queue, which keeps the queue's totals right.

use std::sync::Arc;

use super::JobState;
use super::change::ROW_BYTES;
use crate::store::database::{Access, Borrower, Dialect, Fault, Transaction, Value};
use crate::store::state::data::{StateDatabase, columns, malformed};

/// How many rows one statement names.
pub(super) const ROWS_AT_ONCE: usize = 200;

const ADD_TO_TOTALS: &str =
    "INSERT INTO wrack_job_queues AS totals VALUES (?, ?, ?, ?) ON CONFLICT (handler)
    DO UPDATE SET jobs = totals.jobs + excluded.jobs, failed = totals.failed + excluded.failed,
        bytes = totals.bytes + excluded.bytes";

/// Writers of one queue take turns, across all hosts.
pub(super) struct LockedQueue<'a> {
    pub(super) transaction: Transaction,
    dialect: Dialect,
    handler: &'a str,
    /// By how much this transaction changes the totals.
    pub(super) change: Totals,
}

#[derive(Default, PartialEq)]
pub(super) struct Totals {
    pub(super) jobs: i64,
    pub(super) failed: i64,
    pub(super) bytes: i64,
}

impl StateDatabase {
    pub(super) async fn lock_queue<'a>(&self, handler: &'a str) -> Result<LockedQueue<'a>, Fault> {
        let borrower = Borrower { name: Arc::from(handler), access: Access::Host };
        let mut transaction = self.begin_as(&borrower).await?;
        transaction.lock(&format!("wrack:jobs:{handler}")).await?;
        let dialect = self.pool().await?.dialect();
        Ok(LockedQueue { transaction, dialect, handler, change: Totals::default() })
    }
}

impl LockedQueue<'_> {
    /// Runs a statement, in which `?1` is the handler. See [`expand`] for the names in braces.
    pub(super) async fn query(
        &mut self,
        sql: &str,
        parameters: impl IntoIterator<Item = Value>,
    ) -> Result<Vec<Vec<Value>>, Fault> {
        let parameters = [self.handler.into()].into_iter().chain(parameters).collect();
        let sql = expand(sql, self.dialect);
        Ok(self.transaction.query(&sql, parameters, usize::MAX).await?.unpack())
    }

    /// Runs a statement that gives one number, or none for zero.
    pub(super) async fn number(&mut self, sql: &str) -> Result<i64, Fault> {
        match self.query(sql, []).await?.concat()[..] {
            [] => Ok(0),
            [Value::Integer(number)] => Ok(number),
            _ => Err(malformed()),
        }
    }

    /// Runs a statement for some jobs, whose ids stand for `{ids}`.
    pub(super) async fn for_ids(
        &mut self,
        sql: &str,
        ids: &[&str],
    ) -> Result<Vec<Vec<Value>>, Fault> {
        let mut rows = Vec::new();
        for ids in ids.chunks(ROWS_AT_ONCE) {
            let sql = sql.replace("{ids}", &marks(2, ids.len()));
            rows.extend(
                self.query(&sql, Vec::from_iter(ids.iter().copied().map(Value::from))).await?,
            );
        }
        Ok(rows)
    }

    /// Deletes jobs, and returns how many there were.
    pub(super) async fn delete(&mut self, ids: &[&str]) -> Result<usize, Fault> {
        let sql = "DELETE FROM wrack_jobs WHERE id IN ({ids}) AND {own}
            RETURNING state, CAST(octet_length(path) + length(payload) AS BIGINT)";
        let rows = self.for_ids(sql, ids).await?;
        let count = rows.len();
        for row in rows {
            let [Value::Integer(state), Value::Integer(bytes)] = columns(row)? else {
                return Err(malformed());
            };
            self.change.jobs -= 1;
            self.change.failed -= i64::from(state == JobState::Failed as i64);
            self.change.bytes -= bytes + ROW_BYTES;
        }
        Ok(count)
    }

    pub(super) async fn commit(mut self) -> Result<(), Fault> {
        if self.change != Totals::default() {
            let Totals { jobs, failed, bytes } = self.change;
            let row = vec![self.handler.into(), jobs.into(), failed.into(), bytes.into()];
            self.transaction.query(ADD_TO_TOTALS, row, 0).await?;
        }
        self.transaction.commit().await
    }
}

/// `count` numbered placeholders, such as `?2, ?3`.
pub(super) fn marks(first: usize, count: usize) -> String {
    Vec::from_iter((first..first + count).map(|number| format!("?{number}"))).join(", ")
}

/// Fills in `{now}` with the database's time in milliseconds, and each state's name with its number. `{own}` says
/// that a job is the handler's, in a way that leads no planner to search the handler's whole backlog for an id.
pub(super) fn expand(sql: &str, dialect: Dialect) -> String {
    let now = match dialect {
        Dialect::Sqlite => "CAST(round(unixepoch('subsec') * 1000) AS INTEGER)",
        Dialect::Postgres => {
            "CAST(floor(extract(epoch FROM statement_timestamp()) * 1000) AS BIGINT)"
        }
    };
    let states = [
        ("{waiting}", JobState::Waiting),
        ("{running}", JobState::Running),
        ("{failed}", JobState::Failed),
        ("{held}", JobState::Held),
    ];
    let with_state = |sql: String, (name, state)| sql.replace(name, &(state as i64).to_string());
    let sql = sql.replace("{now}", now).replace("{own}", "handler || '' = ?1");
    states.into_iter().fold(sql, with_state)
}

//! A Spin guest's connection to a database, on top of a pool that lends one for each statement or transaction.
//!
//! Such a guest writes `BEGIN` as SQL, and expects the next statement to know what the last one inserted.

use std::mem;
use std::sync::{Arc, Weak};

use futures_util::FutureExt;
use parking_lot::Mutex;
use tokio::task::coop::unconstrained;
use wasmtime::Result;

use super::guest::Guest;
use crate::guest::capabilities::interface::read;
use crate::guest::capabilities::{RequestResources, RequestScope, sql};
use crate::store::database::{Dialect, Fault, Kind, Rows, Value};

/// What a call gives, unless the guest must stop.
type Answer<T> = Result<Result<T, Fault>>;

/// No statement that is told apart by its words has more.
const MAX_WORDS: usize = 6;

#[derive(Clone)]
pub(super) struct Connection {
    database: String,
    is_sqlite: bool,
    state: Arc<Mutex<State>>,
}

#[derive(Default)]
struct State {
    database: String,
    /// The request that the open levels belong to.
    request: Weak<tokio::sync::Mutex<RequestResources>>,
    /// The name of each open savepoint, or `None` for `BEGIN`.
    levels: Vec<Option<String>>,
    last_rowid: i64,
    changes: u64,
}

impl State {
    /// A reused instance may keep its connection, but a transaction ends with its request.
    fn work_for(&mut self, guest: &Guest) {
        let request = Arc::downgrade(&guest.resources);
        if !self.request.ptr_eq(&request) {
            self.levels.clear();
            self.request = request;
        }
    }
}

/// Closing a connection rolls its transaction back.
impl Drop for State {
    fn drop(&mut self) {
        let Some(request) = self.request.upgrade().filter(|_| !self.levels.is_empty()) else {
            return;
        };
        let database = mem::take(&mut self.database);
        let mut rolling_back =
            Box::pin(async move { drop(request.lock().await.transactions.remove(&database)) });
        // The first poll takes its turn at the lock, ahead of any later call.
        if unconstrained(&mut rolling_back).now_or_never().is_none() {
            tokio::spawn(rolling_back);
        }
    }
}

impl Connection {
    /// Returns `None` for a database that is not granted.
    pub(super) async fn open(guest: &Guest, database: String) -> Result<Option<Self>> {
        let name = database.clone();
        let found = own!(guest, is_sqlite, (name) as read("databases.open"));
        let found = found.inspect_err(|fault| guest.explain(&fault.message));
        let mut state = State::default();
        state.database.clone_from(&database);
        Ok(found.ok().map(|is_sqlite| Self { database, is_sqlite, state: Arc::new(state.into()) }))
    }

    pub(super) fn last_rowid(&self) -> i64 {
        self.state.lock().last_rowid
    }

    pub(super) fn changes(&self) -> u64 {
        self.state.lock().changes
    }

    pub(super) async fn execute(
        &self,
        guest: &Guest,
        statement: String,
        parameters: Vec<Value>,
    ) -> Answer<Rows> {
        self.state.lock().work_for(guest);
        let words = first_words(&statement);
        let words: Vec<_> = words.iter().map(String::as_str).collect();
        let no_rows = |outcome: Result<(), Fault>| outcome.map(|()| Rows::default());
        let has_another = statement.trim_end().trim_end_matches(';').contains(';');
        match words[..] {
            // The database refuses several statements at once.
            ["begin" | "savepoint" | "rollback" | "release" | "commit" | "end", ..]
                if has_another =>
            {
                self.query(guest, statement, parameters).await
            }
            ["begin", ..] => self.begin(guest, None).await.map(no_rows),
            ["savepoint", name] => self.begin(guest, Some(name)).await.map(no_rows),
            ["rollback", .., "to", name] | ["rollback", .., "to", "savepoint", name] => {
                match self.end(guest, Some(name), false).await? {
                    Ok(()) => self.begin(guest, Some(name)).await.map(no_rows),
                    Err(fault) => Ok(Err(fault)),
                }
            }
            ["release", .., name] => self.end(guest, Some(name), true).await.map(no_rows),
            ["commit" | "end", ..] => self.end(guest, None, true).await.map(no_rows),
            ["rollback", ..] => self.end(guest, None, false).await.map(no_rows),
            ["select", function @ ("last_insert_rowid()" | "changes()"), ref alias @ ..]
                if matches!(alias, [] | [_] | ["as", _]) =>
            {
                let value = if function == "changes()" {
                    self.changes().cast_signed()
                } else {
                    self.last_rowid()
                };
                let written = statement
                    .trim_end_matches([';', ' ', '\t', '\r', '\n'])
                    .split_whitespace()
                    .last();
                let mut rows = Rows::default();
                rows.columns.push(written.unwrap_or(function).trim_matches(['"', '`']).into());
                Ok(rows.push_value(&Value::Integer(value)).map(|()| rows))
            }
            ["insert" | "replace", ..] if self.is_sqlite => {
                self.insert(guest, statement, parameters).await
            }
            [verb, ..] => {
                let rows = self.query(guest, statement, parameters).await?;
                if let Ok(rows) = &rows
                    && (rows.changed > 0 || matches!(verb, "insert" | "update" | "delete"))
                {
                    self.state.lock().changes = rows.changed;
                }
                Ok(rows)
            }
            [] => self.query(guest, statement, parameters).await,
        }
    }

    /// Runs in a transaction, which is the only way to ask the same connection for the new row's id. Inside another
    /// that is a savepoint, so as in SQLite, an insert that fails does not spoil the rest.
    async fn insert(
        &self,
        guest: &Guest,
        statement: String,
        parameters: Vec<Value>,
    ) -> Answer<Rows> {
        const NAME: Option<&str> = Some("wrack insert");
        if let Err(fault) = self.begin(guest, NAME).await? {
            return Ok(Err(fault));
        }
        let rows = self.query(guest, statement, parameters).await?;
        let mut rowid = None;
        if rows.as_ref().is_ok_and(|rows| rows.changed > 0) {
            let found = self.query(guest, "SELECT last_insert_rowid()".into(), Vec::new()).await?;
            rowid = found.ok().and_then(|found| found.unpack().pop()?.pop());
        }
        let ended = self.end(guest, NAME, rows.is_ok()).await?;
        Ok(rows.and_then(|rows| ended.map(|()| rows)).inspect(|rows| {
            let mut state = self.state.lock();
            state.changes = rows.changed;
            if let Some(Value::Integer(rowid)) = rowid {
                state.last_rowid = rowid;
            }
        }))
    }

    async fn query(
        &self,
        guest: &Guest,
        statement: String,
        parameters: Vec<Value>,
    ) -> Answer<Rows> {
        let database = self.database.clone();
        Ok(own!(guest, sql::query, (database, statement, parameters) as sql::QUERY))
    }

    async fn begin(&self, guest: &Guest, savepoint: Option<&str>) -> Answer<()> {
        let database = self.database.clone();
        let outcome = own!(guest, sql::begin, (database) as sql::BEGIN);
        Ok(outcome.inspect(|()| self.state.lock().levels.push(savepoint.map(Into::into))))
    }

    /// Ends a savepoint and the levels within it, or with no name, all the levels.
    async fn end(&self, guest: &Guest, savepoint: Option<&str>, keep: bool) -> Answer<()> {
        let count = {
            let levels = &mut self.state.lock().levels;
            let start = match savepoint {
                Some(_) => levels.iter().rposition(|name| name.as_deref() == savepoint),
                None => (!levels.is_empty()).then_some(0),
            };
            let Some(start) = start else {
                return Ok(Err(Kind::Invalid.because("no such transaction or savepoint is open")));
            };
            levels.drain(start..).count()
        };
        let mut outcome = Ok(());
        for _ in 0..count {
            let database = self.database.clone();
            let ended = if keep && outcome.is_ok() {
                own!(guest, sql::commit, (database) as sql::COMMIT)
            } else {
                own!(guest, sql::rollback, (database) as sql::ROLLBACK)
            };
            outcome = outcome.and(ended);
        }
        Ok(outcome)
    }
}

#[allow(clippy::unused_async, reason = "a function that is recorded is awaited")]
async fn is_sqlite(scope: RequestScope<'_>, database: String) -> Result<bool, Fault> {
    sql::granted_database(scope.granted, &database)
        .map(|(pool, _)| pool.dialect() == Dialect::Sqlite)
}

/// The first words after any comments, in lower case.
fn first_words(mut statement: &str) -> Vec<String> {
    loop {
        statement = statement.trim_start();
        let end = match statement.as_bytes() {
            [b'-', b'-', ..] => "\n",
            [b'/', b'*', ..] => "*/",
            _ => break,
        };
        statement = statement[2..].split_once(end).unwrap_or_default().1;
    }
    let words = statement.trim_end().trim_end_matches(';').split_whitespace();
    words
        .take(MAX_WORDS)
        .map(|word| format!("{word:.64}").replace('"', "").to_ascii_lowercase())
        .collect()
}

#[cfg(test)]
mod tests {
    use proptest::prelude::*;

    proptest! {
        #![proptest_config(crate::seeded())]

        #[test]
        fn comments_before_a_statement_do_not_hide_it(comments in r"(--[a-cé*/ -]{0,6}\n|/\*[a-cé\n -]{0,6}\*/|\s){0,4}") {
            prop_assert_eq!(super::first_words(&format!("{comments}Begin\tIMMEDIATE ;")), ["begin", "immediate"]);
        }
    }
}

//! SQL on a real SQLite in memory, with values and errors as the host gives them.

#[cfg(feature = "native")]
pub(crate) mod file;
// This module is a symlink to the host's source, so that a test gets the answers that a host would give.
#[allow(dead_code, reason = "the host uses the rest")]
mod parity;

use std::cell::RefCell;
use std::collections::BTreeMap;
use std::fs;
use std::path::Path;

use jiff::Timestamp;
use rusqlite::Connection;
use rusqlite::types::{Value as Stored, ValueRef};

use self::parity::time_parameters::{self, Spellings, Time};
use self::parity::{time, time_results};
use self::syntax::halves::{self, Purpose};
use self::syntax::{Dialect, LineEnds, Statement};
use super::jobs;
use crate::host::wire::sql::{Error, ErrorKind, PackedRows, Value};
use crate::sql::syntax;
use crate::test::text;

struct OpenDatabase {
    connection: Connection,
    spellings: Spellings,
    /// Whether a statement of the open transaction has failed.
    has_failed: bool,
    /// How many transactions are open inside the outermost.
    depth: usize,
}

thread_local! {
    static DATABASES: RefCell<BTreeMap<String, OpenDatabase>> = RefCell::default();
}

/// Gives this test a new database called `name`, and applies a folder of migrations to it.
///
/// # Panics
///
/// If a migration cannot be read or fails.
pub fn database(name: &str, migrations: impl AsRef<Path>) {
    let folder = migrations.as_ref();
    let entries = folder.read_dir().unwrap_or_else(|cause| panic!("{}: {cause}", folder.display()));
    let mut files = BTreeMap::new();
    for path in entries.flatten().map(|entry| entry.path()) {
        let file = path.file_name().unwrap_or_default().to_string_lossy().to_lowercase();
        let has = |start| file.split('.').skip(1).any(|tag| tag.starts_with(start));
        let number =
            file.split(|c: char| !c.is_ascii_digit()).next().and_then(|n| n.parse::<u64>().ok());
        let applies = file.ends_with(".sql") && !has("down") && !has("postgres");
        if let Some(number) = number
            && applies
            && (has("sqlite") || !files.contains_key(&number))
        {
            files.insert(number, path);
        }
    }
    DATABASES.with_borrow_mut(|all| all.remove(name));
    run_sql(name, "PRAGMA foreign_keys = OFF");
    for path in files.values() {
        let fail = |cause: &dyn std::fmt::Display| -> ! { panic!("{}: {cause}", path.display()) };
        let script = decode(&fs::read(path).unwrap_or_else(|cause| fail(&cause)));
        let halves = halves::find(&script, Dialect::Sqlite, Purpose::Migration);
        for part in halves.unwrap_or_else(|(_, problem)| fail(&problem)).up {
            with(name, |open| open.connection.execute_batch(&script[part]))
                .unwrap_or_else(|cause| fail(&cause));
        }
    }
    run_sql(name, "PRAGMA foreign_keys = ON");
}

/// Runs a script on this test's database called `name`, which starts empty.
///
/// # Panics
///
/// If the script fails.
pub fn run_sql(name: &str, script: &str) {
    with(name, |open| open.connection.execute_batch(script))
        .unwrap_or_else(|cause| panic!("{cause}"));
}

/// Decodes a migration from UTF-8 or UTF-16, and normalises its line endings.
fn decode(bytes: &[u8]) -> String {
    let text = &text::decode(bytes);
    LineEnds::of(text, Dialect::Sqlite).unwrap_or(LineEnds::Lf).unify(text, Dialect::Sqlite).into()
}

fn with<T>(name: &str, work: impl FnOnce(&mut OpenDatabase) -> T) -> T {
    DATABASES.with_borrow_mut(|all| {
        work(all.entry(name.into()).or_insert_with(|| {
            let connection = connect(name);
            parity::extend(&connection).expect("there is memory for SQLite");
            OpenDatabase {
                connection,
                spellings: Spellings::default(),
                has_failed: false,
                depth: 0,
            }
        }))
    })
}

fn connect(name: &str) -> Connection {
    #[cfg(feature = "native")]
    if let Some(connection) = file::connect(name) {
        return connection;
    }
    #[cfg(feature = "axum")]
    super::misuse::refuse_threads(
        &format!("the database `{name}`"),
        "call `wrack_sdk::native::open_database`",
    );
    Connection::open_in_memory().unwrap_or_else(|cause| panic!("cannot open `{name}`: {cause}"))
}

pub(crate) fn query_packed(
    name: &str,
    sql: &str,
    parameters: &[Value],
) -> Result<PackedRows, Error> {
    with(name, |open| {
        open.check()?;
        let outcome = query(open, sql, parameters);
        open.has_failed = outcome.is_err() && !open.connection.is_autocommit();
        outcome.map_err(|error| explain(&error))
    })
}

pub(crate) fn begin(name: &str) -> Result<(), Error> {
    with(name, |open| {
        open.check()?;
        if open.connection.is_autocommit() {
            // A transaction that took the lock only at its first write could not wait for another connection's.
            open.run("BEGIN IMMEDIATE")?;
            open.depth = 0;
        } else {
            open.run("SAVEPOINT open")?;
            open.depth += 1;
        }
        Ok(())
    })?;
    jobs::begin_transaction();
    Ok(())
}

pub(crate) fn commit(name: &str) -> Result<(), Error> {
    let outcome = with(name, |open| open.check().and_then(|()| open.end("COMMIT", "RELEASE open")));
    outcome.map(|()| jobs::end_transaction(true)).or_else(|error| rollback(name).and(Err(error)))
}

pub(crate) fn rollback(name: &str) -> Result<(), Error> {
    jobs::end_transaction(false);
    with(name, |open| {
        open.has_failed = false;
        open.end("ROLLBACK", "ROLLBACK TO open; RELEASE open")
    })
}

impl OpenDatabase {
    fn run(&self, sql: &str) -> Result<(), Error> {
        self.connection.execute_batch(sql).map_err(|error| explain(&error))
    }

    /// Ends the innermost transaction, by whichever statement suits it.
    fn end(&mut self, outermost: &str, nested: &str) -> Result<(), Error> {
        self.run(if self.depth == 0 { outermost } else { nested })?;
        self.depth = self.depth.saturating_sub(1);
        Ok(())
    }

    fn check(&self) -> Result<(), Error> {
        let message = "a statement of this transaction has failed, so it can only be rolled back";
        let error =
            || Error { kind: ErrorKind::Invalid, message: message.into(), columns: Vec::new() };
        if self.has_failed { Err(error()) } else { Ok(()) }
    }
}

fn query(open: &OpenDatabase, sql: &str, parameters: &[Value]) -> rusqlite::Result<PackedRows> {
    let OpenDatabase { connection, spellings, .. } = open;
    // As on a host, the placeholders are numbered first, since the plan may repeat one.
    let numbered = Statement::parse(sql, Dialect::Sqlite);
    let sql = numbered.as_ref().map_or(sql, |statement| &statement.sql);
    let times = parameters.iter().enumerate().filter_map(|(index, value)| match value {
        Value::Timestamp(micros) => Some((index, Time::of_micros(*micros)?)),
        Value::Text(text) => Some((index, Time::of_text(text)?)),
        _ => None,
    });
    let mut plan = time_parameters::plan(connection, sql, &times.collect(), spellings)?;
    let mut statement = connection.prepare(plan.sql.as_deref().unwrap_or(sql))?;
    let computed_times = time_results::find(connection, sql)?;
    let declared =
        statement.columns().enumerate().map(|(index, column)| match column.decl_type() {
            None if computed_times.get(index) == Some(&true) => "timestamp".into(),
            declared => declared.unwrap_or_default().to_lowercase(),
        });
    let declared: Vec<String> = declared.collect();
    let bound = parameters
        .iter()
        .enumerate()
        .map(|(index, value)| plan.spelt.remove(&index).map_or_else(|| store(value), Stored::Text));
    let columns = statement.column_names().map(Into::into).collect();
    let mut packed =
        PackedRows { columns, kinds: Vec::new(), words: Vec::new(), data: Vec::new(), changed: 0 };
    let before = connection.total_changes();
    let mut rows = statement.query(rusqlite::params_from_iter(bound))?;
    while let Some(row) = rows.next()? {
        for (index, declared) in declared.iter().enumerate() {
            let (kind, word) = load(row.get_ref(index)?, declared, &mut packed.data);
            packed.kinds.push(kind as u8);
            packed.words.push(word);
        }
    }
    packed.changed = if connection.total_changes() == before { 0 } else { connection.changes() };
    Ok(packed)
}

fn store(value: &Value) -> Stored {
    match value.clone() {
        Value::Null => Stored::Null,
        Value::Boolean(flag) => flag.into(),
        Value::Integer(number) => number.into(),
        Value::Real(number) => number.into(),
        Value::Text(text) | Value::Json(text) => text.into(),
        Value::Blob(bytes) => bytes.into(),
        Value::Timestamp(micros) => {
            time::long_form(Timestamp::from_microsecond(micros).unwrap_or_default()).into()
        }
    }
}

/// The cases of `value` in `wit/sql.wit`, in the same order.
enum Kind {
    Null,
    Boolean,
    Integer,
    Real,
    Text,
    Blob,
    Timestamp,
    Json,
}

/// Packs one value as a kind and a word, and appends any bytes of it to `data`.
fn load(value: ValueRef<'_>, declared: &str, data: &mut Vec<u8>) -> (Kind, u64) {
    let mut keep = |bytes: &[u8]| {
        let start = data.len() as u64;
        data.extend(bytes);
        start << 32 | data.len() as u64
    };
    let is = |kinds: &[&str]| kinds.iter().any(|kind| declared.starts_with(kind));
    match value {
        ValueRef::Null => (Kind::Null, 0),
        ValueRef::Integer(flag @ (0 | 1)) if is(&["bool"]) => (Kind::Boolean, flag.cast_unsigned()),
        ValueRef::Integer(number) if is(&["json"]) => {
            (Kind::Json, keep(number.to_string().as_bytes()))
        }
        ValueRef::Real(number) if is(&["json"]) => {
            (Kind::Json, keep(format!("{number:?}").as_bytes()))
        }
        ValueRef::Text(text) if is(&["json"]) => (Kind::Json, keep(text)),
        ValueRef::Text(text)
            if time::is_declared(declared)
                && let Some(time) = time::parse(text) =>
        {
            (Kind::Timestamp, time.as_microsecond().cast_unsigned())
        }
        ValueRef::Integer(number) => (Kind::Integer, number.cast_unsigned()),
        ValueRef::Real(number) => (Kind::Real, number.to_bits()),
        ValueRef::Text(text) => (Kind::Text, keep(text)),
        ValueRef::Blob(bytes) => (Kind::Blob, keep(bytes)),
    }
}

fn explain(error: &rusqlite::Error) -> Error {
    let message = error.to_string();
    let (constraint, list) = message.split_once(" constraint failed").unwrap_or_default();
    let kind = match constraint {
        "UNIQUE" => ErrorKind::UniqueViolation,
        "FOREIGN KEY" => ErrorKind::ForeignKeyViolation,
        "NOT NULL" => ErrorKind::NotNullViolation,
        "CHECK" => ErrorKind::CheckViolation,
        _ => ErrorKind::Invalid,
    };
    let columns = if constraint == "CHECK" {
        Vec::new()
    } else {
        list.split(", ").filter_map(|name| Some(name.split_once('.')?.1.into())).collect()
    };
    Error { kind, message, columns }
}

#[cfg(test)]
mod tests {
    use crate::params::Timestamp;
    use crate::sql::Database;

    const DB: Database = Database::new("main");

    #[test]
    fn each_kind_of_value_comes_back() {
        type Row = (Option<i64>, bool, i64, f64, String, Vec<u8>, Timestamp, Vec<u8>);
        let row: Row = (None, true, -1, 0.5, "é".into(), vec![0], Timestamp::UNIX_EPOCH, vec![7]);
        super::run_sql(
            "main",
            "CREATE TABLE t (a, b BOOLEAN, c, d, e, f, g TIMESTAMP, h JSON);
             INSERT INTO t VALUES (NULL, 1, -1, 0.5, 'é', x'00', '1970-01-01 00:00:00', '[7]')",
        );
        let (a, b, c, d, e, f, g, crate::Json(h)) = DB.one("SELECT * FROM t", ()).unwrap();
        assert_eq!((a, b, c, d, e, f, g, h), row);
    }

    #[test]
    fn text_that_is_not_utf8_is_refused_as_on_a_host() {
        assert!(DB.one::<String>("SELECT CAST(x'ff' AS TEXT)", ()).is_err());
    }
}

//! Spells each time among a statement's parameters to suit the column that it meets.

use std::collections::BTreeMap;
use std::sync::{PoisonError, RwLock};

use jiff::Timestamp;
use rusqlite::Connection;

use super::time;
use super::usage::{Outline, Use};

/// A view's computed columns have no type, and may well be times.
const COLUMNS: &str = "SELECT lower(name), type, type = '' AND EXISTS (
        SELECT 1 FROM sqlite_schema WHERE type = 'view' AND name = ?1 COLLATE NOCASE)
    FROM pragma_table_xinfo(?1) WHERE hidden <> 1";

/// What a column of times holds, where that is not only the [standard spelling](time).
#[derive(Clone, Copy, Debug, PartialEq)]
pub(crate) enum Content {
    Nothing,
    OtherSpellings,
    Mixed,
}

/// The content of a database's columns, by the table's and the column's name in lower case.
#[derive(Default)]
pub(crate) struct Spellings(RwLock<BTreeMap<(String, String), Content>>);

impl Spellings {
    pub(crate) fn replace(&self, all: BTreeMap<(String, String), Content>) {
        *self.0.write().unwrap_or_else(PoisonError::into_inner) = all;
    }

    /// Notes that a statement has met another spelling in a column of this name.
    pub(crate) fn note_other(&self, sql: &str, column: &str) {
        for table in Outline::of(sql).tables {
            self.note_other_in((table, column.to_ascii_lowercase()));
        }
    }

    fn note_other_in(&self, column: (String, String)) {
        let mut all = self.0.write().unwrap_or_else(PoisonError::into_inner);
        // A guest chooses the names, by its aliases.
        if all.len() < 10_000 {
            let content = all.entry(column).or_insert(Content::Mixed);
            if *content == Content::Nothing {
                *content = Content::OtherSpellings;
            }
        }
    }

    fn get(&self, column: &(String, String)) -> Option<Content> {
        let all = self.0.read().unwrap_or_else(PoisonError::into_inner);
        all.get(column).copied().filter(|content| *content != Content::Nothing)
    }

    fn has_others(&self) -> bool {
        let all = self.0.read().unwrap_or_else(PoisonError::into_inner);
        all.values().any(|content| *content != Content::Nothing)
    }
}

/// A parameter that is a time, or text that reads as one.
#[derive(Clone, Copy)]
pub(crate) struct Time {
    time: Timestamp,
    is_text: bool,
}

impl Time {
    pub(crate) fn of_micros(micros: i64) -> Option<Self> {
        Some(Self { time: Timestamp::from_microsecond(micros).ok()?, is_text: false })
    }

    /// Nothing for text that needs no new spelling.
    pub(crate) fn of_text(text: &str) -> Option<Self> {
        let text = text.as_bytes();
        let time = time::starts_with_date(text).then(|| time::parse(text))??;
        (!time::is_standard(text)).then_some(Self { time, is_text: true })
    }
}

/// How to run a statement, where that differs from binding text as it is and times in the long form.
#[derive(Default)]
pub(crate) struct Plan {
    /// The statement, if it must compare some parameters with the [collation](time::COLLATION).
    pub(crate) sql: Option<String>,
    /// Text to bind in place of a parameter, by its index.
    pub(crate) spelt: BTreeMap<usize, String>,
}

struct Column {
    /// Its table's name and its own.
    key: (String, String),
    is_time: bool,
}

/// `times` has those parameters that are times, by their indices.
pub(crate) fn plan(
    connection: &Connection,
    sql: &str,
    times: &BTreeMap<usize, Time>,
    spellings: &Spellings,
) -> rusqlite::Result<Plan> {
    let mut plan = Plan::default();
    // The two forms differ only for a whole second, which the present time hardly ever is.
    let is_plain = |given: &Time| !given.is_text && given.time.subsec_microsecond() != 0;
    if times.is_empty() || (times.values().all(is_plain) && !spellings.has_others()) {
        return Ok(plan);
    }
    let outline = Outline::of(sql);
    let columns = columns_of(connection, &outline.tables)?;
    let has_times = columns.iter().any(|column| column.is_time);

    let mut collated = String::new();
    let mut copied = 0;
    for parameter in outline.parameters() {
        let index = parameter.number.wrapping_sub(1);
        let Some(&Time { time, is_text }) = times.get(&index) else { continue };
        let named = |name: &String| {
            let all = columns.iter().rev().filter(|column| column.key.1 == *name);
            all.max_by_key(|column| column.is_time)
        };
        let (column, is_stored) = match &parameter.usage {
            Use::ComparedWith(name) => (named(name), false),
            Use::StoredIn(name) => (columns.iter().find(|column| column.key.1 == *name), true),
            Use::StoredAt(position) => (columns.get(*position), true),
            Use::Unknown => (None, false),
        };
        let is_standard = match column {
            Some(column) if !column.is_time => false,
            // Text is stored as it was given, since the app may rely on its spelling.
            Some(column) if is_stored && is_text => {
                spellings.note_other_in(column.key.clone());
                false
            }
            Some(_) if is_stored => true,
            Some(column) => match spellings.get(&column.key) {
                None => true,
                Some(Content::OtherSpellings) if is_text => false,
                Some(_) => {
                    collated.extend([&sql[copied..parameter.end], " COLLATE ", time::COLLATION]);
                    copied = parameter.end;
                    !is_text
                }
            },
            None => {
                let is_now = parameter.usage == Use::ComparedWith("current_timestamp".into());
                is_now || (has_times && !is_text)
            }
        };
        if is_standard {
            plan.spelt.insert(index, time::standard_form(time));
        }
    }
    plan.sql = (copied > 0).then(|| collated + &sql[copied..]);
    Ok(plan)
}

fn columns_of(connection: &Connection, tables: &[String]) -> rusqlite::Result<Vec<Column>> {
    let mut statement = connection.prepare_cached(COLUMNS)?;
    let mut columns: Vec<Column> = Vec::new();
    for table in tables {
        if columns.iter().any(|column| column.key.0 == *table) {
            continue;
        }
        let mut rows = statement.query([table])?;
        while let Some(row) = rows.next()? {
            let is_time = time::is_declared(&row.get::<_, String>(1)?);
            // Under no name, a computed column is never taken for a time, but counts as being near one.
            let is_computed: bool = row.get(2)?;
            let name = if is_computed { String::new() } else { row.get(0)? };
            columns.push(Column { key: (table.clone(), name), is_time: is_time || is_computed });
        }
    }
    Ok(columns)
}

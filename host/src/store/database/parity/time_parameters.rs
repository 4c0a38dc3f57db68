//! Spells each time among a statement's parameters to suit the column that it meets.

use std::collections::BTreeMap;
use std::sync::{PoisonError, RwLock};

use jiff::Timestamp;
use rusqlite::Connection;

use super::time;
use super::usage::{Comparison, PairedTokens, Parameter, Use};

const COLUMNS: &str = "SELECT lower(name), type FROM pragma_table_xinfo(?) WHERE hidden <> 1";

/// What a column of times holds, where that is not only the [standard spelling](time).
#[derive(Clone, Copy, Debug, PartialEq)]
pub(crate) enum Content {
    Nothing,
    OtherSpellings,
    Mixed,
    /// A foreign key ties the column to one that is not declared as a time, so both use the long form.
    TiedToText,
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
        for table in PairedTokens::of(sql).tables {
            self.note_other_in((table, column.to_ascii_lowercase()));
        }
    }

    fn note_other_in(&self, column: (String, String)) {
        let mut all = self.0.write().unwrap_or_else(PoisonError::into_inner);
        // The map is capped, because a guest can make up any number of names with aliases.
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

    /// Returns `None` for text that is not a time, or that already has the standard spelling.
    pub(crate) fn of_text(text: &str) -> Option<Self> {
        let text = text.as_bytes();
        if !time::starts_with_date(text) {
            return None;
        }
        let time = time::parse(text)?;
        (!time::is_standard(text)).then_some(Self { time, is_text: true })
    }
}

/// How to run a statement, where that differs from binding text as it is and times in the long form.
#[derive(Default)]
pub(crate) struct Plan {
    /// The statement, if some placeholders have been written anew.
    pub(crate) sql: Option<String>,
    /// Text to bind in place of a parameter, by its index.
    pub(crate) spelt: BTreeMap<usize, String>,
}

struct Column {
    /// The table's name and the column's name.
    key: (String, String),
    is_time: bool,
}

/// Plans how to bind `times`, the parameters that are times, keyed by index. Each placeholder in `sql` must
/// have its number.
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
    let outline = PairedTokens::of(sql);
    let columns = columns_of(connection, &outline.tables)?;

    let mut edited = String::new();
    let mut copied = 0;
    for parameter in outline.parameters() {
        let index = parameter.number.wrapping_sub(1);
        let Some(given) = times.get(&index) else { continue };
        let target = ParameterTarget::of(&parameter.usage, &columns, spellings);
        let edit = if given.is_text {
            match target {
                ParameterTarget::Standard => {
                    plan.spelt.insert(index, time::standard_form(given.time));
                    None
                }
                // The text is stored as it was given, since the app may rely on its spelling.
                ParameterTarget::Stored(column) => {
                    spellings.note_other_in(column.key.clone());
                    None
                }
                ParameterTarget::Irregular(Content::Mixed) => Some(collated(&parameter)),
                _ => None,
            }
        } else if matches!(target, ParameterTarget::Irregular(_))
            && parameter.test != Some(Comparison::Listed)
        {
            Some(collated(&parameter))
        } else {
            (!is_plain(given)).then(|| for_whole_second(&parameter, &target))
        };
        let Some((start, text)) = edit else { continue };
        edited.extend([&sql[copied..start], &text]);
        copied = parameter.place.end;
    }
    plan.sql = (copied > 0).then(|| edited + &sql[copied..]);
    Ok(plan)
}

/// What a parameter is compared with, or stored in.
enum ParameterTarget<'a> {
    /// A column of times that has only the standard spelling.
    Standard,
    /// A column of times that has other spellings.
    Irregular(Content),
    /// The parameter is stored in this column of times.
    Stored(&'a Column),
    /// A column that has the long form, if it has times at all.
    Text,
    Unknown,
}

impl<'a> ParameterTarget<'a> {
    fn of(usage: &Use, columns: &'a [Column], spellings: &Spellings) -> Self {
        let stored_in = |column: Option<&'a Column>| match column {
            Some(column)
                if column.is_time && spellings.get(&column.key) != Some(Content::TiedToText) =>
            {
                Self::Stored(column)
            }
            _ => Self::Text,
        };
        let name = match usage {
            Use::StoredIn(name) => {
                return stored_in(columns.iter().find(|column| column.key.1 == *name));
            }
            Use::StoredAt(position) => return stored_in(columns.get(*position)),
            Use::Unknown => return Self::Unknown,
            Use::ComparedWith(name) => name,
        };
        // The column may be in any of the statement's tables.
        let namesakes = Vec::from_iter(columns.iter().filter(|column| column.key.1 == *name));
        let mut time_columns = namesakes.iter().filter(|column| column.is_time);
        match time_columns.find_map(|column| spellings.get(&column.key)) {
            Some(Content::TiedToText) => Self::Unknown,
            Some(content) => Self::Irregular(content),
            None if !namesakes.is_empty() && namesakes.iter().all(|column| column.is_time) => {
                Self::Standard
            }
            None => Self::Unknown,
        }
    }
}

/// Text to write in the statement, from an offset to the end of a placeholder.
type Edit = (usize, String);

fn collated(parameter: &Parameter) -> Edit {
    (parameter.place.start, format!("?{} COLLATE {}", parameter.number, time::COLLATION))
}

/// A whole second is bound in the long form, which sorts just after the standard one. So the usual
/// tests can be made right for both forms, whatever the column is, and still use its index.
fn for_whole_second(parameter: &Parameter, target: &ParameterTarget<'_>) -> Edit {
    let long = format!("?{}", parameter.number);
    let standard = format!("replace({long}, '.000000Z', '')");
    let text = match (parameter.test, target) {
        (Some(Comparison::Equal(operator)), _) => {
            return (operator, format!(" IN ({standard}, {long})"));
        }
        (Some(Comparison::Unequal(operator)), _) => {
            return (operator, format!(" NOT IN ({standard}, {long})"));
        }
        (Some(Comparison::Listed), _) => format!("{standard}, {long}"),
        (Some(Comparison::FromAbove), _) | (None, ParameterTarget::Text) => long,
        (Some(Comparison::FromBelow), _)
        | (None, ParameterTarget::Standard | ParameterTarget::Stored(_)) => standard,
        (None, ParameterTarget::Irregular(_) | ParameterTarget::Unknown) => {
            return collated(parameter);
        }
    };
    (parameter.place.start, text)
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
            columns.push(Column { key: (table.clone(), row.get(0)?), is_time });
        }
    }
    Ok(columns)
}

//! Booleans, timestamps and JSON in SQLite, which has no such types of its own.

use jiff::Timestamp;
use rusqlite::Statement;
use rusqlite::types::ValueRef;

use crate::store::database::parity::time;
use crate::store::database::value::Cell;
use crate::store::database::{Fault, Kind, Rows, Value};

/// What a column's declared type says that it holds.
#[derive(Clone, Copy, PartialEq)]
pub(super) enum Declared {
    Boolean,
    Timestamp,
    /// A timestamp whose spelling need not be checked again in this result.
    NotedTimestamp,
    Json,
    /// The column has no declared type, as is the case for an expression.
    Computed,
    Other,
}

impl Declared {
    pub(super) fn of(declared: Option<&str>) -> Self {
        let Some(declared) = declared else { return Self::Computed };
        let starts = |word: &str| {
            declared.get(..word.len()).is_some_and(|start| start.eq_ignore_ascii_case(word))
        };
        if starts("bool") {
            Self::Boolean
        } else if time::is_declared(declared) {
            Self::Timestamp
        } else if starts("json") {
            Self::Json
        } else {
            Self::Other
        }
    }
}

pub(super) fn bind(
    statement: &mut Statement<'_>,
    number: usize,
    value: &Value,
) -> Result<(), Fault> {
    let written;
    let value = match value {
        Value::Null => ValueRef::Null,
        Value::Boolean(flag) => ValueRef::Integer((*flag).into()),
        Value::Integer(number) => ValueRef::Integer(*number),
        Value::Real(number) if number.is_nan() => {
            return Err(Kind::Invalid.because("SQLite would store NaN as NULL"));
        }
        Value::Real(number) => ValueRef::Real(*number),
        Value::Text(text) | Value::Json(text) => ValueRef::Text(text.as_bytes()),
        Value::Blob(bytes) => ValueRef::Blob(bytes),
        Value::Timestamp(micros) => {
            let time =
                Timestamp::from_microsecond(*micros).map_err(|e| Kind::Invalid.because(e))?;
            written = time::long_form(time);
            ValueRef::Text(written.as_bytes())
        }
    };
    Ok(statement.raw_bind_parameter(number, value)?)
}

pub(super) fn push(
    rows: &mut Rows,
    value: ValueRef<'_>,
    declared: Declared,
    limit: usize,
) -> Result<(), Fault> {
    let cell = match (value, declared) {
        (ValueRef::Null, _) => Cell::Null,
        (ValueRef::Integer(flag @ (0 | 1)), Declared::Boolean) => Cell::Boolean(flag == 1),
        // SQLite has turned the JSON text of a bare number into that number.
        (ValueRef::Integer(number), Declared::Json) => {
            return rows.push_bytes(Cell::Json, number.to_string().as_bytes(), limit);
        }
        (ValueRef::Real(number), Declared::Json) => {
            return rows.push_bytes(Cell::Json, format!("{number:?}").as_bytes(), limit);
        }
        (ValueRef::Integer(number), _) => Cell::Integer(number),
        (ValueRef::Real(number), _) => Cell::Real(number),
        (ValueRef::Text(text), Declared::Json) => return rows.push_bytes(Cell::Json, text, limit),
        (ValueRef::Text(text), Declared::Timestamp | Declared::NotedTimestamp)
            if let Some(time) = time::parse(text) =>
        {
            Cell::Timestamp(time.as_microsecond())
        }
        (ValueRef::Text(text), _) => return rows.push_bytes(Cell::Text, text, limit),
        (ValueRef::Blob(bytes), _) => return rows.push_bytes(Cell::Blob, bytes, limit),
    };
    rows.push(cell, limit)
}

pub(super) fn to_text(value: ValueRef<'_>) -> Option<String> {
    Some(match value {
        ValueRef::Null => return None,
        ValueRef::Integer(number) => number.to_string(),
        ValueRef::Real(number) => format!("{number:?}"),
        ValueRef::Text(text) => String::from_utf8_lossy(text).into(),
        ValueRef::Blob(bytes) => {
            bytes.iter().fold(r"\x".to_owned(), |text, byte| text + &format!("{byte:02x}"))
        }
    })
}

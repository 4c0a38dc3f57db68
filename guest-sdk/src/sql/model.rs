//! The usual statements on one table.

use serde::Serialize;
use serde::de::DeserializeOwned;

use super::value::{self, Columns};
use super::{Database, FaultKind, Fields, Select, Value};
use crate::error::at_caller;
use crate::{Error, FieldError, Result, now};

/// A struct that is a row of one table.
///
/// ```
/// use serde::{Deserialize, Serialize};
/// use wrack_sdk::prelude::*;
///
/// #[derive(Debug, Deserialize)]
/// struct Book {
///     id: i64,
///     title: String,
/// }
///
/// impl Model for Book {
///     const TABLE: &str = "books";
/// }
///
/// #[derive(Serialize)]
/// struct Draft<'a> {
///     title: &'a str,
/// }
///
/// impl Fields for Draft<'_> {
///     fn check(&self, checks: &mut Checks) {
///         checks.text("title", self.title, 200);
///     }
/// }
///
/// # wrack_sdk::test::run_sql("main", "CREATE TABLE books (id INTEGER PRIMARY KEY, title TEXT UNIQUE)");
/// let book = Book::insert(&Draft { title: "Emma" })?;
/// assert_eq!(Book::find(book.id)?.unwrap().title, "Emma");
///
/// let twin = Book::insert(&Draft { title: "Emma" }).unwrap_err();
/// assert_eq!(twin.fields()[0].reason, "is already taken");
/// # Ok::<(), Error>(())
/// ```
pub trait Model: DeserializeOwned {
    /// The table's name, as SQL would write it.
    const TABLE: &str;

    /// The database that the table is in.
    const DATABASE: Database<'static> = Database::new("main");

    /// The primary key's column.
    const KEY: &str = "id";

    /// Whether the table has `created_at` and `updated_at`, which are then kept up to date.
    const TIMESTAMPS: bool = false;

    /// Starts a query of all the rows, in the order of their keys.
    fn select() -> Select<Self> {
        Select::new()
    }

    /// The row with this key.
    #[track_caller]
    fn find(key: impl Serialize) -> Result<Option<Self>> {
        Self::DATABASE
            .first(&format!("SELECT * FROM {} WHERE {} = ?", Self::TABLE, Self::KEY), [key])
    }

    /// Validates and inserts a row, and returns it as the database has it.
    #[track_caller]
    fn insert(fields: &impl Fields) -> Result<Self> {
        at_caller(|| {
            let (names, values): (Vec<_>, Vec<_>) =
                columns::<Self>(fields, &["created_at", "updated_at"])?;
            let row = match names.len() {
                0 => "DEFAULT VALUES".into(),
                count => format!("({}) VALUES ({})", names.join(", "), vec!["?"; count].join(", ")),
            };
            let sql = format!("INSERT INTO {} {row} RETURNING *", Self::TABLE);
            Self::DATABASE.one(&sql, values).map_err(duplicate_as_field_error)
        })
    }

    /// Validates and sets these columns of a row, and returns it if it is there.
    #[track_caller]
    fn update(key: impl Serialize, fields: &impl Fields) -> Result<Option<Self>> {
        at_caller(|| {
            let (names, mut values): (Vec<_>, Vec<_>) = columns::<Self>(fields, &["updated_at"])?;
            if names.is_empty() {
                return Self::find(key);
            }
            values.push(Value::of(&key)?);
            let table = Self::TABLE;
            let changes = names.join(" = ?, ");
            let key = Self::KEY;
            let sql = format!("UPDATE {table} SET {changes} = ? WHERE {key} = ? RETURNING *");
            Self::DATABASE.first(&sql, values).map_err(duplicate_as_field_error)
        })
    }

    /// Deletes a row, and returns whether it was there.
    #[track_caller]
    fn delete(key: impl Serialize) -> Result<bool> {
        let sql = format!("DELETE FROM {} WHERE {} = ?", Self::TABLE, Self::KEY);
        Ok(Self::DATABASE.execute(&sql, [key])? > 0)
    }
}

/// Validates `fields`, and returns the quoted column names and their values. If the model has timestamps,
/// each column of `stamps` that `fields` lacks is set to the current time.
fn columns<M: Model>(fields: &impl Fields, stamps: &[&str]) -> Result<(Vec<String>, Vec<Value>)> {
    fields.validate()?;
    let mut columns: Columns = value::columns(fields)?;
    if M::TIMESTAMPS {
        let now = Value::of(&now())?;
        for &stamp in stamps {
            if columns.iter().all(|(name, _)| name != stamp) {
                columns.push((stamp.into(), now.clone()));
            }
        }
    }
    // The names are quoted because a map's keys may come from a client.
    Ok(columns
        .into_iter()
        .map(|(name, value)| (format!("\"{}\"", name.replace('"', "\"\"")), value))
        .unzip())
}

/// Turns a unique violation into a 422 about its columns. Validation cannot find a duplicate beforehand,
/// because only the database can check for one without a race.
fn duplicate_as_field_error(error: Error) -> Error {
    match error.sql() {
        Some(fault) if fault.kind == FaultKind::UniqueViolation && !fault.columns.is_empty() => {
            let field = |column: &String| FieldError {
                field: column.clone(),
                reason: "is already taken".into(),
            };
            Error::of_fields(fault.columns.iter().map(field).collect())
        }
        _ => error,
    }
}

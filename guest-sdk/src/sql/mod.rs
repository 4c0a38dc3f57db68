//! SQL on the databases that the handler is granted, alike on SQLite and PostgreSQL.
//!
//! ```
//! use wrack_sdk::prelude::*;
//!
//! const DB: Database = Database::new("main");
//!
//! #[derive(serde::Deserialize)]
//! struct Book {
//!     title: String,
//!     year: Option<i32>,
//! }
//!
//! # wrack_sdk::test::run_sql("main", "CREATE TABLE books (title TEXT, year INTEGER)");
//! DB.execute("INSERT INTO books (title, year) VALUES (?, ?)", ("Emma", 1815))?;
//! let old: Vec<Book> = DB.all("SELECT title, year FROM books WHERE year < ?", [1900])?;
//! let count: u64 = DB.one("SELECT count(*) FROM books", ())?;
//! assert_eq!((&*old[0].title, count), ("Emma", 1));
//! # Ok::<(), Error>(())
//! ```

mod byte_arrays;
mod cell;
mod checks;
mod fault;
mod field_access;
mod model;
mod nested;
mod nesting;
mod parameters;
mod reader;
mod recast;
mod row;
mod select;
// This module is a symlink to the host's source.
#[allow(dead_code, unused_imports, reason = "the host uses the rest")]
pub(crate) mod syntax;
mod value;
mod zone;

use serde::de::DeserializeOwned;

pub use self::checks::{Checks, Fields};
pub use self::fault::{Fault, FaultKind};
pub use self::model::Model;
pub use self::parameters::Parameters;
use self::row::Rows;
pub use self::select::Select;
pub use self::value::Value;
use crate::error::at_caller;
use crate::host::{imports, wire};
use crate::{Error, Result};

/// A database, by its name in the manifest.
///
/// Write each parameter as `?`. A row is read into a struct by its columns' names, into a tuple by
/// their order, or, if it has one column, into that value.
///
/// Columns named `author__id` and `author__name` fill the struct in the field `author`. If that field is an
/// `Option`, it is `None` when all of them are NULL.
///
/// ```
/// use wrack_sdk::prelude::*;
///
/// #[derive(serde::Deserialize)]
/// struct Book {
///     title: String,
///     author: Author,
/// }
///
/// #[derive(serde::Deserialize)]
/// struct Author {
///     name: String,
/// }
///
/// let book: Book = Database::new("main").one("SELECT 'Emma' AS title, 'Austen' AS author__name", ())?;
/// assert_eq!(book.author.name, "Austen");
/// # Ok::<(), Error>(())
/// ```
#[derive(Clone, Copy, Debug)]
pub struct Database<'a>(&'a str);

impl<'a> Database<'a> {
    /// Refers to a database by name, without opening anything.
    pub const fn new(name: &'a str) -> Self {
        Self(name)
    }

    /// Runs a statement, and returns how many rows it changed.
    #[track_caller]
    pub fn execute(&self, sql: &str, parameters: impl Parameters) -> Result<u64> {
        at_caller(|| Ok(self.query(sql, &parameters.into_values()?)?.changed()))
    }

    /// All the rows of a query.
    #[track_caller]
    pub fn all<T: DeserializeOwned>(
        &self,
        sql: &str,
        parameters: impl Parameters,
    ) -> Result<Vec<T>> {
        at_caller(|| self.query(sql, &parameters.into_values()?)?.read_all())
    }

    /// The first row of a query, if it has any.
    #[track_caller]
    pub fn first<T: DeserializeOwned>(
        &self,
        sql: &str,
        parameters: impl Parameters,
    ) -> Result<Option<T>> {
        at_caller(|| self.query(sql, &parameters.into_values()?)?.read_first())
    }

    /// The first row of a query that must have one. If it has none, the error is a 500.
    #[track_caller]
    pub fn one<T: DeserializeOwned>(&self, sql: &str, parameters: impl Parameters) -> Result<T> {
        at_caller(|| {
            let row = self.first(sql, parameters)?;
            row.ok_or_else(|| Error::internal(format_args!("there is no row for `{sql:.200}`")))
        })
    }

    /// Runs `work` in a transaction, which is committed if it succeeds and rolled back if not.
    ///
    /// Every statement that `work` runs on this database is part of the transaction, including a model's.
    /// Transactions can be nested, and an inner one can fail without ending the outer one.
    #[track_caller]
    pub fn transaction<T>(&self, work: impl FnOnce() -> Result<T>) -> Result<T> {
        at_caller(|| {
            imports::sql::begin(self.0).map_err(|error| fault::explain(error, "BEGIN"))?;
            let outcome = work();
            if outcome.is_ok() {
                imports::sql::commit(self.0).map_err(|error| fault::explain(error, "COMMIT"))?;
            } else {
                // The error from `work` is more useful than any error from the rollback.
                let _ = imports::sql::rollback(self.0);
            }
            outcome
        })
    }

    fn query(&self, sql: &str, parameters: &[Value]) -> Result<Rows> {
        let mut bound: Vec<wire::sql::Value> =
            parameters.iter().map(|value| value.0.wire.clone()).collect();
        let widened = parameters.iter().find_map(|value| value.0.widen).map(|widen| {
            let is_array = Vec::from_iter(parameters.iter().map(|value| value.0.widen.is_some()));
            widen(sql, &mut bound, &is_array)
        });
        let rows = imports::sql::query_packed(self.0, widened.as_deref().unwrap_or(sql), &bound);
        rows.map(Rows::new).map_err(|error| fault::explain(error, sql))
    }
}

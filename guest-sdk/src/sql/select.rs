//! A query of one model's rows.

use std::collections::BTreeMap;
use std::fmt::Write;
use std::marker::PhantomData;

use serde::Serialize;

use super::cell::Cell;
use super::reader::RowReader;
use super::{Model, Parameters, Value};
use crate::error::at_caller;
use crate::host::wire::sql::Value as Wire;
use crate::{Error, Page, Pages, Result};

/// The most keys that [`Select::grouped_by`] puts in one statement.
const BATCH: usize = 1000;

/// A query builder, which [`Model::select`] returns. It takes SQL only as `&'static str`, so text from a
/// client cannot get into the statement.
#[derive(Debug)]
#[must_use]
pub struct Select<M> {
    filters: String,
    values: Result<Vec<Value>>,
    order: &'static str,
    limit: Option<(u32, u64)>,
    model: PhantomData<M>,
}

impl<M: Model> Select<M> {
    pub(super) fn new() -> Self {
        Self {
            filters: String::new(),
            values: Ok(Vec::new()),
            order: M::KEY,
            limit: None,
            model: PhantomData,
        }
    }

    /// Keeps the rows for which a condition holds, such as `"author = ?"`.
    pub fn filter(mut self, condition: &'static str, parameters: impl Parameters) -> Self {
        let joint = if self.filters.is_empty() { "WHERE" } else { "AND" };
        let _ = write!(self.filters, " {joint} ({condition})");
        self.values =
            self.values.and_then(|values| Ok([values, parameters.into_values()?].concat()));
        self
    }

    /// Sorts the rows, as in `"created_at DESC, id DESC"`. For pagination, end with a unique column so that
    /// the order is stable.
    pub fn order(self, order: &'static str) -> Self {
        Self { order, ..self }
    }

    /// Takes at most this many rows.
    pub fn limit(self, rows: u32) -> Self {
        Self { limit: Some((rows, 0)), ..self }
    }

    /// All of the rows.
    #[track_caller]
    pub fn all(self) -> Result<Vec<M>> {
        at_caller(|| {
            let mut sql = self.sql("");
            let mut values = self.values?;
            if let Some((rows, skipped)) = self.limit {
                sql.push_str(" LIMIT ? OFFSET ?");
                values.extend([Value::of(&rows)?, Value::of(&skipped)?]);
            }
            M::DATABASE.all(&sql, values)
        })
    }

    /// The first row.
    #[track_caller]
    pub fn first(self) -> Result<Option<M>> {
        Ok(self.limit(1).all()?.pop())
    }

    /// How many rows there are, whatever the limit.
    #[track_caller]
    pub fn count(&self) -> Result<u64> {
        at_caller(|| {
            let sql = format!("SELECT count(*) FROM {}{}", M::TABLE, self.filters);
            M::DATABASE.one(&sql, self.values.clone()?)
        })
    }

    /// Returns the rows of one page, with the page count and the links to other pages.
    #[track_caller]
    pub fn page(self, page: Page<'_>) -> Result<(Vec<M>, Pages)> {
        let pages = page.among(self.count()?);
        Ok((Self { limit: Some((page.limit(), page.offset())), ..self }.all()?, pages))
    }

    /// Loads a one-to-many relation: for each of `keys`, in order, the rows that have that key in `column`.
    /// It runs one query for every thousand keys. The keys must be integers, text or UUIDs.
    ///
    /// ```
    /// # use wrack_sdk::prelude::*;
    /// # #[derive(serde::Deserialize)] struct Review { stars: u8 }
    /// # impl Model for Review { const TABLE: &str = "reviews"; }
    /// # wrack_sdk::test::run_sql("main", "CREATE TABLE reviews (id INTEGER PRIMARY KEY, book_id, stars);
    /// #     INSERT INTO reviews (book_id, stars) VALUES (2, 5), (2, 3)");
    /// let book_ids = [1, 2];
    /// let reviews = Review::select().order("stars").grouped_by("book_id", book_ids)?;
    /// assert_eq!((reviews[0].len(), reviews[1][0].stars), (0, 3));
    /// # Ok::<(), Error>(())
    /// ```
    #[track_caller]
    pub fn grouped_by(
        self,
        column: &'static str,
        keys: impl IntoIterator<Item: Serialize>,
    ) -> Result<Vec<Vec<M>>> {
        at_caller(|| {
            let mut groups = Vec::new();
            let mut places = BTreeMap::<Key, Vec<usize>>::new();
            for key in keys {
                if let Some(key) = Key::of(Value::of(&key)?)? {
                    places.entry(key).or_default().push(groups.len());
                }
                groups.push(Vec::new());
            }
            let limit = self.limit.map_or(usize::MAX, |(rows, _)| rows as usize);
            for batch in Vec::from_iter(places.keys()).chunks(BATCH) {
                let joint = if self.filters.is_empty() { "WHERE" } else { "AND" };
                let sql = self
                    .sql(&format!(" {joint} {column} IN ({})", vec!["?"; batch.len()].join(", ")));
                let values =
                    self.values.clone()?.into_iter().chain(batch.iter().map(|key| key.value()));
                let rows = M::DATABASE.query(&sql, &values.collect::<Vec<_>>())?;
                let mut reader = RowReader::of(&rows);
                for row in rows.iter() {
                    let places =
                        row.get(column).and_then(Key::in_cell).and_then(|key| places.get(&key));
                    let stray =
                        || Error::internal(format_args!("`{column}` is not of its keys' type"));
                    for &place in places.ok_or_else(stray)? {
                        if groups[place].len() < limit {
                            groups[place].push(reader.read(row)?);
                        }
                    }
                }
            }
            Ok(groups)
        })
    }

    fn sql(&self, last_filter: &str) -> String {
        format!("SELECT * FROM {}{}{last_filter} ORDER BY {}", M::TABLE, self.filters, self.order)
    }
}

/// A value that [`Select::grouped_by`] groups rows by.
#[derive(PartialEq, Eq, PartialOrd, Ord)]
enum Key {
    Integer(i64),
    Text(String),
}

impl Key {
    /// Returns `None` for NULL, which matches no row.
    fn of(value: Value) -> Result<Option<Self>> {
        match value.0.wire {
            Wire::Null => Ok(None),
            Wire::Integer(number) => Ok(Some(Self::Integer(number))),
            Wire::Text(text) => Ok(Some(Self::Text(text))),
            _ => Err(Error::internal("a key to group by is an integer, text or a UUID")),
        }
    }

    fn in_cell(cell: Cell<'_>) -> Option<Self> {
        match cell {
            Cell::Integer(number) => Some(Self::Integer(number)),
            Cell::Text(bytes) => Some(Self::Text(String::from_utf8_lossy(bytes).into())),
            _ => None,
        }
    }

    fn value(&self) -> Value {
        Value::plain(match self {
            Self::Integer(number) => Wire::Integer(*number),
            Self::Text(text) => Wire::Text(text.clone()),
        })
    }
}

//! Gives serde a row's columns by name, as the fields of a struct or the entries of a map.

use serde::de::value::BorrowedStrDeserializer;
use serde::de::{DeserializeSeed, MapAccess};
use serde_json::Error;

use super::cell::Cell;
use super::nested::{Members, Nested};
use super::nesting::ROW;
use super::row::{Row, column_error};

/// The fields that have not been read yet. One type serves flat and nested rows, since with two, each struct's
/// deserializer would be compiled twice and inlined less, which slows flat rows.
pub(super) struct FieldAccess<'a> {
    row: Row<'a>,
    /// `None` if the fields are simply the row's columns.
    members: Option<Members<'a>>,
}

/// What a field is read from.
pub(super) enum FieldValue<'a> {
    /// A column's name and value.
    Column(&'a str, Cell<'a>),
    Nested(Nested<'a>),
}

impl<'a> FieldAccess<'a> {
    /// The row's fields, nested if it has a layout.
    #[inline]
    pub(super) fn of(row: Row<'a>) -> Self {
        Self { row, members: row.layout.map(|layout| layout.members(ROW)) }
    }

    pub(super) fn flat(row: Row<'a>) -> Self {
        Self { row, members: None }
    }

    pub(super) fn nested(row: Row<'a>, members: Members<'a>) -> Self {
        Self { row, members: Some(members) }
    }
}

impl<'de> MapAccess<'de> for FieldAccess<'de> {
    type Error = Error;

    fn next_key_seed<K: DeserializeSeed<'de>>(
        &mut self,
        seed: K,
    ) -> Result<Option<K::Value>, Error> {
        let name = match &self.members {
            None => self.row.columns.first().map(String::as_str),
            Some(members) => members.next_name(self.row.columns),
        };
        name.map(|name| seed.deserialize(BorrowedStrDeserializer::new(name))).transpose()
    }

    // With this, `Row::take` and `Cell::new` inlined, a field goes from its kind to its type without a call.
    #[inline(always)]
    fn next_value_seed<T: DeserializeSeed<'de>>(&mut self, seed: T) -> Result<T::Value, Error> {
        let (column, cell) = match self.members.as_mut().map(|members| members.take(self.row)) {
            None => self.row.take(),
            Some(FieldValue::Column(column, cell)) => (column, cell),
            Some(FieldValue::Nested(nested)) => return seed.deserialize(nested),
        };
        seed.deserialize(cell).map_err(|cause| column_error(column, cell, &cause))
    }
}

//! Reads a row as a struct, a tuple or a single value.

use std::any::type_name;

use serde::de::{DeserializeSeed, Deserializer, Error as _, SeqAccess, Visitor};
use serde_json::Error;

use super::cell::Cell;
use super::field_access::FieldAccess;
use super::nested::Layout;
use super::nesting::PROBE;
use crate::host::wire::sql as wire;

/// The result of a statement, in the packed form that the host sends.
pub(super) struct Rows(wire::PackedRows);

impl Rows {
    pub(super) fn new(packed: wire::PackedRows) -> Self {
        Self(packed)
    }

    pub(super) fn changed(&self) -> u64 {
        self.0.changed
    }

    pub(super) fn columns(&self) -> &[String] {
        &self.0.columns
    }

    pub(super) fn iter(&self) -> impl ExactSizeIterator<Item = Row<'_>> {
        let wire::PackedRows { columns, kinds, words, data, .. } = &self.0;
        let width = columns.len().max(1);
        let rows = kinds.chunks(width).zip(words.chunks(width));
        rows.map(move |(kinds, words)| Row {
            columns,
            kinds,
            words,
            data,
            may_be_value: true,
            layout: None,
        })
    }
}

/// The columns of a row that have not been read yet.
#[derive(Clone, Copy)]
pub(super) struct Row<'a> {
    pub(super) columns: &'a [String],
    pub(super) kinds: &'a [u8],
    pub(super) words: &'a [u64],
    pub(super) data: &'a [u8],
    /// Whether a struct, a map or a list may be read from its only column, and not from the row.
    pub(super) may_be_value: bool,
    /// Which columns belong to nested structs, if any may.
    pub(super) layout: Option<&'a Layout<'a>>,
}

impl<'a> Row<'a> {
    pub(super) fn get(self, column: &str) -> Option<Cell<'a>> {
        self.columns.iter().position(|known| known == column).map(|index| self.cell(index))
    }

    pub(super) fn cell(self, index: usize) -> Cell<'a> {
        Cell::new(self.kinds[index], self.words[index], self.data)
    }

    fn only(self) -> Result<Cell<'a>, Error> {
        match self.columns.len() {
            1 => Ok(self.cell(0)),
            count => Err(Error::custom(format_args!("it has {count} columns, and not one"))),
        }
    }

    /// Removes the first column, and returns its name and value.
    #[inline(always)]
    pub(super) fn take(&mut self) -> (&'a str, Cell<'a>) {
        let column = &self.columns[0];
        let cell = Cell::new(self.kinds[0], self.words[0], self.data);
        self.columns = &self.columns[1..];
        self.kinds = &self.kinds[1..];
        self.words = &self.words[1..];
        (column, cell)
    }

    /// Returns the row's only column, if the target may be read from that column's value and `fits` accepts
    /// it.
    fn value(self, fits: impl FnOnce(Cell<'a>) -> bool) -> Option<Cell<'a>> {
        (self.may_be_value && self.columns.len() == 1)
            .then(|| self.cell(0))
            .filter(|&cell| fits(cell))
    }
}

#[cold]
pub(super) fn column_error(column: &str, cell: Cell<'_>, cause: &Error) -> Error {
    match cell {
        Cell::Null => Error::custom(format_args!("`{column}` is NULL, so it needs an Option")),
        // The answer to a probe is in the cause, so that has to be kept.
        Cell::Mark(mark) if mark != PROBE => Error::custom(mark),
        _ => Error::custom(format_args!("`{column}`: {cause}")),
    }
}

fn is_list(cell: Cell<'_>) -> bool {
    matches!(cell, Cell::Blob(_) | Cell::Json(_) | Cell::Text([b'\\', b'x', ..]))
        || cell.opens_with(b'[')
}

impl<'de> SeqAccess<'de> for Row<'de> {
    type Error = Error;

    fn next_element_seed<T: DeserializeSeed<'de>>(
        &mut self,
        seed: T,
    ) -> Result<Option<T::Value>, Error> {
        if self.columns.is_empty() {
            return Ok(None);
        }
        let (column, cell) = self.take();
        seed.deserialize(cell).map(Some).map_err(|cause| column_error(column, cell, &cause))
    }
}

macro_rules! of_only_column {
    ($($method:ident($($argument:ident: $type:ty),*))*) => {$(
        fn $method<V: Visitor<'de>>(self, $($argument: $type,)* visitor: V) -> Result<V::Value, Error> {
            self.only()?.$method($($argument,)* visitor)
        }
    )*};
}

impl<'de> Deserializer<'de> for Row<'de> {
    type Error = Error;

    of_only_column! {
        deserialize_bool() deserialize_f32() deserialize_f64() deserialize_char()
        deserialize_i8() deserialize_i16() deserialize_i32() deserialize_i64()
        deserialize_u8() deserialize_u16() deserialize_u32() deserialize_u64()
        deserialize_str() deserialize_string() deserialize_identifier()
        deserialize_bytes() deserialize_byte_buf() deserialize_option()
        deserialize_unit() deserialize_unit_struct(name: &'static str)
        deserialize_newtype_struct(name: &'static str)
        deserialize_enum(name: &'static str, variants: &'static [&'static str])
    }

    fn deserialize_ignored_any<V: Visitor<'de>>(self, visitor: V) -> Result<V::Value, Error> {
        visitor.visit_map(FieldAccess::flat(self))
    }

    fn deserialize_map<V: Visitor<'de>>(self, visitor: V) -> Result<V::Value, Error> {
        // Serde also calls this for a struct with a flattened field. A map of JSON values always gets the
        // whole row, since that is how code reads a row whose columns it does not know.
        let is_typed_map = || {
            let name = type_name::<V::Value>();
            name.split('<').next().is_some_and(|outer| outer.ends_with("Map"))
                && !name.contains("serde_json::")
        };
        match self.value(|cell| cell.opens_with(b'{') && is_typed_map()) {
            Some(cell) => cell.deserialize_map(visitor),
            None => visitor.visit_map(FieldAccess::of(self)),
        }
    }

    fn deserialize_struct<V: Visitor<'de>>(
        self,
        _: &'static str,
        fields: &'static [&'static str],
        visitor: V,
    ) -> Result<V::Value, Error> {
        match self.value(|cell| cell.opens_with(b'{') && !fields.contains(&&*self.columns[0])) {
            Some(cell) => cell.deserialize_map(visitor),
            None => visitor.visit_map(FieldAccess::of(self)),
        }
    }

    fn deserialize_tuple<V: Visitor<'de>>(
        self,
        length: usize,
        visitor: V,
    ) -> Result<V::Value, Error> {
        let is_array = || type_name::<V::Value>().starts_with('[');
        match self.value(|cell| is_list(cell) && (length != 1 || is_array())) {
            Some(cell) => cell.deserialize_tuple(length, visitor),
            None => visitor.visit_seq(self),
        }
    }

    fn deserialize_tuple_struct<V: Visitor<'de>>(
        self,
        _: &'static str,
        length: usize,
        visitor: V,
    ) -> Result<V::Value, Error> {
        self.deserialize_tuple(length, visitor)
    }

    fn deserialize_any<V: Visitor<'de>>(self, visitor: V) -> Result<V::Value, Error> {
        match self.only() {
            Ok(cell) => cell.deserialize_any(visitor),
            Err(_) => visitor.visit_map(FieldAccess::flat(self)),
        }
    }

    fn deserialize_seq<V: Visitor<'de>>(self, visitor: V) -> Result<V::Value, Error> {
        match self.value(is_list) {
            Some(cell) => cell.deserialize_seq(visitor),
            None => visitor.visit_seq(self),
        }
    }
}

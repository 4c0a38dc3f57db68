//! Reads a row as a struct, a tuple or a single value.

use serde::de::value::BorrowedStrDeserializer;
use serde::de::{
    DeserializeOwned, DeserializeSeed, Deserializer, Error as _, MapAccess, SeqAccess, Visitor,
};
use serde_json::Error;

use super::cell::Cell;
use crate::host::wire::sql as wire;

pub(super) struct Rows(wire::PackedRows);

impl Rows {
    pub(super) fn new(packed: wire::PackedRows) -> Self {
        Self(packed)
    }

    pub(super) fn changed(&self) -> u64 {
        self.0.changed
    }

    pub(super) fn iter(&self) -> impl ExactSizeIterator<Item = Row<'_>> {
        let wire::PackedRows { columns, kinds, words, data, .. } = &self.0;
        let width = columns.len().max(1);
        let rows = kinds.chunks(width).zip(words.chunks(width));
        rows.map(move |(kinds, words)| Row { columns, kinds, words, data })
    }

    pub(super) fn read_all<T: DeserializeOwned>(&self) -> crate::Result<Vec<T>> {
        let mut all = Vec::with_capacity(self.iter().len());
        for row in self.iter() {
            all.push(row.read()?);
        }
        Ok(all)
    }
}

/// The columns of a row that have not been read yet.
#[derive(Clone, Copy)]
pub(super) struct Row<'a> {
    columns: &'a [String],
    kinds: &'a [u8],
    words: &'a [u64],
    data: &'a [u8],
}

impl<'a> Row<'a> {
    pub(super) fn read<T: DeserializeOwned>(self) -> crate::Result<T> {
        T::deserialize(self).map_err(|cause| {
            let target = std::any::type_name::<T>();
            crate::Error::internal(format_args!("cannot read a row as {target}: {cause}"))
        })
    }

    pub(super) fn get(self, column: &str) -> Option<Cell<'a>> {
        self.columns.iter().position(|known| known == column).map(|index| self.cell(index))
    }

    fn cell(self, index: usize) -> Cell<'a> {
        Cell::new(self.kinds[index], self.words[index], self.data)
    }

    fn only(self) -> Result<Cell<'a>, Error> {
        match self.columns.len() {
            1 => Ok(self.cell(0)),
            count => Err(Error::custom(format_args!("it has {count} columns, and not one"))),
        }
    }

    fn take<T: DeserializeSeed<'a>>(&mut self, seed: T) -> Result<T::Value, Error> {
        let (column, cell) = (&self.columns[0], self.cell(0));
        (self.columns, self.kinds, self.words) =
            (&self.columns[1..], &self.kinds[1..], &self.words[1..]);
        seed.deserialize(cell).map_err(|cause| match cell {
            Cell::Null => Error::custom(format_args!("`{column}` is NULL, so it needs an Option")),
            _ => Error::custom(format_args!("`{column}`: {cause}")),
        })
    }
}

impl<'de> MapAccess<'de> for Row<'de> {
    type Error = Error;

    fn next_key_seed<K: DeserializeSeed<'de>>(
        &mut self,
        seed: K,
    ) -> Result<Option<K::Value>, Error> {
        self.columns
            .first()
            .map(|name| seed.deserialize(BorrowedStrDeserializer::new(name)))
            .transpose()
    }

    fn next_value_seed<T: DeserializeSeed<'de>>(&mut self, seed: T) -> Result<T::Value, Error> {
        self.take(seed)
    }
}

impl<'de> SeqAccess<'de> for Row<'de> {
    type Error = Error;

    fn next_element_seed<T: DeserializeSeed<'de>>(
        &mut self,
        seed: T,
    ) -> Result<Option<T::Value>, Error> {
        (!self.columns.is_empty()).then(|| self.take(seed)).transpose()
    }
}

macro_rules! of_only_column {
    ($($method:ident($($argument:ident: $type:ty),*))*) => {$(
        fn $method<V: Visitor<'de>>(self, $($argument: $type,)* visitor: V) -> Result<V::Value, Error> {
            self.only()?.$method($($argument,)* visitor)
        }
    )*};
}

macro_rules! of_all_columns {
    ($($method:ident($($type:ty),*) => $visit:ident,)*) => {$(
        fn $method<V: Visitor<'de>>(self, $(_: $type,)* visitor: V) -> Result<V::Value, Error> {
            visitor.$visit(self)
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

    of_all_columns! {
        deserialize_map() => visit_map,
        deserialize_ignored_any() => visit_map,
        deserialize_struct(&'static str, &'static [&'static str]) => visit_map,
        deserialize_tuple(usize) => visit_seq,
        deserialize_tuple_struct(&'static str, usize) => visit_seq,
    }

    fn deserialize_any<V: Visitor<'de>>(self, visitor: V) -> Result<V::Value, Error> {
        match self.only() {
            Ok(cell) => cell.deserialize_any(visitor),
            Err(_) => visitor.visit_map(self),
        }
    }

    fn deserialize_seq<V: Visitor<'de>>(self, visitor: V) -> Result<V::Value, Error> {
        match self.only() {
            Ok(cell @ (Cell::Blob(_) | Cell::Json(_))) => cell.deserialize_seq(visitor),
            _ => visitor.visit_seq(self),
        }
    }
}

//! Presents a row's groups of columns to serde as nested structs.

use serde::de::value::BorrowedStrDeserializer;
use serde::de::{DeserializeSeed, Deserializer, Error as _, MapAccess, Visitor};
use serde_json::Error;

use super::cell::Cell;
use super::nesting::{Group, Member, PROBE, ROW};
use super::row::{Row, column_error};

/// How the columns of one row nest.
pub(super) struct Layout<'a> {
    pub(super) groups: &'a [Group<'a>],
    /// The kinds as the host sent them. The row's own may be [marks](super::recast), which hide a NULL.
    pub(super) kinds: &'a [u8],
    /// The group whose field is to be given the [`PROBE`].
    pub(super) probe: Option<usize>,
}

impl<'a> Layout<'a> {
    pub(super) fn members_of_row(&'a self, row: Row<'a>) -> Members<'a> {
        Nested { row, layout: self, index: ROW }.members()
    }
}

/// One group of a row's columns, as the value of a field.
#[derive(Clone, Copy)]
struct Nested<'a> {
    row: Row<'a>,
    layout: &'a Layout<'a>,
    index: usize,
}

impl<'a> Nested<'a> {
    fn group(self) -> &'a Group<'a> {
        &self.layout.groups[self.index]
    }

    fn is_null(self) -> bool {
        self.group().is_null(self.layout.kinds)
    }

    fn members(self) -> Members<'a> {
        let probed = self.layout.probe.map(|index| &self.layout.groups[index]);
        let probe = probed.filter(|group| group.parent == self.index).map(|group| group.field);
        Members { of: self, probe, rest: &self.group().members }
    }

    /// Makes an error about a missing field give the whole name of the column that it needs.
    #[cold]
    fn with_prefix(self, error: Error) -> Error {
        let prefix = self.group().prefix;
        match error.to_string().strip_prefix("missing field `") {
            Some(name) if !name.starts_with(prefix) => {
                Error::custom(format_args!("missing field `{prefix}{name}"))
            }
            _ => error,
        }
    }
}

impl<'de> Deserializer<'de> for Nested<'de> {
    type Error = Error;

    /// Serde calls this for a field under `#[serde(flatten)]`, whose type it does not know yet.
    fn deserialize_any<V: Visitor<'de>>(self, visitor: V) -> Result<V::Value, Error> {
        if self.is_null() { visitor.visit_unit() } else { self.deserialize_map(visitor) }
    }

    fn deserialize_option<V: Visitor<'de>>(self, visitor: V) -> Result<V::Value, Error> {
        if self.is_null() { visitor.visit_none() } else { visitor.visit_some(self) }
    }

    fn deserialize_newtype_struct<V: Visitor<'de>>(
        self,
        _: &'static str,
        visitor: V,
    ) -> Result<V::Value, Error> {
        visitor.visit_newtype_struct(self)
    }

    fn deserialize_map<V: Visitor<'de>>(self, visitor: V) -> Result<V::Value, Error> {
        visitor.visit_map(self.members()).map_err(|error| self.with_prefix(error))
    }

    fn deserialize_struct<V: Visitor<'de>>(
        self,
        _: &'static str,
        _: &'static [&'static str],
        visitor: V,
    ) -> Result<V::Value, Error> {
        self.deserialize_map(visitor)
    }

    serde::forward_to_deserialize_any! {
        bool i8 i16 i32 i64 u8 u16 u32 u64 f32 f64 char str string bytes byte_buf
        unit unit_struct seq tuple tuple_struct enum identifier ignored_any
    }
}

/// The fields of a group that have not been read yet.
pub(super) struct Members<'a> {
    of: Nested<'a>,
    /// The field that gets the probe. It comes first, so that no other field's fault hides the answer.
    probe: Option<&'a str>,
    rest: &'a [Member],
}

impl<'a> Members<'a> {
    fn next_name(&self) -> Option<&'a str> {
        let Nested { row, layout, .. } = self.of;
        self.probe.or_else(|| match *self.rest.first()? {
            Member::Column(column) => Some(&row.columns[column][self.of.group().prefix.len()..]),
            Member::Group(index) => Some(layout.groups[index].field),
        })
    }
}

impl<'de> MapAccess<'de> for Members<'de> {
    type Error = Error;

    fn next_key_seed<K: DeserializeSeed<'de>>(
        &mut self,
        seed: K,
    ) -> Result<Option<K::Value>, Error> {
        self.next_name()
            .map(|name| seed.deserialize(BorrowedStrDeserializer::new(name)))
            .transpose()
    }

    fn next_value_seed<T: DeserializeSeed<'de>>(&mut self, seed: T) -> Result<T::Value, Error> {
        if self.probe.take().is_some() {
            return seed.deserialize(Cell::Mark(PROBE));
        }
        let member = self.rest[0];
        self.rest = &self.rest[1..];
        match member {
            Member::Group(index) => seed.deserialize(Nested { index, ..self.of }),
            Member::Column(column) => {
                let row = self.of.row;
                let cell = row.cell(column);
                seed.deserialize(cell)
                    .map_err(|cause| column_error(&row.columns[column], cell, &cause))
            }
        }
    }
}

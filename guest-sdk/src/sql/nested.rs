//! Presents a row's groups of columns to serde as nested structs.

use serde::de::{Deserializer, Error as _, Visitor};
use serde_json::Error;

use super::cell::Cell;
use super::field_access::{FieldAccess, FieldValue};
use super::nesting::{Group, Member, PROBE};
use super::row::Row;

/// How the columns of one row nest.
pub(super) struct Layout<'a> {
    pub(super) groups: &'a [Group<'a>],
    /// The kinds as the host sent them. The row's own may be [marks](super::recast), which hide a NULL.
    pub(super) kinds: &'a [u8],
    /// The group whose field is to be given the [`PROBE`].
    pub(super) probe: Option<usize>,
}

impl<'a> Layout<'a> {
    /// The fields of the group at `index`.
    pub(super) fn members(&'a self, index: usize) -> Members<'a> {
        let Group { prefix, members, .. } = &self.groups[index];
        let probed = self.probe.map(|probed| &self.groups[probed]);
        let probe = probed.filter(|group| group.parent == index).map(|group| group.field);
        Members { layout: self, prefix, probe, rest: members }
    }
}

/// One group of a row's columns, as the value of a field.
#[derive(Clone, Copy)]
pub(super) struct Nested<'a> {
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
        let fields = FieldAccess::nested(self.row, self.layout.members(self.index));
        visitor.visit_map(fields).map_err(|error| self.with_prefix(error))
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

/// The fields of a group that have not been read yet. Its methods are not inlined, which keeps each struct's
/// deserializer small.
pub(super) struct Members<'a> {
    layout: &'a Layout<'a>,
    prefix: &'a str,
    /// The field that gets the probe. It comes first, so that no other field's fault hides the answer.
    probe: Option<&'a str>,
    rest: &'a [Member],
}

impl<'a> Members<'a> {
    #[inline(never)]
    pub(super) fn next_name(&self, columns: &'a [String]) -> Option<&'a str> {
        self.probe.or_else(|| match *self.rest.first()? {
            Member::Column(column) => Some(&columns[column][self.prefix.len()..]),
            Member::Group(index) => Some(self.layout.groups[index].field),
        })
    }

    #[inline(never)]
    pub(super) fn take(&mut self, row: Row<'a>) -> FieldValue<'a> {
        if let Some(field) = self.probe.take() {
            return FieldValue::Column(field, Cell::Mark(PROBE));
        }
        let member = self.rest[0];
        self.rest = &self.rest[1..];
        match member {
            Member::Column(column) => FieldValue::Column(&row.columns[column], row.cell(column)),
            Member::Group(index) => FieldValue::Nested(Nested { row, layout: self.layout, index }),
        }
    }
}

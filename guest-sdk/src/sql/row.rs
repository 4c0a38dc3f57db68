//! Reads a row as a struct, a tuple or a single value.

use std::any::type_name;

use serde::de::value::BorrowedStrDeserializer;
use serde::de::{
    DeserializeOwned, DeserializeSeed, Deserializer, Error as _, MapAccess, SeqAccess, Visitor,
};
use serde_json::Error;

use super::cell::Cell;
use super::recast::Recasts;
use super::zone;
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

    pub(super) fn iter(&self) -> impl ExactSizeIterator<Item = Row<'_>> {
        let wire::PackedRows { columns, kinds, words, data, .. } = &self.0;
        let width = columns.len().max(1);
        let rows = kinds.chunks(width).zip(words.chunks(width));
        rows.map(move |(kinds, words)| Row { columns, kinds, words, data, may_be_value: true })
    }

    pub(super) fn read_all<T: DeserializeOwned>(&self) -> crate::Result<Vec<T>> {
        let mut all = Vec::with_capacity(self.iter().len());
        let mut recasts = Recasts::default();
        for row in self.iter() {
            all.push(row.read_with(&mut recasts)?);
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
    /// Whether a struct, a map or a list may be read from its only column, and not from the row.
    may_be_value: bool,
}

impl<'a> Row<'a> {
    pub(super) fn read<T: DeserializeOwned>(self) -> crate::Result<T> {
        self.read_with(&mut Recasts::default())
    }

    fn read_with<T: DeserializeOwned>(self, recasts: &mut Recasts) -> crate::Result<T> {
        let mut value = None;
        let mut attempt = |row: Row<'_>| T::deserialize(row).map(|read| value = Some(read));
        let outcome = match recasts.is_empty().then(|| attempt(self)) {
            Some(Ok(())) => Ok(()),
            first => self.retry(first.and_then(Result::err), recasts, &mut attempt),
        };
        let fail = |cause: &dyn std::fmt::Display| {
            crate::Error::internal(format_args!(
                "cannot read a row as {}: {cause}",
                type_name::<T>()
            ))
        };
        outcome.map_err(|cause| fail(&cause))?;
        value.ok_or_else(|| fail(&"it was not read"))
    }

    /// Reads a row that cannot be read as it is: first with its columns in other forms, and then, if the
    /// error is about a time's missing offset, with a `Z` added to the times in that column.
    #[cold]
    fn retry(
        self,
        first_error: Option<Error>,
        recasts: &mut Recasts,
        attempt: &mut dyn FnMut(Row<'_>) -> Result<(), Error>,
    ) -> Result<(), Error> {
        let Err(error) = self.try_other_forms(first_error, recasts, attempt) else { return Ok(()) };
        let message = error.to_string();
        let is_at_fault =
            |name: &String| self.columns.len() == 1 || message.starts_with(&format!("`{name}`"));
        let column =
            self.columns.iter().position(is_at_fault).filter(|_| message.contains("offset"));
        let Some((column, Cell::Text(text) | Cell::Json(text))) =
            column.map(|at| (at, self.cell(at)))
        else {
            return Err(error);
        };
        let data = zone::with_zones(text).ok_or(error)?;
        self.replacing(column, data, |row| {
            attempt(row).or_else(|error| row.retry(Some(error), recasts, attempt))
        })
    }

    /// Gives `work` a copy of the row, in which one column has other bytes.
    fn replacing<T>(self, column: usize, mut data: Vec<u8>, work: impl FnOnce(Row<'_>) -> T) -> T {
        let mut words = self.words.to_vec();
        words[column] = data.len() as u64;
        for other in (0..words.len()).filter(|&other| other != column) {
            if let Cell::Text(bytes) | Cell::Blob(bytes) | Cell::Json(bytes) = self.cell(other) {
                let start = data.len() as u64;
                data.extend_from_slice(bytes);
                words[other] = start << 32 | data.len() as u64;
            }
        }
        work(Row { words: &words, data: &data, ..self })
    }

    fn try_other_forms(
        self,
        first_error: Option<Error>,
        recasts: &mut Recasts,
        attempt: &mut dyn FnMut(Row<'_>) -> Result<(), Error>,
    ) -> Result<(), Error> {
        let as_row = Self { may_be_value: false, ..self };
        if self.columns.len() == 1 && recasts.is_empty() && attempt(as_row).is_ok() {
            return Ok(());
        }
        match first_error {
            // The error already names a column. Serde asked for that one by type, so no other form will
            // help.
            Some(error) if error.to_string().starts_with('`') => return Err(error),
            Some(error) if self.columns.len() == 1 && !self.is_flattened(attempt) => {
                return Err(error);
            }
            _ => {}
        }
        let mut recast = |kinds: &[u8], words: &[u64]| attempt(Row { kinds, words, ..as_row });
        recasts.read(self.kinds, self.words, &mut recast).map_err(|(column, cause)| match column {
            Some(column) if !cause.to_string().starts_with('`') => {
                column_error(&self.columns[column], self.cell(column), &cause)
            }
            _ => cause,
        })
    }

    /// Whether the row's only column is a field of a struct, rather than the whole value.
    fn is_flattened(self, attempt: &mut dyn FnMut(Row<'_>) -> Result<(), Error>) -> bool {
        let nameless = Self { columns: &[], may_be_value: false, ..self };
        attempt(nameless).is_err_and(|error| error.to_string().starts_with("missing field"))
            && !self.cell(0).opens_with(b'{')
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
        let column = &self.columns[0];
        let cell = self.cell(0);
        self.columns = &self.columns[1..];
        self.kinds = &self.kinds[1..];
        self.words = &self.words[1..];
        seed.deserialize(cell).map_err(|cause| column_error(column, cell, &cause))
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
fn column_error(column: &str, cell: Cell<'_>, cause: &Error) -> Error {
    match cell {
        Cell::Null => Error::custom(format_args!("`{column}` is NULL, so it needs an Option")),
        Cell::Mark(mark) => Error::custom(mark),
        _ => Error::custom(format_args!("`{column}`: {cause}")),
    }
}

fn is_list(cell: Cell<'_>) -> bool {
    matches!(cell, Cell::Blob(_) | Cell::Json(_) | Cell::Text([b'\\', b'x', ..]))
        || cell.opens_with(b'[')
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
        visitor.visit_map(self)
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
            None => visitor.visit_map(self),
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
            None => visitor.visit_map(self),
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
            Err(_) => visitor.visit_map(self),
        }
    }

    fn deserialize_seq<V: Visitor<'de>>(self, visitor: V) -> Result<V::Value, Error> {
        match self.value(is_list) {
            Some(cell) => cell.deserialize_seq(visitor),
            None => visitor.visit_seq(self),
        }
    }
}

//! Parameters and results, in the form that `wit/sql.wit` gives them.

use std::ops::Range;

use wasmtime::component::{ComponentType, Lift, Lower};

use super::Fault;

#[derive(Clone, Debug, PartialEq, ComponentType, Lift, Lower)]
#[component(variant)]
pub(crate) enum Value {
    #[component(name = "null")]
    Null,
    #[component(name = "boolean")]
    Boolean(bool),
    #[component(name = "integer")]
    Integer(i64),
    #[component(name = "real")]
    Real(f64),
    #[component(name = "text")]
    Text(String),
    #[component(name = "blob")]
    Blob(Vec<u8>),
    /// Microseconds since the Unix epoch.
    #[component(name = "timestamp")]
    Timestamp(i64),
    #[component(name = "json")]
    Json(String),
}

impl Value {
    /// The length in bytes of text, a blob or JSON. Any other value counts as zero.
    pub(crate) fn size(&self) -> usize {
        match self {
            Self::Text(text) | Self::Json(text) => text.len(),
            Self::Blob(bytes) => bytes.len(),
            _ => 0,
        }
    }
}

/// A [`Value`] that keeps its bytes in [`Rows`].
#[derive(Clone, Copy, Debug)]
pub(crate) enum Cell {
    Null,
    Boolean(bool),
    Integer(i64),
    Real(f64),
    Text(Span),
    Blob(Span),
    Timestamp(i64),
    Json(Span),
}

/// A range of bytes: its start in the upper half, and its end in the lower.
#[derive(Clone, Copy, Debug)]
pub(crate) struct Span(u64);

/// A statement's result, packed into flat lists of numbers that Wasmtime can copy into a guest in bulk.
#[derive(Clone, Debug, Default, ComponentType, Lower)]
#[component(record)]
pub(crate) struct Rows {
    pub(crate) columns: Vec<String>,
    /// The type tag of each cell, row by row.
    kinds: Vec<u8>,
    /// Each cell's value, or its [`Span`] of `data`.
    words: Vec<u64>,
    /// The bytes of all text, blob and JSON cells.
    data: Vec<u8>,
    pub(crate) changed: u64,
}

impl Rows {
    /// Reserves capacity for a typical result: a page of short rows.
    pub(super) fn reserve(&mut self) {
        self.kinds.reserve(self.columns.len() * 32);
        self.words.reserve(self.columns.len() * 32);
        self.data.reserve(2048);
    }

    pub(super) fn push(&mut self, cell: Cell, limit: usize) -> Result<(), Fault> {
        self.check_size(0, limit)?;
        self.add(cell);
        Ok(())
    }

    pub(super) fn push_bytes(
        &mut self,
        kind: fn(Span) -> Cell,
        bytes: &[u8],
        limit: usize,
    ) -> Result<(), Fault> {
        self.check_size(bytes.len(), limit)?;
        let start = self.data.len() as u64;
        self.data.extend_from_slice(bytes);
        self.add(kind(Span(start << 32 | self.data.len() as u64)));
        Ok(())
    }

    pub(crate) fn push_text(&mut self, bytes: &[u8]) -> Result<(), Fault> {
        self.push_bytes(Cell::Text, bytes, usize::MAX)
    }

    pub(crate) fn push_value(&mut self, value: &Value) -> Result<(), Fault> {
        let cell = match value {
            Value::Null => Cell::Null,
            Value::Boolean(flag) => Cell::Boolean(*flag),
            Value::Integer(number) => Cell::Integer(*number),
            Value::Real(number) => Cell::Real(*number),
            Value::Timestamp(micros) => Cell::Timestamp(*micros),
            Value::Text(text) => return self.push_text(text.as_bytes()),
            Value::Blob(bytes) => return self.push_bytes(Cell::Blob, bytes, usize::MAX),
            Value::Json(text) => return self.push_bytes(Cell::Json, text.as_bytes(), usize::MAX),
        };
        self.push(cell, usize::MAX)
    }

    /// The size of its cells, as `max_result` counts it.
    pub(crate) fn bytes(&self) -> usize {
        self.words.len() * size_of::<Cell>() + self.data.len()
    }

    /// Fails if one more cell with this many `bytes` would take the result over `limit`.
    fn check_size(&self, bytes: usize, limit: usize) -> Result<(), Fault> {
        let size = self.bytes() + size_of::<Cell>() + bytes;
        if size > limit.min(u32::MAX as usize) { Err(Fault::too_large(limit)) } else { Ok(()) }
    }

    fn add(&mut self, cell: Cell) {
        let (kind, word) = match cell {
            Cell::Null => (0, 0),
            Cell::Boolean(flag) => (1, flag.into()),
            Cell::Integer(number) => (2, number.cast_unsigned()),
            Cell::Real(number) => (3, number.to_bits()),
            Cell::Text(Span(range)) => (4, range),
            Cell::Blob(Span(range)) => (5, range),
            Cell::Timestamp(micros) => (6, micros.cast_unsigned()),
            Cell::Json(Span(range)) => (7, range),
        };
        self.kinds.push(kind);
        self.words.push(word);
    }

    fn content(&self, index: usize) -> &[u8] {
        let word = self.words[index];
        &self.data[(word >> 32) as usize..word as u32 as usize]
    }

    /// The bytes of a cell that is text, and yet is not UTF-8.
    pub(crate) fn malformed_text(&self, index: usize) -> Option<&[u8]> {
        (self.kinds[index] == 4)
            .then(|| self.content(index))
            .filter(|text| str::from_utf8(text).is_err())
    }

    pub(crate) fn value(&self, index: usize) -> Value {
        let word = self.words[index];
        let bytes = || self.content(index);
        match self.kinds[index] {
            0 => Value::Null,
            1 => Value::Boolean(word != 0),
            2 => Value::Integer(word.cast_signed()),
            3 => Value::Real(f64::from_bits(word)),
            4 => Value::Text(String::from_utf8_lossy(bytes()).into()),
            5 => Value::Blob(bytes().into()),
            6 => Value::Timestamp(word.cast_signed()),
            _ => Value::Json(String::from_utf8_lossy(bytes()).into()),
        }
    }

    /// The indices of each row's cells.
    pub(crate) fn rows(&self) -> impl Iterator<Item = Range<usize>> {
        let width = self.columns.len().max(1);
        (0..self.words.len()).step_by(width).map(move |start| start..start + width)
    }

    pub(crate) fn unpack(&self) -> Vec<Vec<Value>> {
        self.rows().map(|cells| cells.map(|index| self.value(index)).collect()).collect()
    }
}

impl From<&str> for Value {
    fn from(text: &str) -> Self {
        Self::Text(text.into())
    }
}

impl From<i64> for Value {
    fn from(number: i64) -> Self {
        Self::Integer(number)
    }
}

impl From<Vec<u8>> for Value {
    fn from(bytes: Vec<u8>) -> Self {
        Self::Blob(bytes)
    }
}

impl<T: Into<Self>> From<Option<T>> for Value {
    fn from(value: Option<T>) -> Self {
        value.map_or(Self::Null, Into::into)
    }
}

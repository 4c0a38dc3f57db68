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
    /// In microseconds.
    #[component(name = "timestamp")]
    Timestamp(i64),
    #[component(name = "json")]
    Json(String),
}

#[derive(Clone, Copy, Debug, ComponentType, Lower)]
#[component(variant)]
pub(crate) enum Cell {
    #[component(name = "null")]
    Null,
    #[component(name = "boolean")]
    Boolean(bool),
    #[component(name = "integer")]
    Integer(i64),
    #[component(name = "real")]
    Real(f64),
    #[component(name = "text")]
    Text(Span),
    #[component(name = "blob")]
    Blob(Span),
    #[component(name = "timestamp")]
    Timestamp(i64),
    #[component(name = "json")]
    Json(Span),
}

#[derive(Clone, Copy, Debug, ComponentType, Lower)]
#[component(record)]
pub(crate) struct Span {
    start: u32,
    end: u32,
}

impl Span {
    fn range(self) -> Range<usize> {
        self.start as usize..self.end as usize
    }
}

/// A result in three allocations, since each one is a call into the guest that receives it.
#[derive(Debug, Default, ComponentType, Lower)]
#[component(record)]
pub(crate) struct Rows {
    pub(crate) columns: Vec<String>,
    cells: Vec<Cell>,
    data: Vec<u8>,
    pub(crate) changed: u64,
}

impl Rows {
    /// Makes room for a page of short rows.
    pub(super) fn reserve(&mut self) {
        self.cells.reserve(self.columns.len() * 32);
        self.data.reserve(2048);
    }

    pub(super) fn push(&mut self, cell: Cell, limit: usize) -> Result<(), Fault> {
        self.make_room(0, limit)?;
        self.cells.push(cell);
        Ok(())
    }

    pub(super) fn push_bytes(
        &mut self,
        kind: fn(Span) -> Cell,
        bytes: &[u8],
        limit: usize,
    ) -> Result<(), Fault> {
        self.make_room(bytes.len(), limit)?;
        let start = self.data.len() as u32;
        self.data.extend_from_slice(bytes);
        self.cells.push(kind(Span { start, end: self.data.len() as u32 }));
        Ok(())
    }

    fn make_room(&self, bytes: usize, limit: usize) -> Result<(), Fault> {
        let size = (self.cells.len() + 1) * size_of::<Cell>() + self.data.len() + bytes;
        if size > limit.min(u32::MAX as usize) { Err(Fault::too_large(limit)) } else { Ok(()) }
    }

    pub(crate) fn unpack(&self) -> Vec<Vec<Value>> {
        let text = |span: Span| String::from_utf8_lossy(&self.data[span.range()]).into_owned();
        let value = |cell: &Cell| match *cell {
            Cell::Null => Value::Null,
            Cell::Boolean(flag) => Value::Boolean(flag),
            Cell::Integer(number) => Value::Integer(number),
            Cell::Real(number) => Value::Real(number),
            Cell::Text(span) => Value::Text(text(span)),
            Cell::Blob(span) => Value::Blob(self.data[span.range()].into()),
            Cell::Timestamp(micros) => Value::Timestamp(micros),
            Cell::Json(span) => Value::Json(text(span)),
        };
        let rows = self.cells.chunks(self.columns.len().max(1));
        rows.map(|row| row.iter().map(value).collect()).collect()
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

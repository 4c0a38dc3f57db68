//! Converts serialisable values to SQL parameters, and structs to columns.

use std::any::type_name;
use std::fmt::Display;

use jiff::Timestamp;
use serde::ser::{self, Impossible, Serialize, SerializeMap, SerializeStruct, Serializer};

use super::byte_arrays::{self, Widen};
use crate::host::wire::sql::Value as Wire;
use crate::params::LEAVE;
use crate::{Error, Result, json};

/// One parameter of a statement. Rust values are converted as follows:
///
/// | Rust | SQL |
/// | --- | --- |
/// | `None`, `bool`, integers, floats, strings | the same |
/// | `Vec<u8>`, `&[u8]`, `[u8; N]` | a blob |
/// | `Timestamp` | a timestamp, to the microsecond |
/// | `Date`, `Time`, `Uuid`, a decimal, an enum's plain variant | text, which PostgreSQL reads as the column's type |
/// | `Json(value)`, or any other struct, map or list | JSON, or an array where PostgreSQL wants one |
#[derive(Clone, Debug)]
pub struct Value(pub(super) Parameter);

#[derive(Clone, Debug)]
pub(super) struct Parameter {
    pub(super) wire: Wire,
    /// Set only for a `[u8; N]`, whose comparisons have to be rewritten.
    pub(super) widen: Option<Widen>,
}

impl Value {
    /// Converts `value`.
    pub fn of<T: Serialize + ?Sized>(value: &T) -> Result<Self> {
        Self::unless_left(value)?.ok_or_else(|| {
            Error::internal("`Change::Leave` is not a parameter: make it one of a model's fields")
        })
    }

    /// Converts `value`, or returns `None` if it is a `Change::Leave`.
    fn unless_left<T: Serialize + ?Sized>(value: &T) -> Result<Option<Self>> {
        Ok(Some(match Converter(None).convert(value) {
            Ok(plain) => Self::plain(plain),
            Err(Stop::ByteArray(bytes, widen)) => {
                Self(Parameter { wire: Wire::Blob(bytes), widen: Some(widen) })
            }
            Err(Stop::Compound) => Self::plain(Wire::Json(json::to_stored(value)?)),
            Err(Stop::Leave) => return Ok(None),
            Err(Stop::Fault(cause)) => return Err(Error::internal(cause)),
        }))
    }

    pub(super) fn plain(wire: Wire) -> Self {
        Self(Parameter { wire, widen: None })
    }
}

pub(super) type Columns = Vec<(String, Value)>;

/// The fields of a struct, or the entries of a map.
pub(super) fn columns(fields: &impl Serialize) -> Result<Columns> {
    let mut columns = Vec::new();
    match fields.serialize(Converter(Some(&mut columns))) {
        Ok(Wire::Null) => Ok(columns),
        Err(Stop::Fault(cause)) => Err(Error::internal(cause)),
        _ => Err(Error::internal("a model's fields must be a struct or a map")),
    }
}

/// Why a value did not convert directly. It is the serializer's error type, but only `Fault` is a failure.
#[derive(Debug)]
enum Stop {
    /// The value is not a scalar, so it has to be serialised again as JSON.
    Compound,
    ByteArray(Vec<u8>, Widen),
    /// The value is a `Change::Leave`, whose column is not to be written.
    Leave,
    Fault(String),
}

impl Display for Stop {
    fn fmt(&self, f: &mut std::fmt::Formatter<'_>) -> std::fmt::Result {
        f.write_str(if let Self::Fault(cause) = self { cause } else { "it is not a plain value" })
    }
}

impl std::error::Error for Stop {}

impl ser::Error for Stop {
    fn custom<T: Display>(cause: T) -> Self {
        Self::Fault(cause.to_string())
    }
}

/// A serializer that converts a scalar to an SQL value. If it holds a list of columns, it also accepts a
/// struct or a map, and adds each field to the list.
struct Converter<'a>(Option<&'a mut Columns>);

type Converted = Result<Wire, Stop>;

impl Converter<'_> {
    /// Recognises `[u8; N]` by its type's name, since serde serialises an array just as it does a tuple.
    fn convert<T: Serialize + ?Sized>(self, value: &T) -> Converted {
        let name =
            type_name::<T>().trim_start_matches('&').trim_start_matches("alloc::boxed::Box<");
        if !name.starts_with("[u8; ") {
            return value.serialize(self);
        }
        let bytes = serde_json::to_vec(value).and_then(|list| serde_json::from_slice(&list));
        Err(bytes
            .map_or_else(ser::Error::custom, |bytes| Stop::ByteArray(bytes, byte_arrays::widen)))
    }
}

macro_rules! plain {
    ($($method:ident($value:ident: $type:ty) => $wire:expr,)*) => {$(
        fn $method(self, $value: $type) -> Converted {
            Ok($wire)
        }
    )*};
}

macro_rules! compound {
    ($($method:ident($($type:ty),*) -> $state:ident,)*) => {$(
        type $state = Impossible<Wire, Stop>;

        fn $method(self, $(_: $type),*) -> Result<Self::$state, Stop> {
            Err(Stop::Compound)
        }
    )*};
}

impl<'a> Serializer for Converter<'a> {
    type Ok = Wire;
    type Error = Stop;
    type SerializeMap = Collector<'a>;
    type SerializeStruct = Collector<'a>;

    plain! {
        serialize_bool(flag: bool) => Wire::Boolean(flag),
        serialize_i8(n: i8) => Wire::Integer(n.into()),
        serialize_i16(n: i16) => Wire::Integer(n.into()),
        serialize_i32(n: i32) => Wire::Integer(n.into()),
        serialize_i64(n: i64) => Wire::Integer(n),
        serialize_u8(n: u8) => Wire::Integer(n.into()),
        serialize_u16(n: u16) => Wire::Integer(n.into()),
        serialize_u32(n: u32) => Wire::Integer(n.into()),
        serialize_f32(n: f32) => Wire::Real(n.into()),
        serialize_f64(n: f64) => Wire::Real(n),
        serialize_char(c: char) => Wire::Text(c.into()),
        serialize_str(text: &str) => Wire::Text(text.into()),
        serialize_bytes(bytes: &[u8]) => Wire::Blob(bytes.into()),
        serialize_unit_struct(_name: &'static str) => Wire::Null,
    }

    compound! {
        serialize_seq(Option<usize>) -> SerializeSeq,
        serialize_tuple(usize) -> SerializeTuple,
        serialize_tuple_struct(&'static str, usize) -> SerializeTupleStruct,
        serialize_tuple_variant(&'static str, u32, &'static str, usize) -> SerializeTupleVariant,
        serialize_struct_variant(&'static str, u32, &'static str, usize) -> SerializeStructVariant,
    }

    fn serialize_u64(self, n: u64) -> Converted {
        let too_large = |_| Stop::Fault(format!("{n} is too large for SQL's 64-bit integers"));
        n.try_into().map(Wire::Integer).map_err(too_large)
    }

    fn serialize_none(self) -> Converted {
        Ok(Wire::Null)
    }

    fn serialize_unit(self) -> Converted {
        Ok(Wire::Null)
    }

    fn serialize_some<T: Serialize + ?Sized>(self, value: &T) -> Converted {
        self.convert(value)
    }

    fn serialize_unit_variant(self, _: &'static str, _: u32, name: &'static str) -> Converted {
        self.serialize_str(name)
    }

    fn serialize_newtype_struct<T: Serialize + ?Sized>(
        self,
        name: &'static str,
        value: &T,
    ) -> Converted {
        match name {
            super::cell::JSON => Err(Stop::Compound),
            LEAVE => Err(Stop::Leave),
            _ => self.convert(value),
        }
    }

    fn serialize_newtype_variant<T: Serialize + ?Sized>(
        self,
        _: &'static str,
        _: u32,
        _: &'static str,
        _: &T,
    ) -> Converted {
        Err(Stop::Compound)
    }

    fn serialize_map(self, _: Option<usize>) -> Result<Collector<'a>, Stop> {
        self.0.map(|columns| Collector { columns, key: String::new() }).ok_or(Stop::Compound)
    }

    fn serialize_struct(self, _: &'static str, _: usize) -> Result<Collector<'a>, Stop> {
        self.serialize_map(None)
    }

    /// Recognises bytes by the item's type name. Serde has no other way to tell a `Vec<u8>`, especially an
    /// empty one, from any other list.
    fn collect_seq<I: IntoIterator<Item: Serialize>>(self, items: I) -> Converted {
        if type_name::<I::Item>() != type_name::<&u8>() {
            return Err(Stop::Compound);
        }
        let byte = |item: I::Item| match item.serialize(Converter(None)) {
            Ok(Wire::Integer(byte)) => Ok(byte as u8),
            _ => Err(Stop::Compound),
        };
        items.into_iter().map(byte).collect::<Result<_, _>>().map(Wire::Blob)
    }

    /// Detects timestamps. Time types call this method and strings do not, so a user's text is never
    /// mistaken for a time.
    fn collect_str<T: Display + ?Sized>(self, value: &T) -> Converted {
        let text = value.to_string();
        Ok(match text.ends_with('Z').then(|| text.parse::<Timestamp>()) {
            Some(Ok(time)) => Wire::Timestamp(time.as_microsecond()),
            _ => Wire::Text(text),
        })
    }
}

/// Adds each field of a struct, or each entry of a map, to a list of columns.
struct Collector<'a> {
    columns: &'a mut Columns,
    key: String,
}

impl SerializeMap for Collector<'_> {
    type Ok = Wire;
    type Error = Stop;

    fn serialize_key<T: Serialize + ?Sized>(&mut self, key: &T) -> Result<(), Stop> {
        let Wire::Text(key) = key.serialize(Converter(None))? else { return Err(Stop::Compound) };
        self.key = key;
        Ok(())
    }

    fn serialize_value<T: Serialize + ?Sized>(&mut self, value: &T) -> Result<(), Stop> {
        let value = Value::unless_left(value)
            .map_err(|cause| Stop::Fault(format!("`{}`: {cause}", self.key)))?;
        if let Some(value) = value {
            self.columns.push((std::mem::take(&mut self.key), value));
        }
        Ok(())
    }

    fn end(self) -> Converted {
        Ok(Wire::Null)
    }
}

impl SerializeStruct for Collector<'_> {
    type Ok = Wire;
    type Error = Stop;

    fn serialize_field<T: Serialize + ?Sized>(
        &mut self,
        name: &'static str,
        value: &T,
    ) -> Result<(), Stop> {
        self.serialize_entry(name, value)
    }

    fn end(self) -> Converted {
        Ok(Wire::Null)
    }
}

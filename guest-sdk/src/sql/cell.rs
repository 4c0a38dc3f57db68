//! Reads one value of a result as whatever type is asked for.
//!
//! SQLite and PostgreSQL disagree on the type of `sum(n)` or `a < b`, so each Rust type accepts every form
//! that its values can come in.

use jiff::Timestamp;
use serde::de::value::SeqDeserializer;
use serde::de::{Deserializer, Error as _, IntoDeserializer, Visitor};
use serde_json::Error;

/// The name that [`Json`](crate::Json) has in serde.
pub(super) const JSON: &str = "wrack_sdk::Json";

/// One value of a result, borrowed from the packed rows.
#[derive(Clone, Copy)]
pub(super) enum Cell<'a> {
    Null,
    Boolean(bool),
    Integer(i64),
    Real(f64),
    Text(&'a [u8]),
    Blob(&'a [u8]),
    Timestamp(i64),
    Json(&'a [u8]),
    /// This variant and the following ones never come from the host: [`recast`](super::recast) makes them.
    Mark(char),
    IntegerAsText(i64),
    RealAsText(f64),
}

/// The numbers in `packed-rows.kinds`, and then those of the SDK's own forms.
pub(super) mod kind {
    pub(crate) const NULL: u8 = 0;
    pub(crate) const BOOLEAN: u8 = 1;
    pub(crate) const INTEGER: u8 = 2;
    pub(crate) const REAL: u8 = 3;
    pub(crate) const TEXT: u8 = 4;
    pub(crate) const BLOB: u8 = 5;
    pub(crate) const TIMESTAMP: u8 = 6;
    pub(crate) const JSON: u8 = 7;
    pub(crate) const MARK: u8 = 253;
    pub(crate) const INTEGER_AS_TEXT: u8 = 254;
    pub(crate) const REAL_AS_TEXT: u8 = 255;
}

impl<'a> Cell<'a> {
    /// Reads a value of `packed-rows`, which `wit/sql.wit` describes.
    #[inline(always)]
    pub(super) fn new(kind: u8, word: u64, data: &'a [u8]) -> Self {
        let bytes = || &data[(word >> 32) as usize..word as u32 as usize];
        match kind {
            kind::NULL => Self::Null,
            kind::BOOLEAN => Self::Boolean(word != 0),
            kind::INTEGER => Self::Integer(word.cast_signed()),
            kind::REAL => Self::Real(f64::from_bits(word)),
            kind::TEXT => Self::Text(bytes()),
            kind::BLOB => Self::Blob(bytes()),
            kind::TIMESTAMP => Self::Timestamp(word.cast_signed()),
            kind::MARK => Self::Mark(char::from_u32(word as u32).unwrap_or_default()),
            kind::INTEGER_AS_TEXT => Self::IntegerAsText(word.cast_signed()),
            kind::REAL_AS_TEXT => Self::RealAsText(f64::from_bits(word)),
            _ => Self::Json(bytes()),
        }
    }

    /// Whether it is text or JSON that starts with this bracket.
    pub(super) fn opens_with(self, bracket: u8) -> bool {
        matches!(self, Self::Text(bytes) | Self::Json(bytes) if bytes.trim_ascii_start().first() == Some(&bracket))
    }

    fn parsed<T: std::str::FromStr>(self) -> Option<T> {
        if let Self::Text(bytes) = self { text(bytes).ok()?.parse().ok() } else { None }
    }
}

fn text(bytes: &[u8]) -> Result<&str, Error> {
    str::from_utf8(bytes).map_err(|_| Error::custom("its text is not UTF-8"))
}

fn json(bytes: &[u8]) -> Result<serde_json::Value, Error> {
    serde_json::from_slice(bytes)
}

macro_rules! integers {
    ($($method:ident)*) => {$(
        fn $method<V: Visitor<'de>>(self, visitor: V) -> Result<V::Value, Error> {
            match self {
                Self::Integer(number) => visitor.visit_i64(number),
                Self::Boolean(flag) => visitor.visit_i64(flag.into()),
                // A whole number can come as a float, as the result of `floor` does.
                Self::Real(number) if number.fract() == 0.0 && number.abs() < 9e15 => visitor.visit_i64(number as i64),
                _ if let Some(number) = self.parsed() => visitor.visit_i64(number),
                _ => self.deserialize_any(visitor),
            }
        }
    )*};
}

macro_rules! same_as {
    ($($method:ident($($type:ty),*) => $other:ident,)*) => {$(
        fn $method<V: Visitor<'de>>(self, $(_: $type,)* visitor: V) -> Result<V::Value, Error> {
            self.$other(visitor)
        }
    )*};
}

impl<'de> Deserializer<'de> for Cell<'de> {
    type Error = Error;

    fn deserialize_any<V: Visitor<'de>>(self, visitor: V) -> Result<V::Value, Error> {
        match self {
            Self::Null => visitor.visit_unit(),
            Self::Boolean(flag) => visitor.visit_bool(flag),
            Self::Integer(number) => visitor.visit_i64(number),
            Self::Real(number) => visitor.visit_f64(number),
            Self::Text(bytes) => visitor.visit_borrowed_str(text(bytes)?),
            Self::Blob(bytes) => visitor.visit_seq(SeqDeserializer::new(bytes.iter().copied())),
            Self::Timestamp(micros) => visitor.visit_string(timestamp(micros)?),
            Self::Json(bytes) => json(bytes)?.deserialize_any(visitor),
            Self::Mark(mark) => visitor.visit_char(mark),
            Self::IntegerAsText(number) => visitor.visit_string(number.to_string()),
            Self::RealAsText(number) => visitor.visit_string(number.to_string()),
        }
    }

    integers! {
        deserialize_i8 deserialize_i16 deserialize_i32 deserialize_i64
        deserialize_u8 deserialize_u16 deserialize_u32 deserialize_u64
    }

    same_as! {
        deserialize_f32() => deserialize_f64,
        deserialize_char() => deserialize_str,
        deserialize_string() => deserialize_str,
        deserialize_identifier() => deserialize_str,
        deserialize_byte_buf() => deserialize_bytes,
        deserialize_unit_struct(&'static str) => deserialize_unit,
        deserialize_ignored_any() => deserialize_unit,
        deserialize_map() => deserialize_seq,
        deserialize_tuple_struct(&'static str, usize) => deserialize_seq,
        deserialize_struct(&'static str, &'static [&'static str]) => deserialize_seq,
    }

    fn deserialize_unit<V: Visitor<'de>>(self, visitor: V) -> Result<V::Value, Error> {
        visitor.visit_unit()
    }

    fn deserialize_bool<V: Visitor<'de>>(self, visitor: V) -> Result<V::Value, Error> {
        match self {
            Self::Integer(flag @ (0 | 1)) => visitor.visit_bool(flag == 1),
            _ => self.deserialize_any(visitor),
        }
    }

    fn deserialize_f64<V: Visitor<'de>>(self, visitor: V) -> Result<V::Value, Error> {
        match self.parsed() {
            Some(number) => visitor.visit_f64(number),
            None => self.deserialize_any(visitor),
        }
    }

    fn deserialize_str<V: Visitor<'de>>(self, visitor: V) -> Result<V::Value, Error> {
        match self {
            Self::Text(bytes) | Self::Json(bytes) => visitor.visit_borrowed_str(text(bytes)?),
            // SQLite has made a number of the text in a DECIMAL column.
            Self::Integer(number) => visitor.visit_string(number.to_string()),
            Self::Real(number) => visitor.visit_string(number.to_string()),
            _ => self.deserialize_any(visitor),
        }
    }

    fn deserialize_bytes<V: Visitor<'de>>(self, visitor: V) -> Result<V::Value, Error> {
        match self {
            Self::Blob(bytes) | Self::Text(bytes) => visitor.visit_borrowed_bytes(bytes),
            _ => self.deserialize_any(visitor),
        }
    }

    fn deserialize_option<V: Visitor<'de>>(self, visitor: V) -> Result<V::Value, Error> {
        if let Self::Null = self { visitor.visit_none() } else { visitor.visit_some(self) }
    }

    fn deserialize_seq<V: Visitor<'de>>(self, visitor: V) -> Result<V::Value, Error> {
        match self {
            Self::Text(bytes) => Self::Json(bytes).deserialize_any(visitor),
            _ => self.deserialize_any(visitor),
        }
    }

    fn deserialize_tuple<V: Visitor<'de>>(
        self,
        length: usize,
        visitor: V,
    ) -> Result<V::Value, Error> {
        match self {
            // Version 0.1.0 stored an array of bytes as its JSON, which is always longer.
            Self::Blob(bytes) if bytes.len() != length => match json(bytes) {
                Ok(list @ serde_json::Value::Array(_)) => list.deserialize_any(visitor),
                _ => Err(Error::invalid_length(bytes.len(), &visitor)),
            },
            // PostgreSQL stores bytes in a text column as `\x` and hexadecimal digits.
            Self::Text([b'\\', b'x', digits @ ..]) if digits.len() == 2 * length => {
                let byte = |pair| u8::from_str_radix(text(pair)?, 16).map_err(Error::custom);
                let bytes: Vec<_> = digits.chunks(2).map(byte).collect::<Result<_, _>>()?;
                visitor.visit_seq(SeqDeserializer::new(bytes.into_iter()))
            }
            _ => self.deserialize_seq(visitor),
        }
    }

    fn deserialize_newtype_struct<V: Visitor<'de>>(
        self,
        name: &'static str,
        visitor: V,
    ) -> Result<V::Value, Error> {
        match self {
            Self::Text(bytes) | Self::Json(bytes) if name == JSON => {
                visitor.visit_newtype_struct(json(bytes)?)
            }
            _ => visitor.visit_newtype_struct(self),
        }
    }

    fn deserialize_enum<V: Visitor<'de>>(
        self,
        name: &'static str,
        variants: &'static [&'static str],
        visitor: V,
    ) -> Result<V::Value, Error> {
        match self {
            Self::Text(bytes) | Self::Json(bytes) if matches!(bytes, [b'{' | b'"', ..]) => {
                json(bytes)?.deserialize_enum(name, variants, visitor)
            }
            Self::Text(bytes) | Self::Json(bytes) => {
                visitor.visit_enum(text(bytes)?.into_deserializer())
            }
            _ => self.deserialize_any(visitor),
        }
    }
}

#[inline(never)]
fn timestamp(micros: i64) -> Result<String, Error> {
    Timestamp::from_microsecond(micros).map(|time| time.to_string()).map_err(Error::custom)
}

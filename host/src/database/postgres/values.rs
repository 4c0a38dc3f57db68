//! Values to and from PostgreSQL.
//!
//! Parameters go as text, which the server reads as whatever type it needs. Results come in binary.

use std::fmt::Write;

use bytes::BytesMut;
use jiff::civil::{Time, date};
use jiff::{SignedDuration, Timestamp};
use tokio_postgres::types::{self, Format, FromSql, IsNull, ToSql, Type, to_sql_checked};
use tokio_postgres::{Column, Row};

use crate::BoxError;
use crate::database::value::Cell;
use crate::database::{Fault, Kind, Rows, Value};

/// PostgreSQL counts from 2000.
const EPOCH_MICROS: i64 = 946_684_800_000_000;

/// The type that the same value would have as a literal.
pub(super) fn type_of(value: &Value) -> Type {
    match value {
        Value::Boolean(_) => Type::BOOL,
        Value::Integer(number) if i32::try_from(*number).is_ok() => Type::INT4,
        Value::Integer(_) => Type::INT8,
        Value::Real(_) => Type::FLOAT8,
        Value::Blob(_) => Type::BYTEA,
        Value::Timestamp(_) => Type::TIMESTAMPTZ,
        Value::Null | Value::Text(_) | Value::Json(_) => Type::UNKNOWN,
    }
}

impl ToSql for Value {
    fn to_sql(&self, _: &Type, out: &mut BytesMut) -> Result<IsNull, BoxError> {
        match self {
            Self::Null => return Ok(IsNull::Yes),
            Self::Boolean(flag) => write!(out, "{flag}")?,
            Self::Integer(number) => write!(out, "{number}")?,
            Self::Real(number) => write!(out, "{number:e}")?,
            Self::Text(text) | Self::Json(text) => out.extend_from_slice(text.as_bytes()),
            Self::Blob(bytes) => out.extend_from_slice(bytes),
            Self::Timestamp(micros) => write!(out, "{}", Timestamp::from_microsecond(*micros)?)?,
        }
        Ok(IsNull::No)
    }

    fn accepts(_: &Type) -> bool {
        true
    }

    fn encode_format(&self, kind: &Type) -> Format {
        if *kind == Type::BYTEA { Format::Binary } else { Format::Text }
    }

    to_sql_checked!();
}

/// A value's bytes, whatever its type.
struct Raw<'a>(&'a [u8]);

impl<'a> FromSql<'a> for Raw<'a> {
    fn from_sql(_: &Type, raw: &'a [u8]) -> Result<Self, BoxError> {
        Ok(Self(raw))
    }

    fn accepts(_: &Type) -> bool {
        true
    }
}

enum Decoded<'a> {
    Cell(Cell),
    Bytes(fn(crate::database::value::Span) -> Cell, &'a [u8]),
    Text(String),
}

type Decoder = fn(&[u8]) -> Option<Decoded<'_>>;

fn decoder(kind: &Type) -> Option<Decoder> {
    use Decoded::{Bytes, Cell as Plain, Text};
    fn whole(raw: &[u8]) -> Option<i64> {
        Some(match raw.len() {
            2 => i16::from_be_bytes(raw.try_into().ok()?).into(),
            4 => i32::from_be_bytes(raw.try_into().ok()?).into(),
            _ => i64::from_be_bytes(raw.try_into().ok()?),
        })
    }
    Some(match *kind {
        Type::VOID => |_| Some(Plain(Cell::Null)),
        Type::BOOL => |raw| Some(Plain(Cell::Boolean(raw != [0]))),
        Type::INT2 | Type::INT4 | Type::INT8 => |raw| Some(Plain(Cell::Integer(whole(raw)?))),
        // By way of text, so that 0.1 does not become 0.10000000149.
        Type::FLOAT4 => |raw| {
            Some(Plain(Cell::Real(
                f32::from_be_bytes(raw.try_into().ok()?).to_string().parse().ok()?,
            )))
        },
        Type::FLOAT8 => |raw| Some(Plain(Cell::Real(f64::from_be_bytes(raw.try_into().ok()?)))),
        Type::NUMERIC => |raw| numeric(raw).map(Text),
        Type::BYTEA => |raw| Some(Bytes(Cell::Blob, raw)),
        Type::JSON => |raw| Some(Bytes(Cell::Json, raw)),
        Type::JSONB => |raw| Some(Bytes(Cell::Json, raw.strip_prefix(&[1])?)),
        Type::UUID => |raw| Some(Text(uuid::Uuid::from_slice(raw).ok()?.to_string())),
        Type::TIMESTAMP | Type::TIMESTAMPTZ => |raw| {
            let time = Timestamp::from_microsecond(whole(raw)?.checked_add(EPOCH_MICROS)?).ok()?;
            Some(Plain(Cell::Timestamp(time.as_microsecond())))
        },
        Type::DATE => |raw| {
            let since = SignedDuration::from_hours(whole(raw)? * 24);
            Some(Text(date(2000, 1, 1).checked_add(since).ok()?.to_string()))
        },
        Type::TIME => |raw| {
            let since = SignedDuration::from_micros(whole(raw)?);
            Some(Text(Time::midnight().checked_add(since).ok()?.to_string()))
        },
        _ => match kind.kind() {
            types::Kind::Domain(base) => return decoder(base),
            types::Kind::Enum(_) => |raw| Some(Bytes(Cell::Text, raw)),
            _ if <&str as FromSql<'_>>::accepts(kind) && !kind.name().starts_with('l') => {
                |raw| Some(Bytes(Cell::Text, raw))
            }
            _ => return None,
        },
    })
}

pub(super) fn check_column(column: &Column) -> Result<(), Fault> {
    let (name, kind) = (column.name(), column.type_());
    decoder(kind).map(drop).ok_or_else(|| {
        Kind::Invalid.because(format_args!(
            "the column `{name}` has the type {kind}; select it with `::text` or `to_json()`"
        ))
    })
}

pub(super) fn push_row(rows: &mut Rows, row: &Row, limit: usize) -> Result<(), Fault> {
    for (index, column) in row.columns().iter().enumerate() {
        let decoded = match row.try_get(index)? {
            Some(Raw(raw)) => decoder(column.type_()).and_then(|decode| decode(raw)),
            None => Some(Decoded::Cell(Cell::Null)),
        };
        match decoded {
            Some(Decoded::Cell(cell)) => rows.push(cell, limit)?,
            Some(Decoded::Bytes(kind, bytes)) => rows.push_bytes(kind, bytes, limit)?,
            Some(Decoded::Text(text)) => rows.push_bytes(Cell::Text, text.as_bytes(), limit)?,
            None => {
                let name = column.name();
                return Err(Kind::Invalid.because(format_args!(
                    "a value of `{name}` is out of range; select it with `::text`"
                )));
            }
        }
    }
    Ok(())
}

/// Its words are a count, the first digit's power, a sign, a scale, and digits in base 10,000.
fn numeric(raw: &[u8]) -> Option<String> {
    let words: Vec<_> = raw.as_chunks().0.iter().map(|&pair| u16::from_be_bytes(pair)).collect();
    let (&[_, weight, sign, scale], digits) = words.split_first_chunk()?;
    let mut text = match sign {
        0 => String::new(),
        0x4000 => "-".into(),
        0xd000 => return Some("Infinity".into()),
        0xf000 => return Some("-Infinity".into()),
        _ => return Some("NaN".into()),
    };
    let weight = i32::from(weight.cast_signed());
    let digit = |power: i32| {
        usize::try_from(weight - power).ok().and_then(|at| digits.get(at)).copied().unwrap_or(0)
    };
    write!(text, "{}", digit(weight.max(0))).ok()?;
    (0..weight).rev().try_for_each(|power| write!(text, "{:04}", digit(power))).ok()?;
    if scale > 0 {
        let end = text.len() + 1 + usize::from(scale);
        text.push('.');
        (1..=scale.div_ceil(4))
            .try_for_each(|n| write!(text, "{:04}", digit(-i32::from(n))))
            .ok()?;
        text.truncate(end);
    }
    Some(text)
}

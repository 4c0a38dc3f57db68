//! Encodes parameters for PostgreSQL. All but `bytea` are sent as text, which the server parses as whatever
//! type the statement needs.

use std::fmt::Write;

use bytes::BytesMut;
use jiff::Timestamp;
use jiff::tz::Offset;
use serde_json::value::RawValue;
use tokio_postgres::types::{Format, IsNull, Kind, ToSql, Type, to_sql_checked};

use crate::BoxError;
use crate::store::database::Value;

/// The most dimensions that a PostgreSQL array can have.
const MAX_DIMENSIONS: usize = 6;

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

/// The underlying type of a domain, or else the type itself.
pub(super) fn base(kind: &Type) -> &Type {
    if let Kind::Domain(inner) = kind.kind() { base(inner) } else { kind }
}

impl ToSql for Value {
    fn to_sql(&self, kind: &Type, out: &mut BytesMut) -> Result<IsNull, BoxError> {
        match self {
            Self::Null => return Ok(IsNull::Yes),
            Self::Boolean(flag) => write!(out, "{flag}")?,
            Self::Integer(number) => write!(out, "{number}")?,
            Self::Real(number) => write!(out, "{number:e}")?,
            Self::Json(list) if let Kind::Array(item) = base(kind).kind() => {
                write_array(list, base(item), 1, out)?;
            }
            Self::Text(text) | Self::Json(text) => out.extend_from_slice(text.as_bytes()),
            Self::Blob(bytes) => out.extend_from_slice(bytes),
            Self::Timestamp(micros) => write_timestamp(Timestamp::from_microsecond(*micros)?, out)?,
        }
        Ok(IsNull::No)
    }

    fn accepts(_: &Type) -> bool {
        true
    }

    fn encode_format(&self, kind: &Type) -> Format {
        if *base(kind) == Type::BYTEA { Format::Binary } else { Format::Text }
    }

    to_sql_checked!();
}

/// Writes a timestamp. PostgreSQL has no year zero and no negative years, so those are written as BC.
fn write_timestamp(time: Timestamp, out: &mut BytesMut) -> std::fmt::Result {
    let civil = Offset::UTC.to_datetime(time);
    match civil.year() {
        1.. => write!(out, "{time}"),
        year => write!(
            out,
            "{:04}-{:02}-{:02} {}Z BC",
            1 - year,
            civil.month(),
            civil.day(),
            civil.time()
        ),
    }
}

/// Writes a JSON list as an array. Numbers keep their digits.
fn write_array(list: &str, kind: &Type, depth: usize, out: &mut BytesMut) -> Result<(), BoxError> {
    let items: Vec<&RawValue> = serde_json::from_str(list).map_err(|_| "an array takes a list")?;
    out.write_char('{')?;
    for (index, item) in items.iter().map(|item| item.get()).enumerate() {
        if index > 0 {
            out.write_char(',')?;
        }
        match (item.as_bytes(), kind) {
            (b"null", _) => out.write_str("NULL")?,
            (_, &Type::JSON | &Type::JSONB) => write_quoted(item, out)?,
            (_, &Type::BYTEA) if let Ok(bytes) = serde_json::from_str::<Vec<u8>>(item) => {
                out.write_str(r#""\\x"#)?;
                for byte in bytes {
                    write!(out, "{byte:02x}")?;
                }
                out.write_char('"')?;
            }
            ([b'[', ..], _) if depth < MAX_DIMENSIONS => write_array(item, kind, depth + 1, out)?,
            ([b'"', ..], _) => write_quoted(&serde_json::from_str::<String>(item)?, out)?,
            _ => write_quoted(item, out)?,
        }
    }
    Ok(out.write_char('}')?)
}

fn write_quoted(text: &str, out: &mut BytesMut) -> std::fmt::Result {
    write!(out, "\"{}\"", text.replace('\\', r"\\").replace('"', "\\\""))
}

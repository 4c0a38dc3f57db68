//! Decodes results from PostgreSQL's binary format.

use std::fmt::Write;

use jiff::civil::{Time, date};
use jiff::{SignedDuration, Timestamp};
use tokio_postgres::Row;
use tokio_postgres::types::{self, FromSql, Type};

use super::encode::base;
use crate::BoxError;
use crate::store::database::value::Cell;
use crate::store::database::{Fault, Kind, Rows};

/// PostgreSQL's epoch, the start of the year 2000, in microseconds since the Unix epoch.
const EPOCH_MICROS: i64 = 946_684_800_000_000;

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

/// A decoded value, which borrows from the row where it can.
enum Decoded<'a> {
    Cell(Cell),
    Blob(&'a [u8]),
    Json(&'a [u8]),
    Utf8(&'a [u8]),
    Text(String),
    /// An array, as JSON.
    List(String),
}

type Decoder = fn(&[u8]) -> Option<Decoded<'_>>;

fn decoder(kind: &Type) -> Option<Decoder> {
    use Decoded::{Blob, Cell as Plain, Json, Text, Utf8};
    fn integer(raw: &[u8]) -> Option<i64> {
        Some(match raw.len() {
            2 => i16::from_be_bytes(raw.try_into().ok()?).into(),
            4 => i32::from_be_bytes(raw.try_into().ok()?).into(),
            _ => i64::from_be_bytes(raw.try_into().ok()?),
        })
    }
    let kind = base(kind);
    Some(match *kind {
        Type::VOID => |_| Some(Plain(Cell::Null)),
        Type::BOOL => |raw| Some(Plain(Cell::Boolean(raw != [0]))),
        Type::INT2 | Type::INT4 | Type::INT8 => |raw| Some(Plain(Cell::Integer(integer(raw)?))),
        Type::FLOAT4 => {
            |raw| Some(Plain(Cell::Real(widen(f32::from_be_bytes(raw.try_into().ok()?)))))
        }
        Type::FLOAT8 => |raw| Some(Plain(Cell::Real(f64::from_be_bytes(raw.try_into().ok()?)))),
        Type::NUMERIC => |raw| numeric(raw).map(Text),
        Type::BYTEA => |raw| Some(Blob(raw)),
        Type::JSON => |raw| Some(Json(raw)),
        Type::JSONB => |raw| Some(Json(raw.strip_prefix(&[1])?)),
        Type::UUID => |raw| Some(Text(uuid::Uuid::from_slice(raw).ok()?.to_string())),
        Type::TIMESTAMP | Type::TIMESTAMPTZ => |raw| {
            if let Some(infinite) = infinity(raw) {
                return Some(infinite);
            }
            let time =
                Timestamp::from_microsecond(integer(raw)?.checked_add(EPOCH_MICROS)?).ok()?;
            Some(Plain(Cell::Timestamp(time.as_microsecond())))
        },
        Type::DATE => |raw| {
            if let Some(infinite) = infinity(raw) {
                return Some(infinite);
            }
            let since = SignedDuration::from_hours(integer(raw)? * 24);
            Some(Text(date(2000, 1, 1).checked_add(since).ok()?.to_string()))
        },
        Type::TIME => |raw| {
            let since = SignedDuration::from_micros(integer(raw)?);
            Some(Text(Time::midnight().checked_add(since).ok()?.to_string()))
        },
        _ => match kind.kind() {
            types::Kind::Enum(_) => |raw| Some(Utf8(raw)),
            _ if <&str as FromSql<'_>>::accepts(kind) && !kind.name().starts_with('l') => {
                |raw| Some(Utf8(raw))
            }
            _ => return None,
        },
    })
}

/// Converts to `f64` by way of text where that loses nothing, so that 0.1 does not become 0.10000000149.
fn widen(number: f32) -> f64 {
    let shortest = number.to_string().parse::<f64>().ok();
    shortest.filter(|&wide| wide as f32 == number).unwrap_or(number.into())
}

/// Decodes the highest and lowest values of a date or a timestamp, which stand for the two infinities.
fn infinity(raw: &[u8]) -> Option<Decoded<'static>> {
    match raw.split_first()? {
        (0x7f, rest) if rest.iter().all(|&byte| byte == 0xff) => {
            Some(Decoded::Text("infinity".into()))
        }
        (0x80, rest) if rest.iter().all(|&byte| byte == 0) => {
            Some(Decoded::Text("-infinity".into()))
        }
        _ => None,
    }
}

pub(super) fn is_readable(kind: &Type) -> bool {
    match base(kind).kind() {
        types::Kind::Array(item) => decoder(item).is_some(),
        _ => decoder(kind).is_some(),
    }
}

fn decode<'a>(kind: &Type, mut raw: &'a [u8]) -> Option<Decoded<'a>> {
    let types::Kind::Array(item) = base(kind).kind() else { return decoder(kind)?(raw) };
    // An array starts with its number of dimensions, a flag and the items' type. Each dimension's length
    // and first index follow.
    let [dimensions, _, _] = [(); 3].map(|()| take_number(&mut raw));
    let mut lengths = Vec::new();
    for _ in 0..dimensions? {
        lengths.push(take_number(&mut raw)?);
        let _first_index = take_number(&mut raw)?;
    }
    let lengths: &[i32] = if lengths.is_empty() { &[0] } else { &lengths };
    let mut json = String::new();
    write_list(lengths, &mut raw, decoder(item)?, &mut json)?;
    Some(Decoded::List(json))
}

fn take_number(raw: &mut &[u8]) -> Option<i32> {
    Some(i32::from_be_bytes(raw.split_off(..4)?.try_into().ok()?))
}

/// Writes an array's next items as JSON. Each is its length, or -1 for NULL, and then its bytes.
fn write_list(lengths: &[i32], raw: &mut &[u8], decode: Decoder, json: &mut String) -> Option<()> {
    let Some((&length, inner)) = lengths.split_first() else {
        let item = match usize::try_from(take_number(raw)?) {
            Ok(size) => decode(raw.split_off(..size)?)?,
            Err(_) => Decoded::Cell(Cell::Null),
        };
        json.push_str(&item.to_json()?);
        return Some(());
    };
    json.push('[');
    for index in 0..length {
        if index > 0 {
            json.push(',');
        }
        write_list(inner, raw, decode, json)?;
    }
    json.push(']');
    Some(())
}

impl Decoded<'_> {
    /// Writes the value as JSON, as serde would write the Rust value that it stands for.
    fn to_json(&self) -> Option<String> {
        match self {
            Self::Cell(Cell::Boolean(flag)) => serde_json::to_string(flag),
            Self::Cell(Cell::Integer(number)) => serde_json::to_string(number),
            Self::Cell(Cell::Real(number)) if number.is_finite() => serde_json::to_string(number),
            Self::Cell(Cell::Real(number)) => serde_json::to_string(&number.to_string()),
            Self::Cell(Cell::Timestamp(micros)) => {
                serde_json::to_string(&Timestamp::from_microsecond(*micros).ok()?)
            }
            Self::Cell(_) => Ok("null".into()),
            Self::Blob(bytes) => serde_json::to_string(bytes),
            Self::Json(bytes) => Ok(str::from_utf8(bytes).ok()?.into()),
            Self::Utf8(bytes) => serde_json::to_string(str::from_utf8(bytes).ok()?),
            Self::Text(text) => serde_json::to_string(text),
            Self::List(json) => Ok(json.clone()),
        }
        .ok()
    }
}

pub(super) fn push_row(rows: &mut Rows, row: &Row, limit: usize) -> Result<(), Fault> {
    for (index, column) in row.columns().iter().enumerate() {
        let decoded = match row.try_get(index)? {
            Some(Raw(raw)) => decode(column.type_(), raw),
            None => Some(Decoded::Cell(Cell::Null)),
        };
        match decoded {
            Some(Decoded::Cell(cell)) => rows.push(cell, limit)?,
            Some(Decoded::Blob(bytes)) => rows.push_bytes(Cell::Blob, bytes, limit)?,
            Some(Decoded::Json(bytes)) => rows.push_bytes(Cell::Json, bytes, limit)?,
            Some(Decoded::Utf8(bytes)) => rows.push_bytes(Cell::Text, bytes, limit)?,
            Some(Decoded::List(json)) => rows.push_bytes(Cell::Json, json.as_bytes(), limit)?,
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

/// Decodes a `numeric`. Its 16-bit words are the number of digits, the first digit's power, the sign, the
/// scale, and then the digits in base 10,000.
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
    for power in (0..weight).rev() {
        write!(text, "{:04}", digit(power)).ok()?;
    }
    if scale > 0 {
        let end = text.len() + 1 + usize::from(scale);
        text.push('.');
        for n in 1..=scale.div_ceil(4) {
            write!(text, "{:04}", digit(-i32::from(n))).ok()?;
        }
        text.truncate(end);
    }
    Some(text)
}

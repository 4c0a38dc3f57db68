//! The arguments and results of the host's functions, as a recording writes them.

use base64::Engine;
use base64::prelude::BASE64_STANDARD;
use serde_json::{Value as Json, json};

use crate::Response;
use crate::host::Failure;
use crate::host::wire::active_sessions::ActiveSession;
use crate::host::wire::session::Flash;
use crate::host::wire::sql::{Error, ErrorKind, PackedRows, Value};

pub(crate) trait ToJson {
    fn to_json(&self) -> Json;
}

pub(crate) trait FromJson: Sized {
    fn from_json(json: &Json) -> Option<Self>;
}

macro_rules! as_with_serde {
    ($($type:ty),+) => {$(
        impl ToJson for $type {
            fn to_json(&self) -> Json {
                json!(self)
            }
        }

        impl FromJson for $type {
            fn from_json(json: &Json) -> Option<Self> {
                serde::Deserialize::deserialize(json).ok()
            }
        }
    )+};
}

as_with_serde!(bool, u32, u64, i64, String);

impl ToJson for str {
    fn to_json(&self) -> Json {
        self.into()
    }
}

impl ToJson for [u8] {
    fn to_json(&self) -> Json {
        str::from_utf8(self)
            .map_or_else(|_| json!({ "base64": BASE64_STANDARD.encode(self) }), Json::from)
    }
}

impl<T: ToJson + ?Sized> ToJson for &T {
    fn to_json(&self) -> Json {
        T::to_json(self)
    }
}

impl<T: ToJson> ToJson for [T] {
    fn to_json(&self) -> Json {
        self.iter().map(T::to_json).collect()
    }
}

impl<T: ToJson> ToJson for Option<T> {
    fn to_json(&self) -> Json {
        self.as_ref().map_or(Json::Null, T::to_json)
    }
}

impl ToJson for Flash {
    fn to_json(&self) -> Json {
        json!({ "kind": self.kind, "message": self.message })
    }
}

impl ToJson for Value {
    fn to_json(&self) -> Json {
        match self {
            Self::Null => Json::Null,
            Self::Boolean(flag) => json!(flag),
            Self::Integer(number) => json!(number),
            Self::Real(number) if number.is_finite() => json!(number),
            Self::Real(number) => json!({ "real": number.to_string() }),
            Self::Text(text) => json!(text),
            Self::Blob(bytes) => json!({ "blob": bytes[..].to_json() }),
            Self::Timestamp(micros) => json!({ "timestamp": micros }),
            Self::Json(text) => json!({ "json": text }),
        }
    }
}

impl FromJson for () {
    fn from_json(_: &Json) -> Option<Self> {
        Some(())
    }
}

impl FromJson for Vec<u8> {
    fn from_json(json: &Json) -> Option<Self> {
        match json.as_str() {
            Some(text) => Some(text.into()),
            None => BASE64_STANDARD.decode(json["base64"].as_str()?).ok(),
        }
    }
}

impl<T: FromJson> FromJson for Vec<T> {
    fn from_json(json: &Json) -> Option<Self> {
        json.as_array()?.iter().map(T::from_json).collect()
    }
}

impl<T: FromJson> FromJson for (String, T) {
    fn from_json(json: &Json) -> Option<Self> {
        Some((String::from_json(&json[0])?, T::from_json(&json[1])?))
    }
}

impl<T: FromJson> FromJson for Option<T> {
    fn from_json(json: &Json) -> Option<Self> {
        if json.is_null() { Some(None) } else { T::from_json(json).map(Some) }
    }
}

impl<T: FromJson, E: FromJson> FromJson for Result<T, E> {
    fn from_json(json: &Json) -> Option<Self> {
        json.get("ok")
            .map_or_else(|| E::from_json(&json["error"]).map(Err), |ok| T::from_json(ok).map(Ok))
    }
}

impl FromJson for Failure {
    fn from_json(json: &Json) -> Option<Self> {
        let (kind, message) = json.as_object()?.iter().next()?;
        let failure = match &**kind {
            "denied" => Self::Denied,
            "invalid" => Self::Invalid,
            "unavailable" => Self::Unavailable,
            _ => Self::Failed,
        };
        String::from_json(message).map(failure)
    }
}

impl FromJson for Flash {
    fn from_json(json: &Json) -> Option<Self> {
        Some(Self {
            kind: String::from_json(&json["kind"])?,
            message: String::from_json(&json["message"])?,
        })
    }
}

impl FromJson for ActiveSession {
    fn from_json(json: &Json) -> Option<Self> {
        Some(Self {
            handle: String::from_json(&json["handle"])?,
            last_seen: json["last_seen"].as_i64()?,
            values: Vec::from_json(&json["values"])?,
        })
    }
}

impl FromJson for Error {
    fn from_json(json: &Json) -> Option<Self> {
        let kind = match json["kind"].as_str()? {
            "unique-violation" => ErrorKind::UniqueViolation,
            "foreign-key-violation" => ErrorKind::ForeignKeyViolation,
            "not-null-violation" => ErrorKind::NotNullViolation,
            "check-violation" => ErrorKind::CheckViolation,
            "contention" => ErrorKind::Contention,
            "unavailable" => ErrorKind::Unavailable,
            "denied" => ErrorKind::Denied,
            "too-large" => ErrorKind::TooLarge,
            _ => ErrorKind::Invalid,
        };
        Some(Self {
            kind,
            message: String::from_json(&json["message"])?,
            columns: Vec::from_json(&json["columns"])?,
        })
    }
}

impl FromJson for PackedRows {
    fn from_json(json: &Json) -> Option<Self> {
        let mut rows = Self {
            columns: Vec::from_json(&json["columns"])?,
            kinds: Vec::new(),
            words: Vec::new(),
            data: Vec::new(),
            changed: json["changed"].as_u64()?,
        };
        for row in json["rows"].as_array()? {
            for cell in row.as_array().filter(|row| row.len() == rows.columns.len())? {
                let (kind, word) = pack_cell(cell, &mut rows.data)?;
                rows.kinds.push(kind);
                rows.words.push(word);
            }
        }
        Some(rows)
    }
}

/// A cell's kind and word, as `wit/sql.wit` defines them. Its bytes, if it has any, are added to `data`.
fn pack_cell(cell: &Json, data: &mut Vec<u8>) -> Option<(u8, u64)> {
    let mut span = |bytes: &Json| {
        let start = data.len() as u64;
        data.extend(Vec::<u8>::from_json(bytes)?);
        Some(start << 32 | data.len() as u64)
    };
    Some(match cell {
        Json::Null => (0, 0),
        Json::Bool(flag) => (1, (*flag).into()),
        Json::Number(number) if number.is_f64() => (3, number.as_f64()?.to_bits()),
        Json::Number(number) => (2, number.as_i64()?.cast_unsigned()),
        Json::String(_) => (4, span(cell)?),
        _ => match cell.as_object()?.iter().next()? {
            (tag, text) if tag == "real" => (3, text.as_str()?.parse::<f64>().ok()?.to_bits()),
            (tag, bytes) if tag == "text" => (4, span(bytes)?),
            (tag, bytes) if tag == "blob" => (5, span(bytes)?),
            (tag, micros) if tag == "timestamp" => (6, micros.as_i64()?.cast_unsigned()),
            (_, text) => (7, span(text)?),
        },
    })
}

/// The response that has the status and headers in `head`.
pub(super) fn response(head: &Json, body: &Json) -> Option<Response> {
    let mut response =
        http::Response::builder().status(u16::try_from(head["status"].as_u64()?).ok()?);
    for (name, value) in Vec::<(String, Vec<u8>)>::from_json(&head["headers"])? {
        response = response.header(name, value);
    }
    response.body(FromJson::from_json(body)?).ok()
}

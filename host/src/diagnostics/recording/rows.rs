//! SQL values and results in a recording.
//!
//! Null, booleans, numbers and text are plain JSON. Any other value is an object whose one key is its type.

use serde_json::{Value as Json, json};

use super::codec::{Decode, Encode, as_with_serde};
use crate::store::database::{Fault, Rows, Value};

as_with_serde!(Fault: |fault| fault.message.size() + fault.columns.size());

impl Encode for Value {
    fn encode(&self) -> Json {
        match self {
            Self::Null => Json::Null,
            Self::Boolean(flag) => json!(flag),
            Self::Integer(number) => json!(number),
            Self::Real(number) if number.is_finite() => json!(number),
            Self::Real(number) => json!({ "real": number.to_string() }),
            Self::Text(text) => json!(text),
            Self::Blob(bytes) => json!({ "blob": bytes.encode() }),
            Self::Timestamp(micros) => json!({ "timestamp": micros }),
            Self::Json(text) => json!({ "json": text }),
        }
    }

    fn size(&self) -> usize {
        size_of::<Self>() + Self::size(self)
    }
}

impl Decode for Value {
    fn decode(json: &Json) -> Option<Self> {
        Some(match json {
            Json::Null => Self::Null,
            Json::Bool(flag) => Self::Boolean(*flag),
            Json::Number(number) if number.is_f64() => Self::Real(number.as_f64()?),
            Json::Number(number) => Self::Integer(number.as_i64()?),
            Json::String(text) => Self::Text(text.clone()),
            Json::Array(_) => return None,
            Json::Object(tagged) => match tagged.iter().next()? {
                (tag, text) if tag == "real" => Self::Real(text.as_str()?.parse().ok()?),
                (tag, bytes) if tag == "blob" => Self::Blob(Decode::decode(bytes)?),
                (tag, micros) if tag == "timestamp" => Self::Timestamp(micros.as_i64()?),
                (tag, text) if tag == "json" => Self::Json(Decode::decode(text)?),
                _ => return None,
            },
        })
    }
}

impl Encode for Rows {
    fn encode(&self) -> Json {
        // SQLite stores any bytes as text, and a guest gets them as they are.
        let cell = |index| match self.malformed_text(index) {
            Some(bytes) => json!({ "text": bytes.to_vec().encode() }),
            None => self.value(index).encode(),
        };
        let rows: Json = self.rows().map(|cells| cells.map(cell).collect::<Json>()).collect();
        let mut json = json!({ "columns": self.columns, "changed": self.changed });
        json["rows"] = rows;
        json
    }

    fn size(&self) -> usize {
        self.columns.size() + self.bytes()
    }
}

impl Decode for Rows {
    fn decode(json: &Json) -> Option<Self> {
        let mut rows = Self::default();
        rows.columns = Decode::decode(&json["columns"])?;
        rows.changed = Decode::decode(&json["changed"])?;
        for row in json["rows"].as_array()? {
            let width = rows.columns.len();
            for cell in row.as_array().filter(|row| row.len() == width)? {
                match cell.get("text") {
                    Some(bytes) => rows.push_text(&Vec::<u8>::decode(bytes)?).ok()?,
                    None => rows.push_value(&Value::decode(cell)?).ok()?,
                }
            }
        }
        Some(rows)
    }
}

#[cfg(test)]
mod tests {
    use proptest::prelude::*;

    use super::*;

    fn values() -> impl Strategy<Value = Value> {
        prop_oneof![
            Just(Value::Null),
            any::<bool>().prop_map(Value::Boolean),
            any::<i64>().prop_map(Value::Integer),
            any::<u64>().prop_map(|bits| Value::Real(f64::from_bits(bits))),
            prop::sample::select(vec![0.0, -0.0, 1.0, 1e300, f64::INFINITY, f64::NAN])
                .prop_map(Value::Real),
            any::<String>().prop_map(Value::Text),
            any::<Vec<u8>>().prop_map(Value::Blob),
            any::<i64>().prop_map(Value::Timestamp),
            any::<String>().prop_map(Value::Json),
        ]
    }

    proptest! {
        #![proptest_config(crate::seeded())]

        #[test]
        fn rows_come_back_from_their_json_as_they_were(
            cells in prop::collection::vec(values(), 0..20),
            text in any::<Vec<u8>>(),
        ) {
            let mut rows = Rows::default();
            rows.columns = vec!["only".into()];
            for cell in &cells {
                rows.push_value(cell).unwrap();
            }
            rows.push_text(&text).unwrap();
            let json = serde_json::from_str(&rows.encode().to_string()).unwrap();
            let back = Rows::decode(&json).unwrap();
            // As text, so that a NaN equals itself and a zero keeps its sign.
            prop_assert_eq!(format!("{:?}", back.unpack()), format!("{:?}", rows.unpack()));
            prop_assert_eq!(back.malformed_text(cells.len()), rows.malformed_text(cells.len()));
        }
    }
}

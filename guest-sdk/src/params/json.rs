//! JSON bodies, held to their limits while they are read.

use std::fmt;

use serde::de::{self, DeserializeSeed, Deserializer, MapAccess, SeqAccess, Visitor};

use super::tree::{Fields, MAX_DEPTH, Tree, Value, check_text, limit};
use crate::{Error, Result};

/// A body that is not an object becomes the param `_json`.
pub(super) fn parse(text: &str, tree: &mut Tree) -> Result<()> {
    let mut json = serde_json::Deserializer::from_str(text);
    let value = Reader { tree, depth: 0 }
        .deserialize(&mut json)
        .and_then(|value| json.end().map(|()| value))
        .map_err(|cause| Error::bad_request(format!("the JSON body cannot be read: {cause}")))?;
    tree.fields = match value {
        Value::Map(fields) => fields,
        other => Fields::from([("_json".into(), other)]),
    };
    Ok(())
}

/// Reads one JSON value, and checks its depth and the count of params as it goes.
struct Reader<'a> {
    tree: &'a mut Tree,
    depth: usize,
}

impl Reader<'_> {
    fn inner(&mut self) -> Reader<'_> {
        Reader { tree: self.tree, depth: self.depth + 1 }
    }

    /// Counts a value that has no children as one param, since a form would have one pair for it.
    fn leaf<E: de::Error>(self, value: Value) -> Result<Value, E> {
        self.tree.count_in_json().map(|()| value).map_err(E::custom)
    }
}

impl<'de> DeserializeSeed<'de> for Reader<'_> {
    type Value = Value;

    fn deserialize<D: Deserializer<'de>>(self, from: D) -> Result<Value, D::Error> {
        limit(self.depth, MAX_DEPTH, "levels of nesting").map_err(de::Error::custom)?;
        from.deserialize_any(self)
    }
}

impl<'de> Visitor<'de> for Reader<'_> {
    type Value = Value;

    fn expecting(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.write_str("JSON")
    }

    fn visit_unit<E: de::Error>(self) -> Result<Value, E> {
        self.leaf(Value::Null)
    }

    fn visit_bool<E: de::Error>(self, flag: bool) -> Result<Value, E> {
        self.leaf(Value::Bool(flag))
    }

    fn visit_i64<E: de::Error>(self, number: i64) -> Result<Value, E> {
        self.leaf(Value::Number(number.into()))
    }

    fn visit_u64<E: de::Error>(self, number: u64) -> Result<Value, E> {
        self.leaf(Value::Number(number.into()))
    }

    fn visit_f64<E: de::Error>(self, number: f64) -> Result<Value, E> {
        self.leaf(serde_json::Number::from_f64(number).map_or(Value::Null, Value::Number))
    }

    fn visit_str<E: de::Error>(self, text: &str) -> Result<Value, E> {
        check_text(text).map_err(E::custom)?;
        self.leaf(Value::Text(text.into()))
    }

    fn visit_seq<A: SeqAccess<'de>>(mut self, mut from: A) -> Result<Value, A::Error> {
        let mut items = Vec::new();
        while let Some(item) = from.next_element_seed(self.inner())? {
            items.push(item);
        }
        if items.is_empty() { self.leaf(Value::List(items)) } else { Ok(Value::List(items)) }
    }

    fn visit_map<A: MapAccess<'de>>(mut self, mut from: A) -> Result<Value, A::Error> {
        let mut fields = Fields::new();
        while let Some(key) = from.next_key::<String>()? {
            check_text(&key).map_err(de::Error::custom)?;
            fields.insert(key, from.next_value_seed(self.inner())?);
        }
        if fields.is_empty() { self.leaf(Value::Map(fields)) } else { Ok(Value::Map(fields)) }
    }
}

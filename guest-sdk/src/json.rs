//! Writes and compares JSON for storage, where a value must read back as it was written.

use std::any::type_name;

use serde::ser::{self, Error as _, Serialize, Serializer};
use serde_json::{Error, Value};

/// Serialises `value`, but refuses NaN and the infinities, which serde_json would write as `null`.
pub(crate) fn to_stored<T: Serialize + ?Sized>(value: &T) -> Result<String, Error> {
    let json = serde_json::to_string(value)?;
    if json.contains("null") {
        value.serialize(&mut Inspector(None))?;
    }
    Ok(json)
}

/// Whether `stored` is the JSON of `value`, ignoring the order of maps and hash sets.
pub(crate) fn is_same<T: Serialize>(value: &T, stored: &[u8]) -> bool {
    let compare = || {
        // This call fails on an integer that a `Value` cannot hold exactly, which could compare wrongly.
        serde_json::to_value(value)?;
        let mut inspector = Inspector(Some(Vec::new()));
        value.serialize(&mut inspector)?;
        let sets = inspector.0.unwrap_or_default();
        Ok::<_, Error>(matches(&as_read(value)?, &serde_json::from_slice(stored)?, &sets))
    };
    compare().unwrap_or(false)
}

/// Converts to a `Value` by way of text. `to_value` would widen an `f32`, and so give different digits from
/// those that are stored.
fn as_read(value: &impl Serialize) -> Result<Value, Error> {
    serde_json::from_slice(&serde_json::to_vec(value)?)
}

/// Compares two values. `sets` are the lists in `ours` whose order is to be ignored.
fn matches(ours: &Value, theirs: &Value, sets: &[Vec<Value>]) -> bool {
    match (ours, theirs) {
        (Value::Object(ours), Value::Object(theirs)) if ours.len() == theirs.len() => ours
            .iter()
            .all(|(key, our)| theirs.get(key).is_some_and(|their| matches(our, their, sets))),
        (Value::Array(ours), Value::Array(theirs)) if sets.contains(ours) => {
            sorted(ours) == sorted(theirs)
        }
        (Value::Array(ours), Value::Array(theirs)) if ours.len() == theirs.len() => {
            ours.iter().zip(theirs).all(|(our, their)| matches(our, their, sets))
        }
        _ => ours == theirs,
    }
}

fn sorted(items: &[Value]) -> Vec<String> {
    let mut texts: Vec<_> = items.iter().map(Value::to_string).collect();
    texts.sort_unstable();
    texts
}

/// A serializer that writes nothing, and fails on a float that JSON cannot represent. If it holds a list,
/// it adds the items of each hash set that it meets to that list.
struct Inspector(Option<Vec<Vec<Value>>>);

type Outcome = Result<(), Error>;

macro_rules! passes {
    ($($method:ident($($type:ty),*))*) => {$(
        fn $method(self, $(_: $type),*) -> Outcome {
            Ok(())
        }
    )*};
}

macro_rules! enters {
    ($($method:ident($($type:ty),*) -> $state:ident)*) => {$(
        type $state = Self;

        fn $method(self, $(_: $type),*) -> Result<Self, Error> {
            Ok(self)
        }
    )*};
}

macro_rules! looks_inside {
    ($($method:ident($($type:ty),*))*) => {$(
        fn $method<T: Serialize + ?Sized>(self, $(_: $type,)* value: &T) -> Outcome {
            value.serialize(self)
        }
    )*};
}

impl Serializer for &mut Inspector {
    type Ok = ();
    type Error = Error;

    passes! {
        serialize_bool(bool) serialize_char(char) serialize_str(&str) serialize_bytes(&[u8])
        serialize_i8(i8) serialize_i16(i16) serialize_i32(i32) serialize_i64(i64) serialize_i128(i128)
        serialize_u8(u8) serialize_u16(u16) serialize_u32(u32) serialize_u64(u64) serialize_u128(u128)
        serialize_none() serialize_unit() serialize_unit_struct(&'static str)
        serialize_unit_variant(&'static str, u32, &'static str)
    }

    looks_inside! {
        serialize_some()
        serialize_newtype_struct(&'static str)
        serialize_newtype_variant(&'static str, u32, &'static str)
    }

    enters! {
        serialize_seq(Option<usize>) -> SerializeSeq
        serialize_tuple(usize) -> SerializeTuple
        serialize_tuple_struct(&'static str, usize) -> SerializeTupleStruct
        serialize_tuple_variant(&'static str, u32, &'static str, usize) -> SerializeTupleVariant
        serialize_map(Option<usize>) -> SerializeMap
        serialize_struct(&'static str, usize) -> SerializeStruct
        serialize_struct_variant(&'static str, u32, &'static str, usize) -> SerializeStructVariant
    }

    fn serialize_f32(self, number: f32) -> Outcome {
        self.serialize_f64(number.into())
    }

    fn serialize_f64(self, number: f64) -> Outcome {
        if number.is_finite() { Ok(()) } else { Err(Error::custom("JSON has no NaN or infinity")) }
    }

    /// Recognises a hash set by its type's name, since serde has no other way to tell it from a list.
    fn collect_seq<I: IntoIterator<Item: Serialize>>(self, items: I) -> Outcome {
        let is_set =
            type_name::<I>().split('<').next().is_some_and(|name| name.ends_with("HashSet"));
        match &mut self.0 {
            Some(sets) if is_set => {
                sets.push(items.into_iter().map(|item| as_read(&item)).collect::<Result<_, _>>()?);
                Ok(())
            }
            _ => items.into_iter().try_for_each(|item| item.serialize(&mut *self)),
        }
    }
}

macro_rules! parts {
    ($($state:ident: $($method:ident($($type:ty),*))+;)*) => {$(
        impl ser::$state for &mut Inspector {
            type Ok = ();
            type Error = Error;

            $(fn $method<T: Serialize + ?Sized>(&mut self, $(_: $type,)* value: &T) -> Outcome {
                value.serialize(&mut **self)
            })+

            fn end(self) -> Outcome {
                Ok(())
            }
        }
    )*};
}

parts! {
    SerializeSeq: serialize_element();
    SerializeTuple: serialize_element();
    SerializeTupleStruct: serialize_field();
    SerializeTupleVariant: serialize_field();
    SerializeMap: serialize_key() serialize_value();
    SerializeStruct: serialize_field(&'static str);
    SerializeStructVariant: serialize_field(&'static str);
}

#[cfg(test)]
mod tests {
    use std::collections::{HashMap, HashSet};

    use super::*;

    #[test]
    fn only_the_order_of_maps_and_sets_is_ignored() {
        let value =
            (HashMap::from([("a", 0.1_f32), ("b", 2.0)]), HashSet::from([1, 2]), vec![3, 4]);
        assert!(is_same(&value, br#"[{"a":0.1,"b":2.0},[1,2],[3,4]]"#));
        assert!(is_same(&value, br#"[{"b":2.0, "a":0.1}, [2,1], [3,4]]"#));
        assert!(!is_same(&value, br#"[{"a":0.1,"b":2.0},[1,2],[4,3]]"#));
        assert!(!is_same(&value, br#"[{"a":0.1,"b":2.0},[1,1],[3,4]]"#));
        assert!(!is_same(&u128::MAX, (u128::MAX - 1).to_string().as_bytes()));
    }

    #[test]
    fn a_float_that_would_become_null_is_refused() {
        assert!(to_stored(&HashMap::from([("a", vec![Some(f64::NAN)])])).is_err());
        assert_eq!(to_stored(&(None::<f64>, 0.5)).unwrap(), "[null,0.5]");
    }
}

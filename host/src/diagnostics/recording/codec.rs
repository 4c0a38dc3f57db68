//! Turns the arguments and results of the host's functions into JSON, and results back.
//!
//! Serde alone would write bytes as a list of numbers, and cannot be asked for a value's size.

use serde::Deserialize;
use serde_json::{Value, json};

use super::body::Blob;

/// What a number, a tag or an empty list counts as.
const SMALL: usize = 16;

/// A value that can be kept as it is while a request runs, and be written only if its recording is kept.
pub(crate) trait Encode: Send + 'static {
    fn encode(&self) -> Value;

    /// Roughly how many bytes it holds.
    fn size(&self) -> usize;
}

pub(crate) trait Decode: Sized {
    fn decode(json: &Value) -> Option<Self>;
}

/// Implements [`Encode`] and [`Decode`] as serde does. Each type is followed by a function for its size.
macro_rules! as_with_serde {
    ($($type:ty: $size:expr),+ $(,)?) => {$(
        impl $crate::diagnostics::recording::Encode for $type {
            fn encode(&self) -> serde_json::Value {
                serde_json::json!(self)
            }

            fn size(&self) -> usize {
                let size: fn(&Self) -> usize = $size;
                size(self)
            }
        }

        impl $crate::diagnostics::recording::Decode for $type {
            fn decode(json: &serde_json::Value) -> Option<Self> {
                serde::Deserialize::deserialize(json).ok()
            }
        }
    )+};
}
pub(crate) use as_with_serde;

as_with_serde! {
    bool: |_| SMALL,
    u32: |_| SMALL,
    u64: |_| SMALL,
    i64: |_| SMALL,
    String: |text| SMALL + text.len(),
}

impl Encode for Vec<u8> {
    fn encode(&self) -> Value {
        json!(Blob::copy(self))
    }

    fn size(&self) -> usize {
        SMALL + self.len()
    }
}

impl Decode for Vec<u8> {
    fn decode(json: &Value) -> Option<Self> {
        Blob::deserialize(json).ok().map(|Blob(bytes)| bytes.into())
    }
}

impl<T: Encode> Encode for Vec<T> {
    fn encode(&self) -> Value {
        self.iter().map(T::encode).collect()
    }

    fn size(&self) -> usize {
        SMALL + self.iter().map(T::size).sum::<usize>()
    }
}

impl<T: Decode> Decode for Vec<T> {
    fn decode(json: &Value) -> Option<Self> {
        json.as_array()?.iter().map(T::decode).collect()
    }
}

impl<T: Encode> Encode for Option<T> {
    fn encode(&self) -> Value {
        self.as_ref().map_or(Value::Null, T::encode)
    }

    fn size(&self) -> usize {
        self.as_ref().map_or(SMALL, T::size)
    }
}

impl<T: Decode> Decode for Option<T> {
    fn decode(json: &Value) -> Option<Self> {
        if json.is_null() { Some(None) } else { T::decode(json).map(Some) }
    }
}

impl<T: Encode, E: Encode> Encode for Result<T, E> {
    fn encode(&self) -> Value {
        let (tag, content) = match self {
            Ok(value) => ("ok", value.encode()),
            Err(error) => ("error", error.encode()),
        };
        Value::from_iter([(tag, content)])
    }

    fn size(&self) -> usize {
        self.as_ref().map_or_else(E::size, T::size)
    }
}

impl<T: Decode, E: Decode> Decode for Result<T, E> {
    fn decode(json: &Value) -> Option<Self> {
        match json.get("ok") {
            Some(value) => T::decode(value).map(Ok),
            None => E::decode(json.get("error")?).map(Err),
        }
    }
}

/// A function's arguments are a list, and no result is an empty one.
macro_rules! tuples {
    ($(($($type:ident $index:tt),*))+) => {$(
        impl<$($type: Encode),*> Encode for ($($type,)*) {
            fn encode(&self) -> Value {
                Value::Array(vec![$(self.$index.encode()),*])
            }

            fn size(&self) -> usize {
                SMALL $(+ self.$index.size())*
            }
        }
    )+};
}

tuples! { () (A 0) (A 0, B 1) (A 0, B 1, C 2) (A 0, B 1, C 2, D 3) (A 0, B 1, C 2, D 3, E 4) }

impl Decode for () {
    fn decode(_: &Value) -> Option<Self> {
        Some(())
    }
}

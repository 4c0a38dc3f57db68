//! The values that a manifest writes in words: sizes, times, counts, methods and lists.

use std::fmt;
use std::marker::PhantomData;
use std::time::Duration;

use bytesize::ByteSize;
use schemars::JsonSchema;
use serde::de::value::{SeqAccessDeserializer, StrDeserializer};
use serde::de::{self, Deserialize, Deserializer, SeqAccess, Visitor};

/// A value that may be written as a string, a number or a boolean, so that `"${N}"` works as `8`.
pub(crate) trait Scalar: Sized {
    const EXPECTED: &str;

    fn parse(text: &str) -> Option<Self>;
}

/// Reads a scalar from whichever of those forms it has.
pub(crate) fn deserialize_scalar<'de, T: Scalar, D: Deserializer<'de>>(
    from: D,
) -> Result<T, D::Error> {
    from.deserialize_any(ScalarVisitor(PhantomData))
}

struct ScalarVisitor<T>(PhantomData<T>);

impl<T: Scalar> Visitor<'_> for ScalarVisitor<T> {
    type Value = T;

    fn expecting(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.write_str(T::EXPECTED)
    }

    fn visit_str<E: de::Error>(self, text: &str) -> Result<T, E> {
        T::parse(text).ok_or_else(|| E::custom(format_args!("`{text}` is not {}", T::EXPECTED)))
    }

    fn visit_i64<E: de::Error>(self, number: i64) -> Result<T, E> {
        self.visit_str(&number.to_string())
    }

    fn visit_f64<E: de::Error>(self, number: f64) -> Result<T, E> {
        // Only a `Fraction` may be written as a float. As `Text`, `1.10` would lose its last digit.
        if T::EXPECTED == Fraction::EXPECTED {
            self.visit_str(&number.to_string())
        } else {
            Err(E::invalid_type(de::Unexpected::Float(number), &self))
        }
    }

    fn visit_bool<E: de::Error>(self, flag: bool) -> Result<T, E> {
        self.visit_str(&flag.to_string())
    }
}

/// Defines a [`Scalar`] for each line: its name, the type that it wraps, the JSON types that it accepts
/// besides a string, what an error says was expected, and the function that parses it.
macro_rules! scalars {
    ($($name:ident($inner:ty) $(or $also:literal)*: $expected:literal, $parse:expr;)*) => {$(
        #[derive(Clone, Debug, PartialEq)]
        pub(crate) struct $name(pub(crate) $inner);

        impl From<$name> for $inner {
            fn from(value: $name) -> Self {
                value.0
            }
        }

        impl schemars::JsonSchema for $name {
            fn schema_name() -> std::borrow::Cow<'static, str> {
                stringify!($name).into()
            }

            /// Any value may be a string, in which a variable is expanded.
            fn json_schema(_: &mut schemars::SchemaGenerator) -> schemars::Schema {
                schemars::json_schema!({ "type": ["string" $(, $also)*], "description": $expected })
            }
        }

        impl $crate::notation::values::Scalar for $name {
            const EXPECTED: &str = $expected;

            fn parse(text: &str) -> Option<Self> {
                let parse: fn(&str) -> Option<$inner> = $parse;
                parse(text).map(Self)
            }
        }

        impl<'de> serde::Deserialize<'de> for $name {
            fn deserialize<D: serde::Deserializer<'de>>(from: D) -> Result<Self, D::Error> {
                $crate::notation::values::deserialize_scalar(from)
            }
        }
    )*};
}

pub(crate) use scalars;

scalars! {
    Text(String) or "integer" or "boolean": "a string", |text| Some(text.into());
    Count(usize) or "integer": "a whole number", |text| text.trim().parse().ok();
    Positive(usize) or "integer": "a whole number above zero", |text| text.trim().parse().ok().filter(|&n| n > 0);
    Fraction(f64) or "number": "a share from 0 to 1", |text| text.trim().parse().ok().filter(|n| (0.0..=1.0).contains(n));
    Flag(bool) or "boolean": "true or false", |text| text.trim().to_lowercase().parse().ok();
    Size(usize) or "integer": "a size, such as \"128MiB\"", size;
    Time(Duration): "a time above zero with a unit, such as \"30s\" or \"500ms\"", time;
    Method(http::Method): "an HTTP method, such as \"GET\"", method;
    Level(tracing::Level): "error, warn, info, debug or trace", |text| text.trim().parse().ok();
    LogFormat(crate::LogFormat): "\"text\" or \"json\"", log_format;
    Rotation(crate::Rotation) or "integer": "\"daily\", \"never\" or a size, such as \"100MiB\"", rotation;
}

fn size(text: &str) -> Option<usize> {
    // `ByteSize` saturates at `u64::MAX` for too large a number, so that value is refused.
    let ByteSize(bytes) = text.trim().parse().ok().filter(|&size| size != ByteSize(u64::MAX))?;
    bytes.try_into().ok()
}

fn time(text: &str) -> Option<Duration> {
    // The text is put in lower case, or `5M` would be five months.
    humantime::parse_duration(&text.trim().to_lowercase()).ok().filter(|time| !time.is_zero())
}

fn method(text: &str) -> Option<http::Method> {
    let method = text.trim().to_ascii_uppercase();
    // `*` and `ANY` are valid tokens, but as methods they would match nothing that was meant.
    if matches!(&*method, "*" | "ANY" | "ALL") {
        return None;
    }
    method.parse().ok()
}

fn log_format(text: &str) -> Option<crate::LogFormat> {
    match &*text.trim().to_lowercase() {
        "text" => Some(crate::LogFormat::Text),
        "json" => Some(crate::LogFormat::Json),
        _ => None,
    }
}

fn rotation(text: &str) -> Option<crate::Rotation> {
    match &*text.trim().to_lowercase() {
        "never" => Some(crate::Rotation::Never),
        "daily" => Some(crate::Rotation::Daily),
        text => {
            size(text).filter(|&bytes| bytes > 0).map(|bytes| crate::Rotation::Size(bytes as u64))
        }
    }
}

/// A list, which may be written as its only item.
#[derive(JsonSchema)]
#[schemars(inline, description = "", with = "Either<T, Vec<T>>", bound = "T: JsonSchema")]
pub(crate) struct OneOrMany<T>(pub(crate) Vec<T>);

/// The schema of a value that has two forms.
#[derive(JsonSchema)]
#[schemars(untagged, inline, description = "")]
#[allow(dead_code, reason = "it only describes")]
pub(crate) enum Either<A, B> {
    Short(A),
    Long(B),
}

impl<'de, T: Deserialize<'de>> Deserialize<'de> for OneOrMany<T> {
    fn deserialize<D: Deserializer<'de>>(deserializer: D) -> Result<Self, D::Error> {
        deserializer.deserialize_any(Self(Vec::new()))
    }
}

impl<'de, T: Deserialize<'de>> Visitor<'de> for OneOrMany<T> {
    type Value = Self;

    fn expecting(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.write_str("a string or a list of strings")
    }

    fn visit_str<E: de::Error>(self, item: &str) -> Result<Self, E> {
        T::deserialize(StrDeserializer::new(item)).map(|item| Self(vec![item]))
    }

    fn visit_seq<A: SeqAccess<'de>>(self, items: A) -> Result<Self, A::Error> {
        Vec::deserialize(SeqAccessDeserializer::new(items)).map(Self)
    }
}

/// One string or several, wherever a list is asked for.
#[derive(Clone, Debug, Default, JsonSchema)]
#[schemars(description = "", with = "OneOrMany<String>")]
#[cfg_attr(test, derive(PartialEq))]
pub struct List(pub(crate) Vec<String>);

impl From<&str> for List {
    fn from(item: &str) -> Self {
        [item].into()
    }
}

impl From<String> for List {
    fn from(item: String) -> Self {
        [item].into()
    }
}

impl<T: Into<String>, const N: usize> From<[T; N]> for List {
    fn from(items: [T; N]) -> Self {
        Vec::from(items).into()
    }
}

impl<T: Into<String>> From<Vec<T>> for List {
    fn from(items: Vec<T>) -> Self {
        Self(items.into_iter().map(Into::into).collect())
    }
}

impl<'de> Deserialize<'de> for List {
    fn deserialize<D: Deserializer<'de>>(from: D) -> Result<Self, D::Error> {
        OneOrMany::deserialize(from).map(|items| Self(items.0))
    }
}

#[cfg(test)]
mod tests {
    use proptest::prelude::*;

    use super::*;

    #[test]
    fn a_size_loads_as_people_write_it() {
        for text in ["128MiB", "128 mib", " 128Mi ", "0.125GiB", "134217728"] {
            assert_eq!(size(text), Some(128 << 20), "{text}");
        }
        assert_eq!(size("128MB"), Some(128_000_000));
        for text in ["", "MiB", "-1MiB", "1,5MiB", "12 apples", "99999999999999EiB"] {
            assert_eq!(size(text), None, "{text}");
        }
    }

    #[test]
    fn a_time_needs_a_unit() {
        for text in ["90s", "90 seconds", "1m 30s", "1M30S", "1.5m", "90000ms"] {
            assert_eq!(time(text), Some(Duration::from_secs(90)), "{text}");
        }
        for text in ["", "90", "0s", "-1s", "soon"] {
            assert_eq!(time(text), None, "{text}");
        }
    }

    proptest! {
        #![proptest_config(crate::seeded())]

        #[test]
        fn case_and_spacing_never_change_a_value(n in 1..100_000_u32, unit in "[kK][iI][bB]", gap in " ?") {
            prop_assert_eq!(size(&format!("{n}{gap}{unit}")), Some(n as usize * 1024));
            prop_assert_eq!(time(&format!("{n}{gap}MS")), Some(Duration::from_millis(n.into())));
        }
    }
}

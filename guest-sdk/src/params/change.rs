//! A param that tells `null` from absent.

use std::any::type_name;
use std::fmt;
use std::marker::PhantomData;

use serde::de::{self, Visitor};
use serde::{Deserialize, Deserializer, Serialize, Serializer, ser};

/// What a PATCH asks for one field: to leave it, to clear it or to set it.
///
/// | the param is | the change |
/// | --- | --- |
/// | absent, or a file input with no file | `Leave` |
/// | `null`, or a name with no `=` | `Clear` |
/// | empty text, as in `bio=` | `Clear`, unless `T` takes empty text as `String` does |
/// | any other value | `Set` |
///
/// In a model's [`Fields`](crate::sql::Fields), `Leave` omits the column and `Clear` writes NULL.
///
/// ```
/// use wrack_sdk::params::Change;
/// use wrack_sdk::prelude::*;
///
/// #[derive(Debug, serde::Deserialize)]
/// struct Edit {
///     bio: Change<String>,
///     age: Change<u8>,
/// }
///
/// let client = wrack_sdk::test::Client::new(|r: &Request| {
///     r.patch("me", || Ok(format!("{:?}", r.params()?.fill::<Edit>()?)))
/// });
/// let edit = |body| client.patch("/me").json(&body).send();
/// assert_eq!(edit(json!({ "age": 7 })).text(), "Edit { bio: Leave, age: Set(7) }");
/// assert_eq!(edit(json!({ "bio": null })).text(), "Edit { bio: Clear, age: Leave }");
/// ```
///
/// Read it as one param or as a struct's field. It does not see a `null` param in a map, or in a struct that
/// uses `#[serde(flatten)]`. It has no `Default`, because `#[serde(default)]` would hide a `null` too.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Change<T> {
    /// Keep the present value.
    Leave,
    /// Remove the value.
    Clear,
    /// Replace the value with this one.
    Set(T),
}

impl<T> Change<T> {
    /// Whether it is `Leave`.
    pub fn is_leave(&self) -> bool {
        matches!(self, Self::Leave)
    }

    /// Whether it is `Clear`.
    pub fn is_clear(&self) -> bool {
        matches!(self, Self::Clear)
    }

    /// The new value, if there is one.
    pub fn value(&self) -> Option<&T> {
        if let Self::Set(value) = self { Some(value) } else { None }
    }

    /// Converts the new value, if there is one, as from a password to its hash.
    pub fn map<U>(self, convert: impl FnOnce(T) -> U) -> Change<U> {
        match self {
            Self::Leave => Change::Leave,
            Self::Clear => Change::Clear,
            Self::Set(value) => Change::Set(convert(value)),
        }
    }

    /// Makes the change to `field`.
    pub fn apply_to(self, field: &mut Option<T>) {
        match self {
            Self::Leave => {}
            Self::Clear => *field = None,
            Self::Set(value) => *field = Some(value),
        }
    }
}

/// The name that a [`Change`] gives a deserializer. That of params answers it with a unit if the param is absent.
pub(super) const CHANGE: &str = "$wrack::Change";

/// The name that [`Change::Leave`] gives a serializer, by which a model knows to omit the column.
pub(crate) const LEAVE: &str = "$wrack::Leave";

/// Whether `T` is an `Option<Change<_>>`. Serde asks for an option without saying what is in it.
pub(super) fn is_optional_change<T>() -> bool {
    let example = type_name::<Option<Change<()>>>();
    type_name::<T>().starts_with(&example[..example.len() - "()>>".len()])
}

/// `Leave` fails to serialise outside a model's fields, since a `null` in its place would clear the value. To
/// write a struct of changes as JSON, use `#[serde(skip_serializing_if = "Change::is_leave")]`.
impl<T: Serialize> Serialize for Change<T> {
    fn serialize<S: Serializer>(&self, to: S) -> Result<S::Ok, S::Error> {
        match self {
            Self::Leave => to.serialize_newtype_struct(LEAVE, &NoValue),
            Self::Clear => to.serialize_none(),
            Self::Set(value) => to.serialize_some(value),
        }
    }
}

struct NoValue;

impl Serialize for NoValue {
    fn serialize<S: Serializer>(&self, _: S) -> Result<S::Ok, S::Error> {
        Err(ser::Error::custom(
            "`Change::Leave` has no value: make it a field of a struct that implements `Fields`, \
             or skip it with `#[serde(skip_serializing_if = \"Change::is_leave\")]`",
        ))
    }
}

impl<'de, T: Deserialize<'de>> Deserialize<'de> for Change<T> {
    fn deserialize<D: Deserializer<'de>>(from: D) -> Result<Self, D::Error> {
        let mut is_present = false;
        let visitor = ChangeVisitor { is_present: &mut is_present, value: PhantomData };
        match from.deserialize_newtype_struct(CHANGE, visitor) {
            // This is how serde reports an absent field in other formats, such as serde_json's.
            Err(error) if !is_present && error.to_string().starts_with("missing field") => {
                Ok(Self::Leave)
            }
            outcome => outcome,
        }
    }
}

struct ChangeVisitor<'a, T> {
    is_present: &'a mut bool,
    value: PhantomData<T>,
}

impl<'de, T: Deserialize<'de>> Visitor<'de> for ChangeVisitor<'_, T> {
    type Value = Change<T>;

    fn expecting(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.write_str("a value or null")
    }

    fn visit_unit<E: de::Error>(self) -> Result<Change<T>, E> {
        Ok(Change::Leave)
    }

    fn visit_newtype_struct<D: Deserializer<'de>>(self, from: D) -> Result<Change<T>, D::Error> {
        *self.is_present = true;
        Ok(Option::deserialize(from)?.map_or(Change::Clear, Change::Set))
    }
}

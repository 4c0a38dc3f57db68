//! The types that a segment of a path can have.

use std::fmt;
use std::ops::Deref;

use uuid::Uuid;

use super::Cursor;
use crate::Request;

/// A type that matches one segment of a path.
///
/// | type | matches |
/// | --- | --- |
/// | `u32`, `u64`, `i64` and the like | digits that fit, with a minus only if the type has a sign |
/// | [`Word`], [`Slug`], [`Uuid`], [`ApiVersion`] | `a_1`, `my-post`, a hyphenated UUID, `v2` |
/// | `String` | any segment, with any extension as part of its text |
/// | `Option<T>` | a `T`, or nothing |
/// | [`Rest`] | all that is left |
///
/// ```
/// use wrack_sdk::FromSegment;
///
/// struct Year(u16);
///
/// impl FromSegment for Year {
///     fn parse(text: &str) -> Option<Self> {
///         u16::parse(text).filter(|_| text.len() == 4).map(Year)
///     }
/// }
/// ```
pub trait FromSegment: Sized {
    /// Parses a decoded segment, or returns `None` if it does not match.
    fn parse(text: &str) -> Option<Self>;

    #[doc(hidden)]
    fn take(request: &Request, cursor: &mut Cursor) -> Option<Self> {
        cursor.take(request, Self::parse)
    }
}

/// A value that [`path!`](crate::path!) can put in a path.
pub trait ToSegment {
    /// Calls `add` with the text of each segment, unescaped.
    fn write(&self, add: &mut dyn FnMut(&str));
}

macro_rules! integers {
    ($($integer:ty),*) => {$(
        impl FromSegment for $integer {
            fn parse(text: &str) -> Option<Self> {
                text.parse().ok().filter(|_| !text.starts_with('+'))
            }
        }
    )*};
}

macro_rules! displayed {
    ($($type:ty),*) => {$(
        impl ToSegment for $type {
            fn write(&self, add: &mut dyn FnMut(&str)) {
                add(&self.to_string());
            }
        }
    )*};
}

macro_rules! texts {
    ($($(#[$doc:meta])* $name:ident: $is_valid:expr;)*) => {$(
        $(#[$doc])*
        #[derive(Clone, Debug, PartialEq, Eq, serde::Serialize)]
        pub struct $name(pub String);

        impl FromSegment for $name {
            fn parse(text: &str) -> Option<Self> {
                let is_valid: fn(&str) -> bool = $is_valid;
                is_valid(text).then(|| Self(text.into()))
            }
        }

        impl Deref for $name {
            type Target = str;

            fn deref(&self) -> &str {
                &self.0
            }
        }

        impl fmt::Display for $name {
            fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
                f.pad(self)
            }
        }
    )*};
}

integers!(u8, u16, u32, u64, usize, i32, i64);
displayed!(u8, u16, u32, u64, usize, i32, i64, str, String, Word, Slug, Uuid, ApiVersion);

texts! {
    /// A segment of letters, digits and `_`, in any script.
    Word: |text| text.chars().all(|c| c.is_alphanumeric() || c == '_');
    /// A segment of lower-case ASCII letters and digits, in groups that single hyphens join.
    Slug: |text| text.split('-').all(|group| !group.is_empty() && group.bytes().all(|b| matches!(b, b'a'..=b'z' | b'0'..=b'9')));
}

impl FromSegment for String {
    fn parse(text: &str) -> Option<Self> {
        Some(text.into())
    }
}

impl FromSegment for Uuid {
    fn parse(text: &str) -> Option<Self> {
        Self::try_parse(text).ok().filter(|_| text.len() == 36)
    }
}

/// A segment such as `v2`.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub struct ApiVersion(pub u32);

impl FromSegment for ApiVersion {
    fn parse(text: &str) -> Option<Self> {
        u32::parse(text.strip_prefix('v')?).map(Self)
    }
}

impl fmt::Display for ApiVersion {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(f, "v{}", self.0)
    }
}

impl<T: FromSegment> FromSegment for Option<T> {
    fn parse(text: &str) -> Option<Self> {
        T::parse(text).map(Some)
    }

    fn take(request: &Request, cursor: &mut Cursor) -> Option<Self> {
        Some(T::take(request, cursor))
    }
}

impl<T: ToSegment> ToSegment for Option<T> {
    fn write(&self, add: &mut dyn FnMut(&str)) {
        if let Some(value) = self {
            value.write(add);
        }
    }
}

impl<T: ToSegment + ?Sized> ToSegment for &T {
    fn write(&self, add: &mut dyn FnMut(&str)) {
        T::write(self, add);
    }
}

/// All the segments that are left, which may be none, decoded and joined by slashes.
///
/// A segment with an encoded slash does not match, so `..%2F` cannot be used to escape from a folder.
#[derive(Clone, Debug, PartialEq, Eq)]
pub struct Rest(pub String);

impl FromSegment for Rest {
    fn parse(text: &str) -> Option<Self> {
        (!text.contains('/') && text != "..").then(|| Self(text.into()))
    }

    fn take(request: &Request, cursor: &mut Cursor) -> Option<Self> {
        let mut after = *cursor;
        let segments: Vec<_> = std::iter::from_fn(|| after.take(request, Self::parse))
            .map(|segment| segment.0)
            .collect();
        let rest = after.rest(request);
        if !matches!(rest, "" | "/") {
            return None;
        }
        *cursor = Cursor { at: after.at + rest.len(), ..after };
        Some(Self(segments.join("/")))
    }
}

impl ToSegment for Rest {
    fn write(&self, add: &mut dyn FnMut(&str)) {
        for segment in self.0.split('/').filter(|segment| !segment.is_empty()) {
            add(segment);
        }
    }
}

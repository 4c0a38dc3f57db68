//! Types for params that the standard library lacks.

use std::fmt;
use std::ops::Deref;

use serde::de::{self, SeqAccess, Visitor};
use serde::ser::SerializeStruct;
use serde::{Deserialize, Deserializer, Serialize, Serializer};

/// Text that is not blank. It is kept as it was sent.
#[derive(Clone, Debug, PartialEq, Eq, Serialize, Deserialize)]
#[serde(try_from = "String")]
pub struct NonEmpty(String);

impl TryFrom<String> for NonEmpty {
    type Error = &'static str;

    fn try_from(text: String) -> Result<Self, Self::Error> {
        if text.trim().is_empty() { Err("must not be blank") } else { Ok(Self(text)) }
    }
}

impl From<NonEmpty> for String {
    fn from(text: NonEmpty) -> Self {
        text.0
    }
}

impl Deref for NonEmpty {
    type Target = str;

    fn deref(&self) -> &str {
        &self.0
    }
}

impl fmt::Display for NonEmpty {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.pad(self)
    }
}

/// A file from a multipart body. It serialises as its name, type and size.
#[derive(Clone, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub struct Upload {
    /// The file's name as the client gave it, without any folders.
    pub name: String,
    /// The content type as the client gave it.
    pub content_type: String,
    /// The file's content.
    pub bytes: Vec<u8>,
}

/// The name that [`Upload`] gives serde. The deserializer answers it only with a real file, so JSON cannot
/// pose as an upload.
pub(super) const UPLOAD: &str = "$wrack::Upload";

impl Serialize for Upload {
    fn serialize<S: Serializer>(&self, to: S) -> Result<S::Ok, S::Error> {
        let mut upload = to.serialize_struct("Upload", 3)?;
        upload.serialize_field("name", &self.name)?;
        upload.serialize_field("content_type", &self.content_type)?;
        upload.serialize_field("size", &self.bytes.len())?;
        upload.end()
    }
}

impl<'de> Deserialize<'de> for Upload {
    fn deserialize<D: Deserializer<'de>>(from: D) -> Result<Self, D::Error> {
        from.deserialize_tuple_struct(UPLOAD, 3, UploadVisitor)
    }
}

struct UploadVisitor;

impl<'de> Visitor<'de> for UploadVisitor {
    type Value = Upload;

    fn expecting(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.write_str("a file")
    }

    fn visit_seq<A: SeqAccess<'de>>(self, mut parts: A) -> Result<Upload, A::Error> {
        let mut next =
            || parts.next_element::<&[u8]>()?.ok_or_else(|| de::Error::custom("must be a file"));
        let text = |bytes| String::from_utf8_lossy(bytes).into();
        Ok(Upload { name: text(next()?), content_type: text(next()?), bytes: next()?.into() })
    }
}

//! Reads what people write: text files in any encoding, and values such as `"128MiB"`.

pub(crate) mod text;
pub(crate) mod values;

//! The encodings that a body can declare.
//!
//! They are decoded by hand, since a general decoder's tables would triple the size of a small component.

use std::borrow::Cow;

use http::StatusCode;

use crate::{Error, Result};

/// What bytes 0x80 to 0x9f are in Windows-1252, which is what clients mean by Latin-1.
const WINDOWS_1252: &str = "€\u{81}‚ƒ„…†‡ˆ‰Š‹Œ\u{8d}Ž\u{8f}\u{90}‘’“”•–—˜™š›œ\u{9d}žŸ";

#[derive(Clone, Copy, PartialEq)]
pub(super) enum Charset {
    Utf8,
    Latin1,
    Utf16 { big_endian: bool },
}

impl Charset {
    /// Chooses the charset, and returns it with the bytes to decode. A byte-order mark overrides `label`,
    /// and is removed.
    pub(super) fn of<'a>(label: Option<&str>, bytes: &'a [u8]) -> Result<(Self, &'a [u8])> {
        let utf16 = |big_endian| Self::Utf16 { big_endian };
        Ok(match (bytes, &*label.unwrap_or("utf-8").to_ascii_lowercase().replace(['-', '_'], "")) {
            ([0xef, 0xbb, 0xbf, rest @ ..], _) => (Self::Utf8, rest),
            ([0xfe, 0xff, rest @ ..], _) => (utf16(true), rest),
            ([0xff, 0xfe, rest @ ..], _) => (utf16(false), rest),
            (_, "utf8" | "usascii" | "ascii" | "") => (Self::Utf8, bytes),
            (_, "iso88591" | "latin1" | "windows1252" | "cp1252") => (Self::Latin1, bytes),
            (_, "utf16be") | ([0, ..], "utf16") => (utf16(true), bytes),
            (_, "utf16le" | "utf16") => (utf16(false), bytes),
            (_, _) => {
                let message = format!(
                    "the charset `{:.40}` is not supported; send UTF-8",
                    label.unwrap_or_default()
                );
                return Err(Error::new(StatusCode::UNSUPPORTED_MEDIA_TYPE, message));
            }
        })
    }

    pub(super) fn decode(self, bytes: &[u8]) -> Result<Cow<'_, str>> {
        match self {
            Self::Utf8 => str::from_utf8(bytes).map(Cow::from).map_err(|_| {
                Error::bad_request(
                    "a param is not valid UTF-8; send that, or name the charset in the content type",
                )
            }),
            Self::Latin1 => {
                let special = |byte: u8| {
                    let index = byte.checked_sub(0x80).filter(|&index| index < 32)?;
                    WINDOWS_1252.chars().nth(index.into())
                };
                Ok(bytes.iter().map(|&byte| special(byte).unwrap_or(byte.into())).collect())
            }
            Self::Utf16 { big_endian } => {
                let (pairs, odd) = bytes.as_chunks();
                let units = pairs.iter().map(|&pair| {
                    if big_endian { u16::from_be_bytes(pair) } else { u16::from_le_bytes(pair) }
                });
                let decoded = char::decode_utf16(units).collect::<Result<_, _>>();
                let text = decoded.ok().filter(|_| odd.is_empty());
                text.ok_or_else(|| Error::bad_request("the body is not valid UTF-16"))
            }
        }
    }
}

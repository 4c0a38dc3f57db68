//! Reads a text file however an editor saved it.

use std::fmt::Display;
use std::fs::File;
use std::io::{self, Read};
use std::path::Path;

use encoding_rs::{DecoderResult, Encoding, UTF_8, UTF_16BE, UTF_16LE};

use crate::Error;

pub(crate) const MAX_BYTES: u64 = 4 << 20;

/// Returns the file as UTF-8 with `\n` line endings and no byte-order mark.
pub(crate) fn read(path: &Path) -> Result<String, Error> {
    read_verbatim(path, MAX_BYTES).map(|text| with_plain_line_ends(&text))
}

pub(crate) fn with_plain_line_ends(text: &str) -> String {
    text.replace("\r\n", "\n").replace('\r', "\n")
}

/// Leaves each `\r` in place, for a file that can have one in a value.
pub(crate) fn read_verbatim(path: &Path, limit: u64) -> Result<String, Error> {
    let mut bytes = Vec::new();
    File::open(path)
        .and_then(|file| file.take(limit + 1).read_to_end(&mut bytes))
        .map_err(Error::reading(path))?;
    if bytes.len() as u64 > limit {
        let cause = io::Error::other(format!("it is larger than {} MiB", limit >> 20));
        return Err(Error::reading(path)(cause));
    }
    decode(&bytes).map_err(|good_part| {
        let before = with_plain_line_ends(&good_part);
        error_at(path, before.as_bytes(), "this line is not valid text; save the file as UTF-8")
    })
}

/// Makes an error with a line number. `before` is the file's text up to the problem.
pub(crate) fn error_at(path: &Path, before: &[u8], problem: impl Display) -> Error {
    let line = 1 + before.iter().filter(|&&byte| byte == b'\n').count();
    Error::Manifest { path: path.into(), line, problem: problem.to_string() }
}

/// Fails with the text before the first bad byte.
fn decode(bytes: &[u8]) -> Result<String, String> {
    let mut text = String::new();
    let is_valid = Decoder::default().decode(bytes, true, &mut text);
    let text = text.trim_start_matches('\u{feff}').into();
    if is_valid { Ok(text) } else { Err(text) }
}

/// Decodes UTF-8 or UTF-16, a piece at a time. It never guesses a legacy code page, since a wrong
/// guess could corrupt a secret.
#[derive(Default)]
pub(crate) struct Decoder(Option<encoding_rs::Decoder>);

impl Decoder {
    /// Adds to `text`. At a bad byte or a NUL it stops, and returns false.
    pub(crate) fn decode(&mut self, bytes: &[u8], last: bool, text: &mut String) -> bool {
        // These files start with an ASCII character, so a zero byte beside it means UTF-16 even with no
        // byte-order mark.
        let unmarked: &Encoding = match bytes {
            [0, 1..=0x7f, ..] => UTF_16BE,
            [1..=0x7f, 0, ..] => UTF_16LE,
            _ => UTF_8,
        };
        let decoder = self.0.get_or_insert_with(|| unmarked.new_decoder());
        let start = text.len();
        text.reserve(decoder.max_utf8_buffer_length_without_replacement(bytes.len()).unwrap_or(0));
        let (outcome, _) = decoder.decode_to_string_without_replacement(bytes, text, last);
        if let Some(at) = text[start..].find('\0') {
            text.truncate(start + at);
            return false;
        }
        outcome == DecoderResult::InputEmpty
    }
}

#[cfg(test)]
mod tests {
    use proptest::prelude::*;

    use super::*;

    #[test]
    fn a_legacy_code_page_is_refused_where_it_shows() {
        assert_eq!(decode(b"a\r\nb = \"caf\xe9\""), Err("a\r\nb = \"caf".into()));
    }

    proptest! {
        #![proptest_config(crate::seeded())]

        #[test]
        fn every_way_of_saving_reads_the_same(
            text in r"[a-z#](\PC|\n){0,20}",
            ending in prop::sample::select(&["\n", "\r\n", "\r"]),
            mark in prop::sample::select(&["", "\u{feff}"]),
        ) {
            let saved = format!("{mark}{}", text.replace('\n', ending));
            let utf16 = |order: fn(u16) -> [u8; 2]| saved.encode_utf16().flat_map(order).collect();
            for bytes in [saved.clone().into_bytes(), utf16(u16::to_le_bytes), utf16(u16::to_be_bytes)] {
                prop_assert_eq!(decode(&bytes).map(|text| with_plain_line_ends(&text)), Ok(text.clone()));
            }
        }
    }
}

//! Reads and writes the bytes of a bundle. `docs/bundles.md` describes them.

use std::collections::BTreeMap;
use std::ops::Range;

use sha2::{Digest, Sha256};

use super::index::{Index, is_digest};

pub(crate) const MAGIC: &str = "wrack-bundle ";
const FORMAT: &str = "1";
const END: &[u8] = b"end\n";

/// Room for the most files that a bundle may have, with long paths.
const MAX_INDEX_BYTES: usize = 8 << 20;

/// The longest line that is not a content.
const MAX_LINE: usize = 100;

const CUT_SHORT: &str = "it is cut short; pack or copy it again";

pub(crate) fn sha256(content: &[u8]) -> String {
    format!("{:x}", Sha256::digest(content))
}

/// The start of a bundle: its format and its index.
pub(crate) struct Head {
    pub(crate) index: Index,
    pub(crate) digest: String,
    /// Where the index's JSON is.
    pub(crate) json: Range<usize>,
}

/// A place in the bytes of a bundle. A read gives `None` if the bytes end first.
struct Cursor<'a> {
    bytes: &'a [u8],
    at: usize,
}

impl<'a> Cursor<'a> {
    fn line(&mut self) -> Result<Option<&'a str>, String> {
        let rest = &self.bytes[self.at..];
        let Some(end) = rest.iter().take(MAX_LINE).position(|&byte| byte == b'\n') else {
            return if rest.len() < MAX_LINE { Ok(None) } else { Err(altered(self.at)) };
        };
        let line = str::from_utf8(&rest[..end]).map_err(|_| altered(self.at))?;
        self.at += end + 1;
        Ok(Some(line))
    }

    /// Reads `size` bytes and a line feed, and checks the bytes against their digest.
    fn content(&mut self, digest: &str, size: usize) -> Result<Option<Range<usize>>, String> {
        let range = self.at..self.at + size;
        let Some(&after) = self.bytes.get(range.end) else { return Ok(None) };
        if after != b'\n' || sha256(&self.bytes[range.clone()]) != digest {
            return Err(altered(self.at));
        }
        self.at = range.end + 1;
        Ok(Some(range))
    }
}

fn altered(at: usize) -> String {
    format!("it is altered or damaged, at byte {at} or after; pack or copy it again")
}

impl Head {
    /// Reads the head from the first bytes of a bundle. Returns `None` if it needs more of them.
    pub(crate) fn parse(bytes: &[u8]) -> Result<Option<Self>, String> {
        if !bytes.iter().zip(MAGIC.bytes()).all(|(found, wanted)| *found == wanted) {
            return Err("it is not a file from `wrack pack`".into());
        }
        let mut cursor = Cursor { bytes, at: 0 };
        let Some(line) = cursor.line()? else { return Ok(None) };
        match &line[MAGIC.len()..] {
            FORMAT => {}
            other => match other.parse::<u32>() {
                Ok(format @ 2..) => {
                    return Err(format!(
                        "a newer Wrack wrote it in format {format}, and this one reads {FORMAT}"
                    ));
                }
                _ => return Err(altered(0)),
            },
        }
        let at = cursor.at;
        let Some(line) = cursor.line()? else { return Ok(None) };
        let (digest, size) = line.split_once(' ').ok_or_else(|| altered(at))?;
        let size = size.parse::<usize>().ok().filter(|number| number.to_string() == size);
        let size = size.filter(|_| is_digest(digest)).ok_or_else(|| altered(at))?;
        if size > MAX_INDEX_BYTES {
            return Err("its index is over 8 MiB, so it has too many files".into());
        }
        let Some(json) = cursor.content(digest, size)? else { return Ok(None) };
        let index = parse_index(&bytes[json.clone()])?;
        Ok(Some(Self { index, digest: digest.into(), json }))
    }

    /// The length of the bundle if it has every content.
    pub(crate) fn full_length(&self) -> u64 {
        let contents =
            self.index.sizes().into_iter().map(|(digest, size)| digest.len() as u64 + size + 2);
        (self.json.end + 1 + END.len()) as u64 + contents.sum::<u64>()
    }
}

pub(crate) fn parse_index(json: &[u8]) -> Result<Index, String> {
    let index: Index = serde_json::from_slice(json)
        .map_err(|cause| format!("its index is malformed: {:.200}", cause.to_string()))?;
    index.check().map(|()| index)
}

/// Checks all of a bundle. Returns its head, and where each content that it has is, by digest.
pub(crate) fn parse(bytes: &[u8]) -> Result<(Head, BTreeMap<String, Range<usize>>), String> {
    let head = Head::parse(bytes)?.ok_or(CUT_SHORT)?;
    let sizes = head.index.sizes();
    let mut cursor = Cursor { bytes, at: head.json.end + 1 };
    let mut contents = BTreeMap::<String, _>::new();
    while &bytes[cursor.at..] != END {
        let at = cursor.at;
        let digest = cursor.line()?.ok_or(CUT_SHORT)?;
        let is_in_order = contents.last_key_value().is_none_or(|(last, _)| **last < *digest);
        let size = sizes.get(digest).filter(|_| is_in_order).ok_or_else(|| altered(at))?;
        contents.insert(digest.into(), cursor.content(digest, *size as usize)?.ok_or(CUT_SHORT)?);
    }
    Ok((head, contents))
}

/// Writes a bundle from the JSON of its index, and contents in the order of their digests.
pub(crate) fn write<'a>(
    json: &[u8],
    contents: impl Iterator<Item = (&'a str, &'a [u8])>,
) -> Vec<u8> {
    let mut bytes = format!("{MAGIC}{FORMAT}\n{} {}\n", sha256(json), json.len()).into_bytes();
    bytes.extend_from_slice(json);
    bytes.push(b'\n');
    for (digest, content) in contents {
        for part in [digest.as_bytes(), b"\n", content, b"\n"] {
            bytes.extend_from_slice(part);
        }
    }
    bytes.extend_from_slice(END);
    bytes
}

//! `multipart/form-data` bodies. The usual crates for this are async, and a handler is not.

use memchr::memmem::{self, Finder};
use percent_encoding::percent_decode_str;

use super::Upload;
use super::body::parameter;
use super::charset::Charset;
use super::tree::{Tree, Value, check_text};
use crate::{Error, Result};

const MAX_PART_HEADERS: usize = 8 << 10;

pub(super) fn parse(body: &[u8], boundary: &str, tree: &mut Tree) -> Result<()> {
    let malformed = |cause| Error::bad_request(format!("the multipart body {cause}"));
    let delimiter = format!("\r\n--{boundary}");
    let delimiters = Finder::new(&delimiter);
    // A delimiter is followed by the end of its line, or by `--` if it is the last.
    let after_next = |bytes| {
        split_at_delimiter(bytes, &delimiters)
            .ok_or_else(|| malformed("ends before its last boundary"))
    };

    let first = body.strip_prefix(&delimiter.as_bytes()[2..]).filter(|rest| ends_delimiter(rest));
    let mut rest = first.map_or_else(|| after_next(body).map(|(_preamble, rest)| rest), Ok)?;
    while !rest.starts_with(b"--") {
        let part;
        (part, rest) = after_next(rest)?;
        let head = &part[..part.len().min(MAX_PART_HEADERS)];
        let end = memmem::find(head, b"\r\n\r\n")
            .ok_or_else(|| malformed("has a part whose headers do not end"))?;
        let headers =
            Charset::Utf8.decode(&part[..end]).or_else(|_| Charset::Latin1.decode(&part[..end]))?;
        match field(&headers, &part[end + 4..])? {
            Some((name, value)) => tree.insert(&name, value)?,
            None => tree.count()?,
        }
    }
    Ok(())
}

fn split_at_delimiter<'a>(
    bytes: &'a [u8],
    delimiters: &Finder<'_>,
) -> Option<(&'a [u8], &'a [u8])> {
    let around = |at: usize| (&bytes[..at], &bytes[at + delimiters.needle().len()..]);
    delimiters.find_iter(bytes).map(around).find(|(_, after)| ends_delimiter(after))
}

fn ends_delimiter(after: &[u8]) -> bool {
    let padding = after.iter().take(64).take_while(|byte| matches!(byte, b' ' | b'\t')).count();
    after.starts_with(b"--") || after[padding..].starts_with(b"\r\n")
}

/// Returns the name and value of a part, or `None` if it has no name.
fn field(headers: &str, content: &[u8]) -> Result<Option<(String, Value)>> {
    let header = |wanted: &str| {
        let mut lines = headers.split("\r\n").filter_map(|line| line.split_once(':'));
        lines
            .find(|(name, _)| name.trim().eq_ignore_ascii_case(wanted))
            .map(|(_, value)| value.trim())
    };
    let disposition = header("content-disposition").unwrap_or_default();
    let content_type = header("content-type");
    let Some(name) = parameter(disposition, "name") else { return Ok(None) };

    let value = match file_name(disposition) {
        Some(file) if file.is_empty() && content.is_empty() => Value::NoFile,
        Some(file) => {
            check_text(&file)?;
            let content_type = content_type.unwrap_or("application/octet-stream").into();
            Value::File(Upload { name: file, content_type, bytes: content.into() })
        }
        None => {
            let label = content_type.and_then(|kind| parameter(kind, "charset"));
            let (charset, text) = Charset::of(label.as_deref(), content)?;
            Value::Text(charset.decode(text)?.into())
        }
    };
    Ok(Some((name.replace("%22", "\""), value)))
}

/// Returns a part's file name without any folders, which some clients send and an attacker could abuse.
fn file_name(disposition: &str) -> Option<String> {
    // RFC 8187: `filename*=UTF-8''na%C3%AFve.txt`
    let extended = parameter(disposition, "filename*").and_then(|value| {
        let (label, rest) = value.split_once('\'')?;
        let bytes: Vec<_> = percent_decode_str(rest.split_once('\'')?.1).collect();
        Some(Charset::of(Some(label), &[]).ok()?.0.decode(&bytes).ok()?.into_owned())
    });
    let path =
        extended.or_else(|| Some(parameter(disposition, "filename")?.replace("%22", "\"")))?;
    let name = path.rsplit(['/', '\\']).next().filter(|name| !matches!(*name, "." | ".."));
    Some(name.unwrap_or_default().into())
}

//! Chooses the parser for a body by its content type.

use super::charset::Charset;
use super::tree::Tree;
use super::{form, json, multipart};
use crate::{Error, Result};

/// Adds the params of a form, multipart or JSON body to `tree`. A body of any other type has none.
pub(super) fn parse(content_type: &str, coding: &str, body: &[u8], tree: &mut Tree) -> Result<()> {
    let kind = content_type.split(';').next().unwrap_or_default().trim().to_ascii_lowercase();
    let is_json = kind.ends_with("/json") || kind.ends_with("+json");
    let has_params =
        is_json || matches!(&*kind, "application/x-www-form-urlencoded" | "multipart/form-data");
    // Some clients name their charset here by mistake, so only real codings count.
    let is_compressed = |name: &str| {
        ["gzip", "x-gzip", "deflate", "br", "zstd", "compress"]
            .iter()
            .any(|known| name.trim().eq_ignore_ascii_case(known))
    };
    let decoded = || Charset::of(parameter(content_type, "charset").as_deref(), body);
    match &*kind {
        _ if body.is_empty() => Ok(()),
        _ if has_params && coding.split(',').any(is_compressed) => Err(Error::new(
            http::StatusCode::UNSUPPORTED_MEDIA_TYPE,
            "the body is compressed; send it with no Content-Encoding",
        )),
        "application/x-www-form-urlencoded" => match decoded()? {
            (wide @ Charset::Utf16 { .. }, body) => {
                form::parse(wide.decode(body)?.as_bytes(), Charset::Utf8, tree)
            }
            (charset, body) => form::parse(body, charset, tree),
        },
        "multipart/form-data" => match parameter(content_type, "boundary") {
            Some(boundary) if (1..=200).contains(&boundary.len()) => {
                multipart::parse(body, &boundary, tree)
            }
            _ => Err(Error::bad_request("the multipart content type has no usable boundary")),
        },
        _ if is_json => {
            let (charset, body) = decoded()?;
            json::parse(&charset.decode(body)?, tree)
        }
        _ => Ok(()),
    }
}

/// Finds the value of a header's parameter, such as `charset` in `text/plain; charset=utf-8`. The value may
/// be quoted.
pub(super) fn parameter(header: &str, wanted: &str) -> Option<String> {
    let mut rest = header.split_once(';')?.1;
    loop {
        let (name, after) = rest.split_once('=')?;
        let value;
        (value, rest) = match after.trim_start().strip_prefix('"') {
            Some(quoted) => unquote(quoted),
            None => after
                .split_once(';')
                .map_or((after.trim().into(), ""), |(value, rest)| (value.trim().into(), rest)),
        };
        if name.rsplit(';').next()?.trim().eq_ignore_ascii_case(wanted) {
            return Some(value);
        }
    }
}

/// Splits `text` at its closing quote, into the value and the rest. Only a quote can be escaped, because
/// browsers leave the backslashes of a Windows path as they are.
fn unquote(text: &str) -> (String, &str) {
    let is_end = |&(at, _): &(usize, &str)| {
        !text[..at].ends_with('\\') || text[at + 1..].trim_start().is_empty()
    };
    let end = text.match_indices('"').find(is_end).map_or(text.len(), |(at, _)| at);
    (text[..end].replace("\\\"", "\""), text.get(end + 1..).unwrap_or_default())
}

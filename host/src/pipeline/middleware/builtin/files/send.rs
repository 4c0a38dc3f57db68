//! The response for one file: its type, its validators, and the part that was asked for.

use std::io::{Seek, SeekFrom};
use std::ops::Range;
use std::time::{Duration, SystemTime, UNIX_EPOCH};

use futures_util::TryStreamExt;
use headers::{HeaderMapExt, LastModified};
use http::{HeaderMap, HeaderValue, Method, Response, StatusCode, header};
use http_body::Frame;
use http_body_util::StreamBody;
use tokio::io::AsyncReadExt;
use tokio_util::io::ReaderStream;

use super::lookup::{Content, Opened};
use super::tags;
use crate::Body;
use crate::pipeline::middleware::conditional::{self, Conditions};

const CHUNK: usize = 256 << 10;

/// Builds that are reproducible date their files 1970 or 1980, so a time before 1981 says nothing.
const EARLIEST_REAL_TIME: Duration = Duration::from_secs(347_155_200);

/// The times of a file from a bundle say nothing, so it is not `dated`.
pub(super) fn respond(
    file: Box<Opened>,
    is_dated: bool,
    method: &Method,
    request: &HeaderMap,
) -> Response<Body> {
    let mut response = Response::default();
    *response.headers_mut() = describe(&file, is_dated);
    if Conditions::of(request).apply(&mut response) {
        return response;
    }

    let size = match &file.content {
        Content::Read(bytes) => bytes.len() as u64,
        Content::Open(_) => file.metadata.len(),
    };
    let headers = response.headers_mut();
    let asked = request
        .get(header::RANGE)
        .filter(|_| method == Method::GET && conditional::allows_range(request, headers))
        .and_then(|range| parse_range(range.to_str().ok()?, size));
    let (status, content_range) = match &asked {
        None => (StatusCode::OK, None),
        Some(part) if part.is_empty() => {
            (StatusCode::RANGE_NOT_SATISFIABLE, Some(format!("bytes */{size}")))
        }
        Some(part) => (
            StatusCode::PARTIAL_CONTENT,
            Some(format!("bytes {}-{}/{size}", part.start, part.end - 1)),
        ),
    };
    let part = asked.unwrap_or(0..size);
    if let Some(range) = content_range {
        headers.insert(header::CONTENT_RANGE, ascii(range));
    }
    // The length is declared, so that if the file shrinks meanwhile, the response breaks off and cannot
    // pass for a complete one.
    headers.insert(header::CONTENT_LENGTH, (part.end - part.start).into());
    *response.status_mut() = status;
    response.map(|_| body(file.content, part))
}

fn describe(Opened { name, encoding, digest, metadata, .. }: &Opened, is_dated: bool) -> HeaderMap {
    let encoding = encoding.map(|encoding| encoding.name);
    let kind = mime_guess::from_path(name).first_raw().unwrap_or("application/octet-stream");
    let charset = if kind.starts_with("text/") || kind.ends_with("javascript") {
        "; charset=utf-8"
    } else {
        ""
    };
    let mut headers = HeaderMap::from_iter([
        (header::CONTENT_TYPE, ascii(format!("{kind}{charset}"))),
        (header::ACCEPT_RANGES, HeaderValue::from_static("bytes")),
    ]);
    if let Some(encoding) = encoding {
        headers.insert(header::CONTENT_ENCODING, HeaderValue::from_static(encoding));
    }
    if let Some(digest) = digest {
        headers.insert(
            header::ETAG,
            ascii(format!("\"{digest:.32}{}\"", encoding.unwrap_or_default())),
        );
    }
    if is_dated {
        let modified =
            metadata.modified().ok().filter(|&time| time >= UNIX_EPOCH + EARLIEST_REAL_TIME);
        let modified = modified.unwrap_or_else(|| tags::changed_at(metadata));
        // An HTTP date cannot be in the future.
        headers.typed_insert(LastModified::from(modified.min(SystemTime::now())));
    }
    headers
}

/// Parses a `Range` header into one range of bytes, which is empty if it lies past the end. Several
/// ranges, or a malformed one, give `None`: RFC 9110 allows answering those with the whole file.
///
/// `headers::Range` drops a suffix that is longer than the file, and does not clamp a range's end.
fn parse_range(header: &str, size: u64) -> Option<Range<u64>> {
    let number = |digits: &str| {
        let is_number = !digits.is_empty() && digits.bytes().all(|byte| byte.is_ascii_digit());
        is_number.then(|| digits.parse().unwrap_or(u64::MAX))
    };
    let (_, range) =
        header.split_once('=').filter(|(unit, _)| unit.eq_ignore_ascii_case("bytes"))?;
    match range.trim().split_once('-')? {
        ("", count) => Some(size.saturating_sub(number(count)?)..size),
        (first, "") => Some(number(first)?.min(size)..size),
        (first, last) => {
            let first = number(first)?;
            let last = number(last)?;
            (first <= last).then(|| first.min(size)..last.saturating_add(1).min(size))
        }
    }
}

fn body(content: Content, part: Range<u64>) -> Body {
    match content {
        Content::Read(bytes) => bytes.slice(part.start as usize..part.end as usize).into(),
        Content::Open(mut file) => {
            // If this fails the body is short, and the declared length shows it.
            let length =
                file.seek(SeekFrom::Start(part.start)).map_or(0, |_| part.end - part.start);
            let reader = tokio::fs::File::from_std(file).take(length);
            Body::new(StreamBody::new(
                ReaderStream::with_capacity(reader, CHUNK).map_ok(Frame::data),
            ))
        }
    }
}

fn ascii(text: String) -> HeaderValue {
    text.try_into().expect("it is ASCII")
}

#[cfg(test)]
mod tests {
    use proptest::prelude::*;

    use super::*;

    proptest! {
        #![proptest_config(crate::seeded())]

        #[test]
        fn a_range_never_leaves_the_file(header in "bytes=([0-9]{1,2}|9{25}|[-,+ ]){0,4}", size in 0..50_u64) {
            prop_assert!(parse_range(&header, size).is_none_or(|part| part.start <= part.end && part.end <= size));
        }
    }
}

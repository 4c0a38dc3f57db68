//! Reads one field of a form, and leaves the body whole for the handler.

use std::convert::Infallible;
use std::sync::Arc;

use bytes::Bytes;
use futures_util::stream;
use http::Request;
use http::header::CONTENT_TYPE;

use crate::limits::budget::Account;
use crate::{Body, Failure};

/// The field's value as it was sent, if it is in the first `max_scan` bytes of a form or multipart
/// body. The last one counts, as with any repeated field.
pub(super) async fn field(
    request: &mut Request<Body>,
    name: &str,
    max_scan: usize,
    account: &Arc<Account>,
) -> Result<Option<Bytes>, Failure> {
    let content_type = request
        .headers()
        .get(CONTENT_TYPE)
        .and_then(|value| value.to_str().ok())
        .unwrap_or_default();
    let is_form = (content_type.split(';').next())
        .is_some_and(|kind| kind.trim().eq_ignore_ascii_case("application/x-www-form-urlencoded"));
    let boundary = multer::parse_boundary(content_type).ok();
    if !is_form && boundary.is_none() {
        return Ok(None);
    }
    let (start, _) = request.body_mut().peek(max_scan, account).await?;
    let start = start.slice(..start.len().min(max_scan));
    Ok(match boundary {
        Some(boundary) => in_multipart(start, boundary, name).await,
        None => in_form(&start, name),
    })
}

fn in_form(form: &Bytes, wanted: &str) -> Option<Bytes> {
    form.rsplit(|&byte| byte == b'&').find_map(|pair| {
        let (name, value) = pair.split_at(pair.iter().position(|&byte| byte == b'=')?);
        percent_encoding::percent_decode(name)
            .eq(wanted.bytes())
            .then(|| form.slice_ref(&value[1..]))
    })
}

async fn in_multipart(body: Bytes, boundary: String, wanted: &str) -> Option<Bytes> {
    let mut fields = multer::Multipart::new(stream::iter([Ok::<_, Infallible>(body)]), boundary);
    let mut last = None;
    // An error means that the scanned part has ended, or that the body is malformed, which is for the
    // handler to report.
    while let Ok(Some(field)) = fields.next_field().await {
        if field.name() == Some(wanted) && field.file_name().is_none() {
            last = field.bytes().await.ok();
        }
    }
    last
}

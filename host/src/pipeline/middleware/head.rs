//! The answer to HEAD: the headers of the GET, and no body.

use std::mem;

use http::Response;
use http::header::CONTENT_LENGTH;
use http_body::Body as _;

use crate::Body;

/// Drops a response's body and declares its length. This runs outside every layer, so that a length or
/// an ETag describes the body that a GET would have.
pub(super) fn strip_body(response: &mut Response<Body>) {
    // An empty body may mean that the handler saw HEAD and left it out, so zero is never claimed.
    if let Some(length @ 1..) = mem::take(response.body_mut()).size_hint().exact() {
        response.headers_mut().entry(CONTENT_LENGTH).or_insert(length.into());
    }
}

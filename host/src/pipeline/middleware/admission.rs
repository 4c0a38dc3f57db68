//! The checks that every request passes first, and the rewriting of its path to normal form.

use std::borrow::Cow;

use http::header::{COOKIE, HOST};
use http::request::Parts;
use http::{HeaderMap, HeaderValue, Method, StatusCode, Uri};

use crate::http::authority;
use crate::http::failure::Failure;
use crate::http::path;

/// Limits on the part of a request that is read before its route is known.
#[derive(Clone, Copy, Debug)]
pub(crate) struct HeadLimits {
    pub(crate) max_url: usize,
    pub(crate) max_headers: usize,
}

impl Default for HeadLimits {
    fn default() -> Self {
        Self { max_url: 8 << 10, max_headers: 32 << 10 }
    }
}

pub(super) fn admit(head: &mut Parts, limits: HeadLimits) -> Result<(), Failure> {
    if head.uri.path_and_query().is_some_and(|url| url.as_str().len() > limits.max_url) {
        return Err(url_too_long());
    }
    let headers = head.headers.iter().map(|(name, value)| name.as_str().len() + value.len());
    if headers.sum::<usize>() > limits.max_headers {
        let detail = "the headers are over the limit (`max_headers`)";
        return Err(Failure::new(StatusCode::REQUEST_HEADER_FIELDS_TOO_LARGE, detail));
    }
    if head.method == Method::CONNECT {
        return Err(Failure::bad_request("the host is no proxy, and takes no CONNECT"));
    }
    settle_host(head)?;
    join_cookies(&mut head.headers);
    if is_for_the_server(head) { Ok(()) } else { normalize_path(&mut head.uri) }
}

/// Whether it is `OPTIONS *`, which names no resource.
pub(super) fn is_for_the_server(head: &Parts) -> bool {
    head.method == Method::OPTIONS && head.uri.path() == "*"
}

/// HTTP/2 may send each cookie as a header of its own, and an app must get them as one (RFC 9113, section 8.2.3).
fn join_cookies(headers: &mut HeaderMap) {
    let lines = headers.get_all(COOKIE);
    if lines.iter().nth(1).is_some() {
        let joined = Vec::from_iter(lines.iter().map(HeaderValue::as_bytes)).join(&b"; "[..]);
        headers.insert(COOKIE, joined.try_into().expect("its parts were valid"));
    }
}

/// Leaves the request with one valid host, so that middleware, routes and handlers all see the same
/// one.
fn settle_host(head: &mut Parts) -> Result<(), Failure> {
    let invalid = || Failure::bad_request("the request does not name one valid host");
    let mut headers = head.headers.get_all(HOST).iter();
    let header = headers.next().map(HeaderValue::to_str).transpose().map_err(|_| invalid())?;
    let in_url = head.uri.authority().map(http::uri::Authority::as_str);
    if headers.next().is_some() || !in_url.into_iter().chain(header).all(authority::is_valid) {
        return Err(invalid());
    }
    // RFC 9112, section 3.2.2: a host in the URL overrides the header.
    if let (Some(in_url), Some(_)) = (in_url, header) {
        head.headers.insert(HOST, in_url.parse().map_err(|_| invalid())?);
    }
    Ok(())
}

fn normalize_path(uri: &mut Uri) -> Result<(), Failure> {
    let normal =
        path::normalize(uri.path()).map_err(|bad| Failure::bad_request(bad.to_string()))?;
    let Cow::Owned(mut url) = normal else { return Ok(()) };
    if let Some(query) = uri.query() {
        url.extend(["?", query]);
    }
    let mut parts = uri.clone().into_parts();
    // Escaping can lengthen a path, and length is all that can be wrong with this one.
    parts.path_and_query = Some(url.try_into().map_err(|_| url_too_long())?);
    *uri = Uri::from_parts(parts).map_err(|_| url_too_long())?;
    Ok(())
}

fn url_too_long() -> Failure {
    Failure::new(StatusCode::URI_TOO_LONG, "the URL is over the limit (`max_url`)")
}

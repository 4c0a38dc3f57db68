//! The records of `wit/handler.wit`, and their conversion from and to `http` types.
//!
//! The records are written by hand because generated bindings own their strings. A request that borrows
//! them is copied only once: into the guest.

use std::fmt::Display;

use bytes::Bytes;
use bytesize::ByteSize;
use http::header::{self, HeaderName, HeaderValue};
use http::{HeaderMap, StatusCode};
use smallvec::SmallVec;
use wasmtime::component::{ComponentType, Lift, Lower};

use super::Call;
use crate::Body;
use crate::error::printable::Printable;
use crate::http::failure::Failure;

const MAX_RESPONSE_HEADERS: usize = 1000;

/// The lists of a [`Request`] that a [`Call`] does not hold as slices.
pub(super) struct OwnedLists<'a> {
    headers: Vec<(&'a str, &'a [u8])>,
    context: SmallVec<[(&'a str, &'a str); 3]>,
}

#[derive(ComponentType, Lower)]
#[component(record)]
pub(super) struct Request<'a> {
    method: &'a str,
    scheme: &'a str,
    authority: &'a str,
    mount: &'a str,
    path: &'a str,
    query: &'a str,
    headers: &'a [(&'a str, &'a [u8])],
    captures: &'a [(String, String)],
    context: &'a [(&'a str, &'a str)],
    body: &'a [u8],
}

impl<'a> OwnedLists<'a> {
    pub(super) fn of(call: &Call<'a>) -> Self {
        let headers = call.head.headers.iter();
        Self {
            headers: headers.map(|(name, value)| (name.as_str(), value.as_bytes())).collect(),
            context: call.context.iter().collect(),
        }
    }
}

impl<'a> Request<'a> {
    pub(super) fn new(call: &Call<'a>, lists: &'a OwnedLists<'_>, body: &'a [u8]) -> Self {
        Self {
            method: call.head.method.as_str(),
            scheme: call.context.scheme(),
            authority: call.authority,
            mount: call.mount,
            path: call.path,
            query: call.head.uri.query().unwrap_or_default(),
            headers: &lists.headers,
            captures: call.captures,
            context: &lists.context,
            body,
        }
    }
}

#[derive(ComponentType, Lift)]
#[component(record)]
pub(super) struct Response {
    status: u16,
    headers: Vec<(String, Vec<u8>)>,
    body: Vec<u8>,
}

impl Response {
    /// Checks that the guest's answer is valid HTTP of at most `limit` bytes.
    pub(super) fn into_http(
        self,
        limit: usize,
        is_head: bool,
    ) -> Result<http::Response<Body>, Failure> {
        let Self { status, headers, body } = self;
        // In the answer to a HEAD, a length stands for the body that is left out.
        let left_out = (is_head && body.is_empty()).then(|| declared_length(&headers)).flatten();
        let size =
            headers.iter().fold(body.len(), |sum, (name, value)| sum + name.len() + value.len());
        if size > limit {
            let size = ByteSize(size as u64);
            let limit = ByteSize(limit as u64);
            return Err(invalid(format_args!("it is {size}, and `max_response` is {limit}")));
        }
        let status = match StatusCode::from_u16(status) {
            Ok(valid) if (200..600).contains(&status) => valid,
            _ => return Err(invalid(format_args!("its status {status} is not from 200 to 599"))),
        };

        let mut response =
            http::Response::new(if has_body(status) { body.into() } else { Body::empty() });
        *response.status_mut() = status;
        *response.headers_mut() = end_to_end_headers(headers)?;
        if let Some(length) = left_out.filter(|_| has_body(status)) {
            response.headers_mut().insert(header::CONTENT_LENGTH, length.into());
        }
        Ok(response)
    }
}

pub(super) fn has_body(status: StatusCode) -> bool {
    !matches!(status.as_u16(), 204 | 205 | 304)
}

/// Checks the head of a streamed response, and returns it with the length that it promises.
pub(super) fn start_of_response(
    status: u16,
    headers: Vec<(String, Vec<u8>)>,
    limit: usize,
    is_head: bool,
) -> Result<(http::Response<Body>, Option<u64>), Failure> {
    let length = declared_length(&headers);
    Ok((Response { status, headers, body: Vec::new() }.into_http(limit, is_head)?, length))
}

fn declared_length(headers: &[(String, Vec<u8>)]) -> Option<u64> {
    let (_, value) =
        headers.iter().find(|(name, _)| name.eq_ignore_ascii_case("content-length"))?;
    str::from_utf8(value).ok()?.trim().parse().ok()
}

/// Keeps the headers that a guest may set. Those for framing and for the connection are dropped, since
/// the host controls both.
fn end_to_end_headers(fields: Vec<(String, Vec<u8>)>) -> Result<HeaderMap, Failure> {
    if fields.len() > MAX_RESPONSE_HEADERS {
        return Err(invalid(format_args!("it has over {MAX_RESPONSE_HEADERS} headers")));
    }
    // The spare capacity is for the headers that middleware adds, and for the next request, which hyper
    // reads into this same map.
    let mut headers = HeaderMap::with_capacity(fields.len() + 5);
    let mut connection = Vec::new();
    for (name, value) in fields {
        let name = HeaderName::from_bytes(name.as_bytes())
            .map_err(|_| invalid(format_args!("`{name:.100}` is not a header name")))?;
        let value = header_value(value)
            .ok_or_else(|| invalid(format_args!("its `{name}` header has a control character")))?;
        if name == header::CONNECTION {
            connection.push(value);
        } else if !is_framing(&name) {
            headers.append(name, value);
        }
    }
    // The headers that `Connection` names are hop-by-hop too.
    let lists = connection.iter().flat_map(|value| value.to_str());
    for named in lists.flat_map(|list| list.split(',')) {
        headers.remove(named.trim());
    }
    Ok(headers)
}

fn header_value(bytes: Vec<u8>) -> Option<HeaderValue> {
    let value = HeaderValue::from_maybe_shared(Bytes::from(bytes)).ok()?;
    // HTTP/1 readers drop the space around a value, and HTTP/2 forbids it.
    match value.as_bytes().trim_ascii() {
        trimmed if trimmed.len() < value.len() => HeaderValue::from_bytes(trimmed).ok(),
        _ => Some(value),
    }
}

fn is_framing(name: &HeaderName) -> bool {
    matches!(
        name.as_str(),
        "content-length"
            | "keep-alive"
            | "proxy-connection"
            | "te"
            | "trailer"
            | "transfer-encoding"
            | "upgrade"
    )
}

#[cold]
fn invalid(problem: impl Display) -> Failure {
    Failure::internal(format!("the guest's response is not valid: {}", Printable(problem)))
}

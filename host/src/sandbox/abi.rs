//! The records of `wit/handler.wit`, and their conversion from and to `http` types.
//!
//! They are written out here because generated bindings own their strings, and a request that
//! borrows is copied only once: into the guest.

use std::fmt::Display;

use bytes::Bytes;
use bytesize::ByteSize;
use http::header::{self, HeaderName, HeaderValue};
use http::{HeaderMap, StatusCode, request};
use smallvec::SmallVec;
use wasmtime::component::{ComponentType, Lift, Lower};

use crate::failure::Failure;
use crate::printable::Printable;
use crate::{Body, Context};

const MAX_RESPONSE_HEADERS: usize = 1000;

/// A routed request, with its body read.
#[derive(Clone, Copy)]
pub(crate) struct Call<'a> {
    pub(crate) head: &'a request::Parts,
    pub(crate) authority: &'a str,
    pub(crate) mount: &'a str,
    pub(crate) path: &'a str,
    pub(crate) captures: &'a [(String, String)],
    pub(crate) context: &'a Context,
    pub(crate) body: &'a [u8],
}

/// The lists of a [`Request`] that a [`Call`] does not hold as slices.
pub(super) struct Lists<'a> {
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

impl<'a> Call<'a> {
    /// A request of the host's own, which has come by no route and has no body.
    pub(crate) fn from_host(head: &'a request::Parts, context: &'a Context) -> Self {
        let (authority, path) = ("localhost", head.uri.path());
        Self { head, authority, mount: "", path, captures: &[], context, body: &[] }
    }

    pub(super) fn lists(&self) -> Lists<'a> {
        let headers = self.head.headers.iter();
        Lists {
            headers: headers.map(|(name, value)| (name.as_str(), value.as_bytes())).collect(),
            context: self.context.iter().collect(),
        }
    }

    pub(super) fn request<'b>(&'b self, lists: &'b Lists<'_>) -> Request<'b> {
        Request {
            method: self.head.method.as_str(),
            scheme: self.context.scheme(),
            authority: self.authority,
            mount: self.mount,
            path: self.path,
            query: self.head.uri.query().unwrap_or_default(),
            headers: &lists.headers,
            captures: self.captures,
            context: &lists.context,
            body: self.body,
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
    pub(super) fn into_http(self, limit: usize) -> Result<http::Response<Body>, Failure> {
        let Self { status, headers, body } = self;
        let size =
            headers.iter().fold(body.len(), |sum, (name, value)| sum + name.len() + value.len());
        if size > limit {
            let (size, limit) = (ByteSize(size as u64), ByteSize(limit as u64));
            return Err(invalid(format_args!("it is {size}, and `max_response` is {limit}")));
        }
        let status = match StatusCode::from_u16(status) {
            Ok(valid) if (200..600).contains(&status) => valid,
            _ => return Err(invalid(format_args!("its status {status} is not from 200 to 599"))),
        };

        let has_body = !matches!(status.as_u16(), 204 | 205 | 304);
        let mut response = http::Response::new(if has_body { body.into() } else { Body::empty() });
        *response.status_mut() = status;
        *response.headers_mut() = end_to_end_headers(headers)?;
        Ok(response)
    }
}

/// Keeps the headers that are the guest's to set. Framing and the connection are the host's.
fn end_to_end_headers(fields: Vec<(String, Vec<u8>)>) -> Result<HeaderMap, Failure> {
    if fields.len() > MAX_RESPONSE_HEADERS {
        return Err(invalid(format_args!("it has over {MAX_RESPONSE_HEADERS} headers")));
    }
    // With room for what middleware adds, and for the next request, which hyper reads into this map.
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
    for named in connection.iter().flat_map(|value| value.to_str()).flat_map(|list| list.split(','))
    {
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

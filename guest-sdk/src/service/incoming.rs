//! Converts the host's request to the one that a service takes.

use std::convert::Infallible;
use std::mem;
use std::pin::Pin;
use std::task::{self, Poll, ready};

use axum::body::{Body, Bytes, HttpBody};
use axum::extract::OriginalUri;
use http::header::HOST;
use http::{HeaderMap, HeaderName, HeaderValue, Uri};
use http_body::Frame;

use super::Context;
use super::runtime::Idle;
use crate::host::wire::request_body;
use crate::packed::{self, Field, PackedRequest};
use crate::stream::PIECE;
use crate::{Error, Result};

/// Takes the body out of `packed`, and copies the rest. The URL is a path and a query, as an HTTP/1 server
/// gives it.
pub(super) fn convert<const STREAMS: bool>(
    packed: &mut PackedRequest,
) -> Result<http::Request<Body>> {
    let body = if STREAMS && cfg!(target_family = "wasm") {
        Body::new(Pieces { idle: Idle::new(), has_ended: false })
    } else {
        Body::from(mem::take(&mut packed.body))
    };
    let context = Context::of(packed);
    let mut request = http::Request::new(body);
    *request.method_mut() = context.field(Field::Method).parse()?;
    *request.uri_mut() = url("", &context)?;
    *request.headers_mut() = headers(packed, context.field(Field::Authority));
    // At the root, a router makes the same one itself.
    if !context.mount().is_empty() {
        request.extensions_mut().insert(OriginalUri(url(context.mount(), &context)?));
    }
    request.extensions_mut().insert(context);
    Ok(request)
}

fn url(mount: &str, context: &Context) -> Result<Uri> {
    let path = context.field(Field::Path);
    let path = if mount.is_empty() && path.is_empty() { "/" } else { path };
    let query = context.field(Field::Query);
    let url = [mount, path, if query.is_empty() { "" } else { "?" }, query].concat();
    url.try_into().map_err(|_| Error::bad_request("the URL is not valid"))
}

fn headers(packed: &PackedRequest, authority: &str) -> HeaderMap {
    let mut headers =
        HeaderMap::try_with_capacity(packed.header_ends.len() / 2 + 1).unwrap_or_default();
    for (name, value) in packed::headers(packed) {
        if let (Ok(name), Ok(value)) =
            (HeaderName::from_bytes(name), HeaderValue::from_bytes(value))
        {
            headers.append(name, value);
        }
    }
    // HTTP/2 has no such header, and behind a proxy it may name the proxy's own target.
    if !authority.is_empty()
        && headers.get(HOST).is_none_or(|host| host != authority)
        && let Ok(host) = HeaderValue::from_str(authority)
    {
        headers.insert(HOST, host);
    }
    headers
}

/// A body that is read from the host as it arrives.
///
/// A read blocks the whole instance, so each is put off until nothing else can run. Otherwise a client that
/// waits for the answer to one piece before it sends the next would never get that answer.
struct Pieces {
    idle: Idle,
    has_ended: bool,
}

impl HttpBody for Pieces {
    type Data = Bytes;
    type Error = Infallible;

    fn poll_frame(
        mut self: Pin<&mut Self>,
        cx: &mut task::Context<'_>,
    ) -> Poll<Option<Result<Frame<Bytes>, Infallible>>> {
        if self.has_ended {
            return Poll::Ready(None);
        }
        ready!(Pin::new(&mut self.idle).poll(cx));
        let piece = request_body::read(PIECE as u32);
        *self = Self { idle: Idle::new(), has_ended: piece.is_empty() };
        Poll::Ready((!self.has_ended).then(|| Ok(Frame::data(piece.into()))))
    }

    fn is_end_stream(&self) -> bool {
        self.has_ended
    }
}

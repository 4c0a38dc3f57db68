//! The request that a handler receives.

use std::cell::{Cell, OnceCell, RefCell};

use http::{HeaderMap, HeaderName, HeaderValue, Method, Uri};

use crate::error::ErrorShape;
use crate::packed::{Field, Packed, PackedRequest};
use crate::params::Params;
use crate::response::Envelope;
use crate::routing::Cursor;
use crate::{Format, Result};

/// A request, routed by the host.
///
/// Each part is parsed only when the handler asks for it. `into` converts a `&Request` to an
/// [`http::Request`].
#[derive(Clone, Debug)]
pub struct Request {
    wire: Packed,
    headers: OnceCell<HeaderMap>,
    /// The import that reads the body in pieces. Only a streaming handler sets it, so no other handler
    /// links that import.
    read: Option<fn(u32) -> Vec<u8>>,
    /// The whole body of a streaming request, once `body` has read it.
    gathered: OnceCell<Vec<u8>>,
    cursor: Cell<Cursor>,
    pub(crate) own_formats: Cell<&'static [Format]>,
    pub(crate) params: OnceCell<Result<Params>>,
    pub(crate) max_params: Cell<Option<usize>>,
    pub(crate) envelope: RefCell<Envelope>,
    pub(crate) error_shape: Cell<Option<ErrorShape>>,
}

impl Request {
    pub(crate) fn new(wire: PackedRequest) -> Self {
        Self {
            wire: Packed(wire),
            headers: OnceCell::new(),
            read: None,
            gathered: OnceCell::new(),
            cursor: Cell::default(),
            own_formats: Cell::default(),
            params: OnceCell::new(),
            max_params: Cell::default(),
            envelope: RefCell::default(),
            error_shape: Cell::default(),
        }
    }

    pub(crate) fn reading(self, read: Option<fn(u32) -> Vec<u8>>) -> Self {
        Self { read, ..self }
    }

    /// The import that streams the body, unless the handler does not stream or `body` has read it all.
    pub(crate) fn unread_body(&self) -> Option<fn(u32) -> Vec<u8>> {
        self.read.filter(|_| self.gathered.get().is_none())
    }

    pub(crate) fn cursor(&self) -> Cursor {
        self.cursor.get()
    }

    pub(crate) fn set_cursor(&self, cursor: Cursor) {
        self.cursor.set(cursor);
    }

    pub(crate) fn method_name(&self) -> &str {
        self.wire.field(Field::Method)
    }

    /// The method. The host turns `HEAD` into `GET` unless the route lists it.
    pub fn method(&self) -> Method {
        self.method_name().parse().expect("the host sends a valid method")
    }

    /// The whole URL, with its path normalised. It has no scheme or host if the client named none.
    pub fn uri(&self) -> Uri {
        let query = self.query();
        let url =
            [self.mount(), self.path(), if query.is_empty() { "" } else { "?" }, query].concat();
        let absolute =
            Uri::builder().scheme(self.scheme()).authority(self.authority()).path_and_query(&*url);
        absolute.build().or_else(|_| url.parse()).expect("the host sends a valid URL")
    }

    /// `http` or `https`, as the client saw it.
    pub fn scheme(&self) -> &str {
        self.wire.field(Field::Scheme)
    }

    /// The host that the client asked for, with its port if it gave one.
    pub fn authority(&self) -> &str {
        self.wire.field(Field::Authority)
    }

    /// The leading part of the path that the route matched. Empty at the root.
    pub fn mount(&self) -> &str {
        self.wire.field(Field::Mount)
    }

    /// The path after the mount, still percent-encoded: empty, or starting with `/`.
    pub fn path(&self) -> &str {
        self.wire.field(Field::Path)
    }

    /// The query without its `?`, still percent-encoded.
    pub fn query(&self) -> &str {
        self.wire.field(Field::Query)
    }

    /// All the headers. A header that was sent twice has both its values.
    pub fn headers(&self) -> &HeaderMap {
        self.headers.get_or_init(|| {
            let typed = |(name, value)| {
                Some((HeaderName::from_bytes(name).ok()?, HeaderValue::from_bytes(value).ok()?))
            };
            self.wire.headers().filter_map(typed).collect()
        })
    }

    /// The first value of a header, if it is UTF-8. The name's case does not matter.
    pub fn header(&self, name: &str) -> Option<&str> {
        self.header_values(name).next()
    }

    pub(crate) fn header_values<'a>(&'a self, name: &str) -> impl Iterator<Item = &'a str> {
        let named =
            self.wire.headers().filter(move |(sent, _)| sent.eq_ignore_ascii_case(name.as_bytes()));
        named.filter_map(|(_, value)| str::from_utf8(value).ok())
    }

    /// The value of a cookie, unescaped.
    pub fn cookie(&self, name: &str) -> Option<String> {
        // Each is decoded by itself, so that one that is not UTF-8 hides no others.
        let lines = self.wire.headers().filter(|(sent, _)| sent.eq_ignore_ascii_case(b"cookie"));
        let pairs = lines.flat_map(|(_, line)| line.split(|&byte| byte == b';'));
        let mut cookies = pairs.filter_map(|pair| {
            cookie::Cookie::parse_encoded(str::from_utf8(pair).ok()?.trim()).ok()
        });
        cookies.find(|cookie| cookie.name() == name).map(|cookie| cookie.value_trimmed().into())
    }

    /// The decoded segment that the route captured as `{name}`.
    pub fn capture(&self, name: &str) -> Option<&str> {
        lookup(self.wire.captures(), name)
    }

    /// A value that the host attached to the request, such as `request-id` or `client-ip`. A client cannot
    /// set these.
    pub fn context(&self, name: &str) -> Option<&str> {
        lookup(self.wire.context(), name)
    }

    /// The whole body.
    pub fn body(&self) -> &[u8] {
        let Some(read) = self.read else { return self.wire.body() };
        self.gathered.get_or_init(|| {
            let pieces =
                std::iter::repeat_with(|| read(u32::MAX)).take_while(|piece| !piece.is_empty());
            pieces
                .reduce(|mut all, piece| {
                    all.extend(piece);
                    all
                })
                .unwrap_or_default()
        })
    }
}

fn lookup<'a>(mut pairs: impl Iterator<Item = (&'a str, &'a str)>, name: &str) -> Option<&'a str> {
    pairs.find(|&(known, _)| known == name).map(|(_, value)| value)
}

impl From<&Request> for http::Request<Vec<u8>> {
    fn from(request: &Request) -> Self {
        let (mut head, ()) = http::Request::new(()).into_parts();
        head.method = request.method();
        head.uri = request.uri();
        head.headers = request.headers().clone();
        Self::from_parts(head, request.body().into())
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::export::wire;
    use crate::packed::pack;

    fn request(authority: &str) -> Request {
        Request::new(pack(wire::Request {
            method: "PUT".into(),
            scheme: "https".into(),
            authority: authority.into(),
            mount: "/blog".into(),
            path: "/x%20y".into(),
            query: "a=1".into(),
            headers: vec![("accept".into(), b"a".into()), ("accept".into(), b"b".into())],
            captures: Vec::new(),
            context: Vec::new(),
            body: b"body".into(),
        }))
    }

    #[test]
    fn converts_to_an_http_request_with_nothing_lost() {
        let request = http::Request::from(&request("example.com:8443"));
        assert_eq!(request.method(), Method::PUT);
        assert_eq!(request.uri(), "https://example.com:8443/blog/x%20y?a=1");
        assert_eq!(Vec::from_iter(request.headers().get_all("accept")), ["a", "b"]);
        assert_eq!(request.body(), b"body");
    }

    #[test]
    fn a_request_with_no_host_has_a_relative_uri() {
        assert_eq!(request("").uri(), "/blog/x%20y?a=1");
    }

    #[test]
    fn a_header_is_found_in_any_case() {
        assert_eq!(request("").header("Accept"), Some("a"));
    }
}

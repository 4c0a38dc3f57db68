//! The request that a handler receives.

use std::cell::OnceCell;

use http::{HeaderMap, HeaderName, HeaderValue, Method, Uri};

use crate::export::bindings::exports::wrack::http::handler as wire;

/// A request, routed by the host and with its whole body.
///
/// A handler pays only for the parts that it looks at. `into` gives an [`http::Request`].
#[derive(Clone, Debug)]
pub struct Request {
    wire: wire::Request,
    headers: OnceCell<HeaderMap>,
}

impl Request {
    pub(crate) fn new(wire: wire::Request) -> Self {
        Self { wire, headers: OnceCell::new() }
    }

    /// The method. The host turns `HEAD` into `GET` unless the route lists it.
    pub fn method(&self) -> Method {
        self.wire.method.parse().expect("the host sends a valid method")
    }

    /// The whole URL, with its path normalised. It has no scheme or host if the client named none.
    pub fn uri(&self) -> Uri {
        let wire::Request { scheme, authority, mount, path, query, .. } = &self.wire;
        let url = [mount.as_str(), path, if query.is_empty() { "" } else { "?" }, query].concat();
        let absolute =
            Uri::builder().scheme(&**scheme).authority(&**authority).path_and_query(&*url);
        absolute.build().or_else(|_| url.parse()).expect("the host sends a valid URL")
    }

    /// `http` or `https`, as the client saw it.
    pub fn scheme(&self) -> &str {
        &self.wire.scheme
    }

    /// The host that the client asked for, with its port if it gave one.
    pub fn authority(&self) -> &str {
        &self.wire.authority
    }

    /// The leading part of the path that the route matched. Empty at the root.
    pub fn mount(&self) -> &str {
        &self.wire.mount
    }

    /// The path after the mount, still percent-encoded: empty, or starting with `/`.
    pub fn path(&self) -> &str {
        &self.wire.path
    }

    /// The query without its `?`, still percent-encoded.
    pub fn query(&self) -> &str {
        &self.wire.query
    }

    /// All the headers. One that was sent twice has both its values.
    pub fn headers(&self) -> &HeaderMap {
        self.headers.get_or_init(|| {
            let typed = |(name, value): &(String, Vec<u8>)| {
                Some((HeaderName::try_from(name).ok()?, HeaderValue::from_bytes(value).ok()?))
            };
            self.wire.headers.iter().filter_map(typed).collect()
        })
    }

    /// The first value of a header, if it is UTF-8. The name's case does not matter.
    pub fn header(&self, name: &str) -> Option<&str> {
        let (_, value) =
            self.wire.headers.iter().find(|(sent, _)| sent.eq_ignore_ascii_case(name))?;
        str::from_utf8(value).ok()
    }

    /// The decoded segment that the route captured as `{name}`.
    pub fn capture(&self, name: &str) -> Option<&str> {
        lookup(&self.wire.captures, name)
    }

    /// A fact from the host, such as `request-id` or `client-ip`. A client cannot set these.
    pub fn context(&self, name: &str) -> Option<&str> {
        lookup(&self.wire.context, name)
    }

    /// The body.
    pub fn body(&self) -> &[u8] {
        &self.wire.body
    }

    /// Takes the body without copying it.
    pub fn into_body(self) -> Vec<u8> {
        self.wire.body
    }
}

fn lookup<'a>(pairs: &'a [(String, String)], name: &str) -> Option<&'a str> {
    pairs.iter().find(|(known, _)| known == name).map(|(_, value)| &**value)
}

impl From<Request> for http::Request<Vec<u8>> {
    fn from(request: Request) -> Self {
        let (mut head, ()) = http::Request::new(()).into_parts();
        head.method = request.method();
        head.uri = request.uri();
        head.headers = request.headers().clone();
        Self::from_parts(head, request.into_body())
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    fn request(authority: &str) -> Request {
        Request::new(wire::Request {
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
        })
    }

    #[test]
    fn converts_to_an_http_request_with_nothing_lost() {
        let request = http::Request::from(request("example.com:8443"));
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

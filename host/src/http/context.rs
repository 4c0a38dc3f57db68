//! What the host knows about a request that the client did not write.

use std::borrow::Cow;
use std::cell::Cell;
use std::fmt;
use std::hash::{BuildHasher, RandomState};
use std::net::{IpAddr, SocketAddr};
use std::sync::Arc;

use http::Request;

use crate::observe::trace::Parent;

/// The other end of a request's connection.
///
/// [`Server`](crate::Server) supplies it. A program that serves a host in another way adds it to
/// the request's extensions, or handlers see the `client-ip` `unknown` and the scheme `http`.
#[derive(Clone, Debug)]
pub struct Peer {
    pub(crate) ip: IpAddr,
    /// The address as text, made once for each connection.
    pub(crate) shown: Arc<str>,
    pub(crate) tls: bool,
    /// The start of the client's path, which a trusted proxy has taken off.
    pub(crate) prefix: Option<Arc<str>>,
}

impl Peer {
    /// A client at `address`, on a connection without TLS.
    pub fn new(address: SocketAddr) -> Self {
        let ip = address.ip().to_canonical();
        Self { ip, shown: ip.to_string().into(), tls: false, prefix: None }
    }

    /// Marks the connection as encrypted, so that handlers see the scheme `https`.
    #[must_use]
    pub fn tls(self) -> Self {
        Self { tls: true, ..self }
    }
}

/// Facts about a request, which a handler receives as `request.context`.
///
/// Middleware and native services find it in the request's extensions.
///
/// ```
/// # fn authenticate(request: &mut http::Request<wrack::Body>) {
/// wrack::Context::of(request).insert("plan", "free");
/// # }
/// ```
#[derive(Clone, Debug)]
pub struct Context {
    pub(crate) id: RequestId,
    pub(crate) peer: Option<Peer>,
    pub(crate) trace: Option<Parent>,
    added: Vec<(Cow<'static, str>, String)>,
}

impl Context {
    pub(crate) fn new(peer: Option<Peer>) -> Self {
        Self { id: RequestId::next(), peer, trace: None, added: Vec::new() }
    }

    /// The context of a recorded request, with all of its facts in their order.
    pub(crate) fn recorded(id: RequestId, is_https: bool, facts: &[(String, String)]) -> Self {
        let peer = Peer { tls: is_https, ..Peer::new(([0, 0, 0, 0], 0).into()) };
        let added = facts.iter().map(|(name, value)| (name.clone().into(), value.clone()));
        Self { id, peer: Some(peer), trace: None, added: added.collect() }
    }

    pub(crate) fn set_prefix(&mut self, prefix: &str) {
        if let Some(peer) = &mut self.peer {
            peer.prefix = Some(prefix.into());
        }
    }

    /// Assigns a new request id, so that the context can serve another request from the same client.
    pub(crate) fn renew(&mut self) {
        self.id = RequestId::next();
    }

    /// The context in a request's extensions. A request that has none is given one.
    pub fn of<B>(request: &mut Request<B>) -> &mut Self {
        let extensions = request.extensions_mut();
        if extensions.get::<Self>().is_none() {
            extensions.insert(Self::new(extensions.get().cloned()));
        }
        extensions.get_mut().expect("it has just been put there")
    }

    /// The id that tags this request in the log and in the host's own error responses.
    pub fn request_id(&self) -> &str {
        self.id.as_str()
    }

    /// The fact called `name`.
    pub fn get(&self, name: &str) -> Option<&str> {
        self.iter().find(|&(known, _)| known == name).map(|(_, value)| value)
    }

    /// Sets a fact, in place of any that has the same name.
    pub fn insert(&mut self, name: impl Into<Cow<'static, str>>, value: impl Into<String>) {
        let name = name.into();
        self.added.retain(|(known, _)| *known != name);
        self.added.push((name, value.into()));
    }

    /// Every fact, as a name and a value.
    pub fn iter(&self) -> impl Iterator<Item = (&str, &str)> {
        let client = self.peer.as_ref().map_or("unknown", |peer| &peer.shown);
        [("request-id", self.request_id()), ("client-ip", client)]
            .into_iter()
            .filter(|(name, _)| !self.added.iter().any(|(added, _)| added == name))
            .chain(self.added.iter().map(|(name, value)| (&**name, &**value)))
    }

    pub(crate) fn has_added_facts(&self) -> bool {
        !self.added.is_empty()
    }

    /// What the client's URLs have before the paths that the host sees. It is empty, or starts with a slash.
    pub(crate) fn prefix(&self) -> &str {
        self.peer.as_ref().and_then(|peer| peer.prefix.as_deref()).unwrap_or_default()
    }

    /// `https` if the connection is encrypted, or else `http`. The scheme in the request is ignored,
    /// since a client can write any.
    pub(crate) fn scheme(&self) -> &'static str {
        match self.peer {
            Some(Peer { tls: true, .. }) => "https",
            _ => "http",
        }
    }
}

/// Sixteen hexadecimal digits that tell one request from the others. An id is not a secret.
#[derive(Clone, Copy)]
pub(crate) struct RequestId([u8; 16]);

impl RequestId {
    fn next() -> Self {
        thread_local! {
            static LAST: Cell<u64> = Cell::new(RandomState::new().hash_one(()));
        }
        // An odd step visits every value before it repeats one.
        let id = LAST.get().wrapping_add(0x9e37_79b9_7f4a_7c15);
        LAST.set(id);
        Self(std::array::from_fn(|i| b"0123456789abcdef"[(id >> (60 - 4 * i)) as usize & 0xf]))
    }

    pub(crate) fn parse(text: &str) -> Option<Self> {
        let digits: [u8; 16] = text.as_bytes().try_into().ok()?;
        digits
            .iter()
            .all(|digit| matches!(digit, b'0'..=b'9' | b'a'..=b'f'))
            .then_some(Self(digits))
    }

    /// The id as a number. The numbers of successive requests are spread evenly over the range of
    /// `u64`.
    pub(crate) fn spread(self) -> u64 {
        u64::from_str_radix(self.as_str(), 16).unwrap_or_default()
    }

    pub(crate) fn as_str(&self) -> &str {
        str::from_utf8(&self.0).expect("hexadecimal digits are ASCII")
    }
}

impl From<RequestId> for http::HeaderValue {
    fn from(id: RequestId) -> Self {
        Self::from_bytes(&id.0).expect("hexadecimal digits are a valid header value")
    }
}

impl fmt::Display for RequestId {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.write_str(self.as_str())
    }
}

impl fmt::Debug for RequestId {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        fmt::Display::fmt(self, f)
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn an_inserted_fact_replaces_one_of_the_same_name() {
        let mut context = Context::new(Some(Peer::new(([127, 0, 0, 1], 80).into())));
        context.insert("client-ip", "first");
        context.insert("client-ip", "second");
        let facts: Vec<_> = context.iter().collect();
        assert_eq!(facts, [("request-id", context.request_id()), ("client-ip", "second")]);
    }

    #[test]
    fn an_ipv4_client_of_an_ipv6_socket_has_its_ipv4_address() {
        let peer = Peer::new("[::ffff:127.0.0.1]:80".parse().unwrap());
        assert_eq!(Context::new(Some(peer)).get("client-ip"), Some("127.0.0.1"));
    }
}

//! What a trusted proxy says about the client behind it.
//!
//! Neither tower-http nor `headers` reads `X-Forwarded-*`.

use std::net::{IpAddr, SocketAddr};
use std::sync::Arc;

use http::header::HOST;
use http::request::Parts;
use http::{HeaderName, Uri};
use ipnet::IpNet;

use crate::http::path::normalize;
use crate::{Error, List, Peer};

const MAX_PREFIX: usize = 256;

/// The addresses of the proxies whose `X-Forwarded-*` headers are believed.
#[derive(Default)]
pub(crate) struct TrustedProxies(Vec<IpNet>);

impl TrustedProxies {
    pub(crate) fn new(addresses: &List) -> Result<Self, Error> {
        let parse = |address: &String| {
            let range = address
                .trim()
                .parse()
                .or_else(|_| address.trim().parse::<IpAddr>().map(IpNet::from));
            range.map_err(|_| Error::Proxy { address: address.clone() })
        };
        addresses.0.iter().map(parse).collect::<Result<_, _>>().map(Self)
    }

    /// Returns the real client. If `peer` is a trusted proxy, that is the client it names, and the
    /// request's host becomes the one that the client asked for.
    pub(super) fn resolve(&self, peer: Option<Peer>, head: &mut Parts) -> Option<Peer> {
        let Some(proxy) = peer.as_ref().filter(|peer| self.trusts(peer.ip)) else { return peer };

        // Each proxy appends the address that it got the request from. Anything to the left of the
        // first untrusted address may be made up.
        let mut client = proxy.ip;
        for hop in from_the_right(head, "x-forwarded-for").map_while(address) {
            client = hop;
            if !self.trusts(client) {
                break;
            }
        }
        // Some proxies name a WebSocket's scheme.
        let tls = from_the_right(head, "x-forwarded-proto").next().map_or(proxy.tls, |scheme| {
            scheme.eq_ignore_ascii_case(b"https") || scheme.eq_ignore_ascii_case(b"wss")
        });
        let prefix = from_the_right(head, "x-forwarded-prefix").next().and_then(prefix);

        let host =
            from_the_right(head, "x-forwarded-host").next().and_then(|host| host.try_into().ok());
        if let Some(host) = host {
            head.headers.insert(HOST, host);
            head.uri = head.uri.path_and_query().cloned().map_or_else(Uri::default, Uri::from);
        }
        Some(Peer { tls, prefix, ..Peer::new((client, 0).into()) })
    }

    fn trusts(&self, address: IpAddr) -> bool {
        self.0.iter().any(|range| range.contains(&address))
    }
}

/// The items of a comma-separated header, the last first. They stay bytes, so that invalid text that a
/// client put on the left cannot hide what the proxy added.
fn from_the_right<'a>(head: &'a Parts, name: &'static str) -> impl Iterator<Item = &'a [u8]> {
    let lines = head.headers.get_all(HeaderName::from_static(name)).into_iter().rev();
    lines.flat_map(|line| line.as_bytes().rsplit(|&byte| byte == b',')).map(<[u8]>::trim_ascii)
}

/// Parses an address, with or without the port that some proxies add.
fn address(text: &[u8]) -> Option<IpAddr> {
    let text = str::from_utf8(text).ok()?;
    let address: IpAddr =
        text.parse().or_else(|_| text.parse().map(|socket: SocketAddr| socket.ip())).ok()?;
    Some(address.to_canonical())
}

/// Takes a path only if it is plain, since it goes into redirects, links and cookies.
fn prefix(text: &[u8]) -> Option<Arc<str>> {
    let text = str::from_utf8(text).ok()?.trim_end_matches('/');
    let is_plain =
        text.bytes().all(|byte| byte.is_ascii_alphanumeric() || b"/-._~%@:+".contains(&byte));
    let is_path = text.starts_with('/') && text.len() <= MAX_PREFIX;
    (is_plain && is_path)
        .then(|| normalize(text).ok())?
        .filter(|path| !path.ends_with('/'))
        .map(Into::into)
}

#[cfg(test)]
mod tests {
    use proptest::prelude::*;

    use super::*;

    proptest! {
        #![proptest_config(crate::seeded())]

        #[test]
        fn a_prefix_never_leads_to_another_site(text in r"(/|\\|\.\.?|a|%2f|%|;|:|\?| ){0,8}") {
            if let Some(prefix) = prefix(text.as_bytes()) {
                prop_assert!(prefix.starts_with('/') && !prefix.contains("//") && !prefix.contains(['\\', ';', '?', ' ']));
            }
        }

        #[test]
        fn nothing_that_a_client_writes_changes_its_address(forged in r"(127\.0\.0\.[12]|192\.0\.2\.9|[, :é\[]){0,8}") {
            let request = http::Request::get("/").header("x-forwarded-for", format!("{forged}, 192.0.2.1:80, 127.0.0.2").as_bytes());
            let proxies = TrustedProxies::new(&"127.0.0.0/8".into()).unwrap();
            let client = proxies.resolve(Some(Peer::new(([127, 0, 0, 1], 1).into())), &mut request.body(()).unwrap().into_parts().0);
            prop_assert_eq!(client.unwrap().ip.to_string(), "192.0.2.1");
        }
    }
}

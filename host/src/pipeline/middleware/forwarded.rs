//! What a trusted proxy says about the client behind it.

use std::net::{IpAddr, SocketAddr};

use http::header::HOST;
use http::request::Parts;
use http::{HeaderName, Uri};
use ipnet::IpNet;

use crate::{Error, List, Peer};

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
        let tls = from_the_right(head, "x-forwarded-proto")
            .next()
            .map_or(proxy.tls, |scheme| scheme.eq_ignore_ascii_case(b"https"));

        let host =
            from_the_right(head, "x-forwarded-host").next().and_then(|host| host.try_into().ok());
        if let Some(host) = host {
            head.headers.insert(HOST, host);
            head.uri = head.uri.path_and_query().cloned().map_or_else(Uri::default, Uri::from);
        }
        let client = Peer::new((client, 0).into());
        Some(if tls { client.tls() } else { client })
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

#[cfg(test)]
mod tests {
    use proptest::prelude::*;

    use super::*;

    proptest! {
        #![proptest_config(crate::seeded())]

        #[test]
        fn nothing_that_a_client_writes_changes_its_address(forged in r"(127\.0\.0\.[12]|192\.0\.2\.9|[, :é\[]){0,8}") {
            let request = http::Request::get("/").header("x-forwarded-for", format!("{forged}, 192.0.2.1:80, 127.0.0.2").as_bytes());
            let proxies = TrustedProxies::new(&"127.0.0.0/8".into()).unwrap();
            let client = proxies.resolve(Some(Peer::new(([127, 0, 0, 1], 1).into())), &mut request.body(()).unwrap().into_parts().0);
            prop_assert_eq!(client.unwrap().ip.to_string(), "192.0.2.1");
        }
    }
}

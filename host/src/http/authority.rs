//! Finds, validates and normalizes the host name and port that a client asked for.

use std::borrow::Cow;

use http::header::HOST;
use http::request::Parts;
use http::{HeaderMap, Uri};

/// The request's host and port as the client wrote them, or an empty string if it named none.
pub(crate) fn of(head: &Parts) -> &str {
    find(&head.uri, &head.headers)
}

pub(crate) fn find<'a>(uri: &'a Uri, headers: &'a HeaderMap) -> &'a str {
    match uri.authority() {
        Some(authority) => authority.as_str(),
        None => headers.get(HOST).and_then(|host| host.to_str().ok()).unwrap_or_default(),
    }
}

/// Whether an `Origin` header names the host and port that its request was sent to.
pub(crate) fn is_own_origin(origin: &[u8], uri: &Uri, headers: &HeaderMap) -> bool {
    let Some((scheme @ ("http" | "https"), theirs)) = split_origin(origin) else { return false };
    let ours = find(uri, headers);
    without_default_port(scheme, theirs).eq_ignore_ascii_case(without_default_port(scheme, ours))
}

/// Whether an `Origin` header names an origin that the manifest lists.
pub(crate) fn is_listed_origin(origin: &[u8], listed: &str) -> bool {
    let [sent, listed] =
        [origin, listed.trim().trim_end_matches('/').as_bytes()].map(<[u8]>::to_ascii_lowercase);
    let plain = |(scheme, host)| (scheme, without_default_port(scheme, host));
    sent == listed
        || split_origin(&sent)
            .map(plain)
            .is_some_and(|sent| Some(sent) == split_origin(&listed).map(plain))
}

fn split_origin(origin: &[u8]) -> Option<(&str, &str)> {
    str::from_utf8(origin).ok()?.split_once("://")
}

pub(crate) fn without_default_port<'a>(scheme: &str, authority: &'a str) -> &'a str {
    match (scheme, split(authority)) {
        ("http", (name, "80")) | ("https", (name, "443")) | (_, (name, "")) => name,
        _ => authority,
    }
}

/// Whether this is a plain name or address with an optional port: no user, path or escape.
pub(crate) fn is_valid(authority: &str) -> bool {
    let (name, port) = split(authority);
    let name_is_valid = match name.strip_prefix('[').and_then(|name| name.strip_suffix(']')) {
        Some(address) => address.parse::<std::net::Ipv6Addr>().is_ok(),
        None => name.bytes().all(|b| b.is_ascii_alphanumeric() || matches!(b, b'.' | b'-' | b'_')),
    };
    name_is_valid
        && (authority.is_empty() || !name.is_empty())
        && port.bytes().all(|byte| byte.is_ascii_digit())
}

/// The name that routes match on: in lower case, with no port and no final dot.
pub(crate) fn host_name(authority: &str) -> Cow<'_, str> {
    let name = split(authority).0.trim_end_matches('.');
    if name.bytes().any(|byte| byte.is_ascii_uppercase()) {
        name.to_ascii_lowercase().into()
    } else {
        name.into()
    }
}

fn split(authority: &str) -> (&str, &str) {
    match authority.bytes().rposition(|byte| matches!(byte, b':' | b']')) {
        Some(at) if authority.as_bytes()[at] == b':' => (&authority[..at], &authority[at + 1..]),
        _ => (authority, ""),
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_name_ignores_case_port_and_final_dot() {
        for (authority, name) in [
            ("Example.COM.:80", "example.com"),
            ("[::1]:80", "[::1]"),
            ("[::1]", "[::1]"),
            ("a:", "a"),
        ] {
            assert!(is_valid(authority), "{authority}");
            assert_eq!(host_name(authority), name);
        }
    }

    #[test]
    fn anything_but_a_host_and_port_is_invalid() {
        for authority in
            ["u@a", "a/b", "a b", "a:x", "a:1:2", "%61", "[a]", "[::1]x", "é", "a,b", ":80"]
        {
            assert!(!is_valid(authority), "{authority}");
        }
    }
}

//! Parses the entries of `allow_hosts`, and matches URLs against them.

use std::net::IpAddr;

use http::Uri;
use http::uri::Authority;

use super::public::is_public;

/// One entry of `allow_hosts`.
#[derive(Clone, Debug, PartialEq)]
pub(crate) struct Allowed {
    is_https: bool,
    host: Host,
    /// `None` allows any port.
    port: Option<u16>,
    scope: AddressScope,
}

#[derive(Clone, Debug, PartialEq)]
enum Host {
    Exactly(String),
    /// Any name that ends in this suffix, which starts with a dot.
    Below(String),
    Any,
}

/// Which addresses a request may go to.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord, Hash)]
pub(super) enum AddressScope {
    /// Only public addresses. The request matched a wildcard, so the operator has not vouched for the
    /// address that its name resolves to.
    Public,
    /// Any address, since an entry names the host exactly.
    Anywhere,
}

impl Allowed {
    pub(crate) fn parse(text: &str) -> Result<Self, String> {
        Self::read(&text.trim().to_ascii_lowercase()).ok_or_else(|| {
            format!(
                "`{:.100}` in `allow_hosts` is not a scheme, a host and perhaps a port, like \
                 https://api.example.com, https://*.example.com, https://* or http://localhost:8080",
                text.rsplit('@').next().unwrap_or_default()
            )
        })
    }

    fn read(text: &str) -> Option<Self> {
        let (scheme, rest) = text.split_once("://")?;
        let is_https = scheme_is_https(scheme)?;
        let rest = rest.strip_suffix('/').unwrap_or(rest);
        let (name, port) = match rest.rsplit_once(':').filter(|_| !rest.ends_with(']')) {
            Some((name, "*")) => (name, None),
            Some((name, port)) => (name, Some(port.parse().ok()?)),
            None => (rest, Some(usual_port(is_https))),
        };
        let host = match name.strip_prefix('*') {
            Some("") => Host::Any,
            Some(suffix) => Host::Below(format!(".{}", canonical(suffix.strip_prefix('.')?)?)),
            None => Host::Exactly(canonical(name)?),
        };
        let is_exact = matches!(host, Host::Exactly(_));
        let scope = if is_exact { AddressScope::Anywhere } else { AddressScope::Public };
        Some(Self { is_https, host, port, scope })
    }

    /// An entry of an app's handler, as far as the app's `ceiling` allows it. A name that the ceiling has
    /// only through a wildcard reaches only public addresses, since the operator has not vouched for it.
    pub(crate) fn within(self, ceiling: &[String]) -> Option<Self> {
        let entries = ceiling.iter().flat_map(|text| Self::parse(text));
        let scope = entries.filter(|entry| entry.covers(&self)).map(|entry| entry.scope).max()?;
        let is_private = match &self.host {
            Host::Exactly(name) if let Some(address) = literal_address(name) => !is_public(address),
            Host::Exactly(name) => name == "localhost",
            Host::Below(_) | Host::Any => false,
        };
        (scope == AddressScope::Anywhere || !is_private).then_some(Self { scope, ..self })
    }

    fn covers(&self, other: &Self) -> bool {
        let covers_host = match (&self.host, &other.host) {
            (Host::Any, _) => true,
            (Host::Below(suffix), Host::Exactly(name) | Host::Below(name)) => {
                name.ends_with(suffix)
            }
            (Host::Exactly(ours), Host::Exactly(theirs)) => ours == theirs,
            _ => false,
        };
        covers_host
            && self.is_https == other.is_https
            && (self.port.is_none() || self.port == other.port)
    }
}

/// The widest scope that any entry of `allowed` gives a request for `url`, or `None` if no entry
/// matches.
pub(super) fn judge(allowed: &[Allowed], url: &Uri) -> Option<AddressScope> {
    let is_https = scheme_is_https(url.scheme_str()?)?;
    let authority = url.authority().filter(|authority| !authority.as_str().contains('@'))?;
    let name = canonical(authority.host())?;
    let port = port(authority, is_https)?;
    let matching = allowed
        .iter()
        .filter(|entry| entry.is_https == is_https && entry.port.is_none_or(|only| only == port));
    let scope_of = |entry: &Allowed| match &entry.host {
        Host::Exactly(only) => (*only == name).then_some(entry.scope),
        Host::Below(suffix) => name.ends_with(suffix).then_some(AddressScope::Public),
        Host::Any => Some(AddressScope::Public),
    };
    matching.filter_map(scope_of).max()
}

/// Returns `None` for a scheme that is neither `http` nor `https`.
fn scheme_is_https(scheme: &str) -> Option<bool> {
    match scheme {
        "http" => Some(false),
        "https" => Some(true),
        _ => None,
    }
}

fn usual_port(is_https: bool) -> u16 {
    if is_https { 443 } else { 80 }
}

/// The URL's port. Returns `None` for one that is out of range, which the HTTP client would treat as
/// the scheme's default port.
fn port(authority: &Authority, is_https: bool) -> Option<u16> {
    let has_port = authority.as_str().len() != authority.host().len();
    if has_port { authority.port_u16() } else { Some(usual_port(is_https)) }
}

pub(super) fn literal_address(host: &str) -> Option<IpAddr> {
    host.trim_start_matches('[').trim_end_matches(']').parse().ok()
}

fn canonical(host: &str) -> Option<String> {
    if let Some(address) = literal_address(host) {
        return (address.is_ipv6() == host.starts_with('[')).then(|| address.to_string());
    }
    let name = host.strip_suffix('.').unwrap_or(host);
    let is_label = |label: &str| {
        !label.is_empty() && label.bytes().all(|b| b.is_ascii_alphanumeric() || b"-_".contains(&b))
    };
    name.split('.').all(is_label).then(|| name.to_ascii_lowercase())
}

#[cfg(test)]
mod tests {
    use proptest::prelude::*;

    use super::*;

    fn verdict(allowed: &[&str], url: &str) -> Option<AddressScope> {
        let allowed: Vec<_> = allowed.iter().map(|text| Allowed::parse(text).unwrap()).collect();
        judge(&allowed, &url.parse().ok()?)
    }

    #[test]
    fn scheme_host_and_port_must_all_match() {
        let api = ["HTTPS://API.example.com/"];
        for url in ["https://api.example.com/a?b", "https://Api.Example.com.:443/"] {
            assert_eq!(verdict(&api, url), Some(AddressScope::Anywhere), "{url}");
        }
        for url in [
            "http://api.example.com:443/",
            "https://api.example.com:8443/",
            "https://api.example.com:65979/",
            "https://api.example.com.example.net/",
            "https://xapi.example.com/",
            "https://api.example.com@example.net/",
            "https://me@api.example.com/",
        ] {
            assert_eq!(verdict(&api, url), None, "{url}");
        }
        assert_eq!(verdict(&["http://[0::1]:*"], "http://[::1]:81/"), Some(AddressScope::Anywhere));
    }

    #[test]
    fn a_wildcard_reaches_only_public_addresses_unless_the_host_is_named_too() {
        let below = ["https://*.example.com", "https://db.example.com"];
        assert_eq!(verdict(&below, "https://a.b.example.com/"), Some(AddressScope::Public));
        assert_eq!(verdict(&below, "https://db.example.com/"), Some(AddressScope::Anywhere));
        assert_eq!(verdict(&below, "https://example.com/"), None);
        assert_eq!(verdict(&below, "https://badexample.com/"), None);
        assert_eq!(verdict(&["https://*"], "https://localhost/"), Some(AddressScope::Public));
    }

    #[test]
    fn an_entry_that_says_more_or_less_than_an_origin_is_refused() {
        for text in [
            "",
            "*",
            "example.com",
            "ftp://a",
            "https://",
            "https://a/b",
            "https://a*",
            "https://*a",
            "https://u@a",
            "https://a:x",
            "http://::1",
        ] {
            assert!(Allowed::parse(text).is_err(), "{text}");
        }
    }

    proptest! {
        #![proptest_config(crate::seeded())]

        #[test]
        fn a_url_that_is_let_through_has_the_granted_host(text in r"(a\.test|b|[@:./\\#?%\[\]]|443){1,6}") {
            let url = format!("https://{text}");
            if verdict(&["https://a.test"], &url).is_some() {
                let url: Uri = url.parse().unwrap();
                prop_assert_eq!(url.host().unwrap().trim_end_matches('.'), "a.test");
                prop_assert_eq!(url.port_u16().unwrap_or(443), 443);
            }
        }
    }
}

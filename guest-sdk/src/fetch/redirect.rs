//! Turns a request into the one that its redirect asks for.

use http::header::{ACCEPT, CONTENT_TYPE, LOCATION, USER_AGENT};
use http::{Method, Uri};
use percent_encoding::{CONTROLS, percent_encode};

use super::{Outgoing, internal};
use crate::Response;

/// Rewrites `request` to follow the redirect in `response`. Returns false, and changes nothing, if
/// `response` is not a redirect that can be followed.
pub(super) fn follow(request: &mut Outgoing, response: &Response) -> bool {
    let status = response.status().as_u16();
    if !matches!(status, 301..=303 | 307 | 308) {
        return false;
    }
    let location = response.headers().get(LOCATION);
    let Some(url) = location.and_then(|location| resolve(request.uri(), location.as_bytes()))
    else {
        return false;
    };
    if !internal::may_redirect(request.uri(), &url) {
        return false;
    }
    let method = request.method();
    if (status == 303 && method != Method::HEAD) || (status < 303 && method == Method::POST) {
        *request.method_mut() = Method::GET;
        request.body_mut().clear();
        request.headers_mut().remove(CONTENT_TYPE);
    }
    // Only harmless headers go to another origin, since any other may hold a secret for the first one.
    if (url.scheme(), url.authority()) != (request.uri().scheme(), request.uri().authority()) {
        let all = std::mem::take(request.headers_mut());
        let harmless =
            all.iter().filter(|(name, _)| [ACCEPT, CONTENT_TYPE, USER_AGENT].contains(name));
        request.headers_mut().extend(harmless.map(|(name, value)| (name.clone(), value.clone())));
    }
    *request.uri_mut() = url;
    true
}

/// Resolves `location` against `base`, as in RFC 3986, section 5.2.
fn resolve(base: &Uri, location: &[u8]) -> Option<Uri> {
    const ESCAPED: &percent_encoding::AsciiSet = &CONTROLS.add(b' ');
    let location =
        percent_encode(location.split(|&byte| byte == b'#').next()?, ESCAPED).to_string();
    let scheme = base.scheme()?;
    let authority = base.authority()?;
    let (path, query) = location.split_at(location.find('?').unwrap_or(location.len()));
    let url = match path {
        _ if path.split('/').next()?.contains(':') => location.clone(),
        _ if path.starts_with("//") => format!("{scheme}:{location}"),
        "" if query.is_empty() => base.to_string(),
        "" => format!("{scheme}://{authority}{}{query}", base.path()),
        _ => format!("{scheme}://{authority}{}{query}", merge(base.path(), path)),
    };
    url.parse().ok().filter(|url: &Uri| matches!(url.scheme_str(), Some("http" | "https")))
}

/// Joins `path` to the folder of `base` unless it is absolute, and removes `.` and `..` segments.
fn merge(base: &str, path: &str) -> String {
    let folder =
        if path.starts_with('/') { "" } else { &base[..base.rfind('/').map_or(0, |at| at + 1)] };
    let whole = [folder, path].concat();
    let mut segments = Vec::new();
    for segment in whole.split('/').skip(1) {
        match segment {
            "." => {}
            ".." => {
                segments.pop();
            }
            _ => segments.push(segment),
        }
    }
    if whole.ends_with("/.") || whole.ends_with("/..") {
        segments.push("");
    }
    format!("/{}", segments.join("/"))
}

#[cfg(test)]
mod tests {
    use proptest::prelude::*;

    use super::*;

    fn from_base(location: &str) -> Option<String> {
        resolve(&"http://a/b/c/d?q".parse().unwrap(), location.as_bytes())
            .map(|url| url.to_string())
    }

    #[test]
    fn a_location_is_relative_to_the_request() {
        for (location, url) in [
            ("g", "http://a/b/c/g"),
            ("/g?x=/../y#z", "http://a/g?x=/../y"),
            ("//g/", "http://g/"),
            ("?y", "http://a/b/c/d?y"),
            ("..", "http://a/b/"),
            ("../../../g h", "http://a/g%20h"),
            ("https://b/é", "https://b/%C3%A9"),
        ] {
            assert_eq!(from_base(location).as_deref(), Some(url), "{location}");
        }
        assert_eq!(from_base("file:///a"), None);
    }

    proptest! {
        #![proptest_config(crate::seeded())]

        #[test]
        fn a_relative_location_stays_on_its_server(location in r"/?[a.?#@é][a./?#@é]{0,12}") {
            prop_assert!(from_base(&location).is_none_or(|url| url.starts_with("http://a/")));
        }
    }
}

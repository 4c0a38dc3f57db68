//! Normalises a request's path, so that layers, routes and handlers all see the same spelling of it.

use std::borrow::Cow;
use std::fmt::Write;

use http::Uri;

/// The name under which a Spin component's route goes with the captures of a request, and so into its recording. No
/// real capture has a dot in its name.
pub(crate) const SPIN_ROUTE_CAPTURE: &str = "spin.route";

/// Why a path has no normal form.
#[derive(Debug, PartialEq, Eq, thiserror::Error)]
pub(crate) enum BadPath {
    #[error("the path must start with `/`")]
    Relative,
    #[error("the path has a `%` without two hexadecimal digits after it")]
    BrokenEscape,
    #[error("the path has a NUL character")]
    Nul,
}

/// Decodes escapes of unreserved characters, resolves dot segments and merges repeated slashes.
///
/// Other escapes stay, in upper case, so `%2F` is never a separator.
pub(crate) fn normalize(path: &str) -> Result<Cow<'_, str>, BadPath> {
    if !path.starts_with('/') {
        return Err(BadPath::Relative);
    }
    if is_plain(path) {
        return Ok(path.into());
    }

    let mut normal = String::with_capacity(path.len());
    let mut names_folder = false;
    for segment in path.split('/') {
        let segment = normalize_escapes(segment)?;
        names_folder = matches!(&*segment, "" | "." | "..");
        if segment == ".." {
            normal.truncate(normal.rfind('/').unwrap_or(0));
        } else if !names_folder {
            normal.extend(["/", &segment]);
        }
    }
    if names_folder {
        normal.push('/');
    }
    Ok(normal.into())
}

/// The normal path and the query of a URL that a guest has given.
pub(crate) fn normal_target(url: &Uri) -> Result<Uri, String> {
    let path = normalize(url.path()).map_err(|bad| bad.to_string())?;
    let target = url.query().map_or_else(|| path.to_string(), |query| format!("{path}?{query}"));
    target.try_into().map_err(|_| "the path is too long".into())
}

/// A quick test for a path that is certainly normal already, as most are.
fn is_plain(path: &str) -> bool {
    path.as_bytes().array_windows().all(|&[before, byte]| match byte {
        b'/' | b'.' => before != b'/',
        _ => byte != b'%' && byte.is_ascii_graphic(),
    })
}

fn normalize_escapes(segment: &str) -> Result<String, BadPath> {
    let mut normal = String::with_capacity(segment.len());
    let mut bytes = segment.bytes();
    while let Some(first) = bytes.next() {
        let (byte, stays_plain) = if first == b'%' {
            let mut digit = || char::from(bytes.next()?).to_digit(16);
            let (high, low) = digit().zip(digit()).ok_or(BadPath::BrokenEscape)?;
            let byte = (high << 4 | low) as u8;
            (byte, byte.is_ascii_alphanumeric() || b"-._~".contains(&byte))
        } else {
            (first, first.is_ascii_graphic())
        };
        match byte {
            0 => return Err(BadPath::Nul),
            _ if stays_plain => normal.push(byte.into()),
            _ => _ = write!(normal, "%{byte:02X}"),
        }
    }
    Ok(normal)
}

/// Splits the first segment from a normal path: `/a/b` gives `a` and `/b`.
pub(crate) fn first_segment(path: &str) -> Option<(&str, &str)> {
    let path = path.strip_prefix('/').filter(|path| !path.is_empty())?;
    Some(path.split_at(path.bytes().position(|byte| byte == b'/').unwrap_or(path.len())))
}

#[cfg(test)]
mod tests {
    use proptest::prelude::*;

    use super::*;

    #[test]
    fn gives_each_path_one_spelling() {
        for (path, normal) in [
            ("/", "/"),
            ("//", "/"),
            ("/a//b///", "/a/b/"),
            ("/a/./b/../c", "/a/c"),
            ("/a/b/..", "/a/"),
            ("/a/.", "/a/"),
            ("/../../a", "/a"),
            ("/a/%2e%2E/b", "/b"),
            ("/%61dmin%7e", "/admin~"),
            ("/a%2fb/..%2F", "/a%2Fb/..%2F"),
            ("/%252e%252e/x", "/%252e%252e/x"),
            ("/x%20y/%5bid%5d.js", "/x%20y/%5Bid%5D.js"),
            ("/café", "/caf%C3%A9"),
            ("/.well-known/...", "/.well-known/..."),
        ] {
            assert_eq!(normalize(path).as_deref(), Ok(normal), "{path}");
        }
    }

    #[test]
    fn refuses_what_could_be_read_two_ways() {
        for path in ["/%", "/%4", "/%zz", "/%%32%65", "/%+1", "/%é", "/a%/b", "/%zz/.."] {
            assert_eq!(normalize(path), Err(BadPath::BrokenEscape), "{path}");
        }
        assert_eq!(normalize("/a%00"), Err(BadPath::Nul));
        assert_eq!(normalize("a"), Err(BadPath::Relative));
        assert_eq!(normalize(""), Err(BadPath::Relative));
    }

    proptest! {
        #![proptest_config(crate::seeded())]

        #[test]
        fn a_normal_path_is_final(path in r"/(/|\.|\.\.|%2[eEfF5]|%|[a2e]|%41|é| ){0,12}") {
            if let Ok(normal) = normalize(&path) {
                prop_assert_eq!(&normalize(&normal).unwrap(), &normal);
                prop_assert!(normal.starts_with('/') && !normal.contains("//"));
                prop_assert!(normal.split('/').all(|segment| !matches!(segment, "." | "..")));
            }
        }

        #[test]
        fn a_segment_keeps_its_meaning(text in r"[a-z]\PC{0,12}") {
            use percent_encoding::{NON_ALPHANUMERIC, percent_decode_str, utf8_percent_encode};
            let path = format!("/{}", utf8_percent_encode(&text, NON_ALPHANUMERIC));
            let normal = normalize(&path).unwrap();
            let (segment, rest) = first_segment(&normal).unwrap();
            prop_assert_eq!((&*percent_decode_str(segment).decode_utf8_lossy(), rest), (&*text, ""));
        }
    }
}

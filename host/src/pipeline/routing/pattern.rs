//! The syntax of a route's path and host.

use percent_encoding::percent_decode_str;
use regex_lite::{Regex, RegexBuilder};

use crate::http::authority;

const MAX_SEGMENTS: usize = 64;
const MAX_REGEX_BYTES: usize = 256 << 10;

#[derive(Debug)]
pub(super) enum Segment {
    /// Fixed text. It is decoded, so that it matches however the client escaped it.
    Literal(Vec<u8>),
    Capture {
        name: String,
        kind: Kind,
    },
}

/// What a capture accepts.
#[derive(Clone, Debug)]
pub(super) enum Kind {
    Int,
    Regex(Regex),
    Any,
}

impl Kind {
    fn parse(text: &str) -> Result<Self, String> {
        if text == "int" {
            return Ok(Self::Int);
        }
        // As a regex this would match only itself, which nobody who writes `{id:uuid}` means.
        if text.chars().all(char::is_alphanumeric) {
            return Err(format!("`{text}` is not a kind of capture; use `int` or a regex"));
        }
        let compile = |regex: &str| RegexBuilder::new(regex).size_limit(MAX_REGEX_BYTES).build();
        // The regex is compiled by itself first, so that a stray `)` cannot break out of the anchors.
        compile(text)
            .and_then(|_| compile(&format!("^(?:{text})$")))
            .map(Self::Regex)
            .map_err(|cause| format!("`{text}` is not a valid regex: {cause}"))
    }

    pub(super) fn accepts(&self, segment: &[u8]) -> bool {
        match self {
            Self::Int => segment.iter().all(u8::is_ascii_digit),
            Self::Regex(regex) => str::from_utf8(segment).is_ok_and(|text| regex.is_match(text)),
            Self::Any => true,
        }
    }

    /// Whether it certainly accepts all that `other` does.
    pub(super) fn includes(&self, other: &Self) -> bool {
        self == other || *self == Self::Any
    }

    /// The order in which kinds are tried, the lowest first.
    pub(super) fn rank(&self) -> u8 {
        match self {
            Self::Int => 0,
            Self::Regex(_) => 1,
            Self::Any => 2,
        }
    }
}

impl PartialEq for Kind {
    fn eq(&self, other: &Self) -> bool {
        match (self, other) {
            (Self::Regex(ours), Self::Regex(theirs)) => ours.as_str() == theirs.as_str(),
            _ => self.rank() == other.rank(),
        }
    }
}

pub(super) fn parse_path(path: &str) -> Result<Vec<Segment>, String> {
    if !path.starts_with('/') {
        return Err("a path must start with `/`".into());
    }
    let mut segments = Vec::new();
    for text in split_outside_braces(path).filter(|text| !text.is_empty()) {
        if segments.len() == MAX_SEGMENTS {
            return Err(format!("a path can have at most {MAX_SEGMENTS} segments"));
        }
        let segment = parse_segment(text)?;
        if let Some(name) = segment.capture()
            && segments.iter().any(|earlier: &Segment| earlier.capture() == Some(name))
        {
            return Err(format!("it captures `{name}` twice"));
        }
        segments.push(segment);
    }
    Ok(segments)
}

/// Splits a path at the slashes outside its captures. A regex may hold slashes and braces of its own,
/// as `{id:[^/]{8}}` does.
pub(super) fn split_outside_braces(path: &str) -> impl Iterator<Item = &str> {
    let mut depth = 0_usize;
    let mut escaped = false;
    path.split(move |c| {
        match c {
            '{' if !escaped => depth += 1,
            '}' if !escaped => depth = depth.saturating_sub(1),
            _ => {}
        }
        escaped = c == '\\' && !escaped;
        c == '/' && depth == 0
    })
}

fn parse_segment(text: &str) -> Result<Segment, String> {
    if let Some(capture) = text.strip_prefix('{').and_then(|text| text.strip_suffix('}')) {
        let (name, kind) = match capture.split_once(':') {
            Some((name, kind)) => (name, Kind::parse(kind)?),
            None => (capture, Kind::Any),
        };
        if name.is_empty() || !name.chars().all(|c| c.is_alphanumeric() || c == '_' || c == '-') {
            return Err(format!("`{text}` needs a name of letters, digits, `_` and `-`"));
        }
        return Ok(Segment::Capture { name: name.into(), kind });
    }

    let literal: Vec<u8> = percent_decode_str(text).collect();
    if text.contains(['{', '}']) {
        Err(format!("`{text}` is not a capture, which must be a whole segment such as `{{id}}`"))
    } else if let Some(name) = text.strip_prefix(':') {
        Err(format!("write a capture as `{{{name}}}`"))
    } else if text.contains('*') {
        Err("a route already covers everything below its path, so leave out the `*`".into())
    } else if text.contains(['?', '#']) {
        Err("a route matches on the path alone, with no query or fragment".into())
    } else if literal == b"." || literal == b".." {
        Err(format!("no request has a `{text}` segment, since paths are normalised first"))
    } else {
        Ok(Segment::Literal(literal))
    }
}

impl Segment {
    /// Whether this matches a request's `segment`, which must already be percent-decoded.
    pub(super) fn accepts(&self, segment: &[u8]) -> bool {
        match self {
            Self::Literal(text) => text == segment,
            Self::Capture { kind, .. } => kind.accepts(segment),
        }
    }

    pub(super) fn capture(&self) -> Option<&str> {
        match self {
            Self::Capture { name, .. } => Some(name),
            Self::Literal(_) => None,
        }
    }
}

/// Gives `example.com` for that host alone, and `.example.com` for `*.example.com`.
pub(super) fn parse_host(host: &str) -> Result<String, String> {
    let (dot, name) = host.strip_prefix("*.").map_or(("", host), |name| (".", name));
    let normal = authority::host_name(name);
    if normal.is_empty() || normal.starts_with('.') || !authority::is_valid(name) {
        return Err(format!(
            "`{host}` is not a host; write it in ASCII, as `example.com` or `*.example.com`"
        ));
    }
    Ok(format!("{dot}{normal}"))
}

#[cfg(test)]
mod tests {
    use proptest::prelude::*;

    use super::*;

    #[test]
    fn a_regex_may_hold_slashes_and_braces_and_must_match_all_of_a_segment() {
        let segments = parse_path(r"/a/{id:[^/]{2}|\}}/b").unwrap();
        let [_, Segment::Capture { kind, .. }, _] = &segments[..] else { panic!("{segments:?}") };
        assert!(kind.accepts(b"xy") && kind.accepts(b"}"));
        assert!(!kind.accepts(b"xyz") && !kind.accepts(b"x"));
    }

    #[test]
    fn a_mistake_is_named() {
        for (path, advice) in [
            ("blog", "must start with `/`"),
            ("/:id", "`{id}`"),
            ("/blog/*", "leave out the `*`"),
            ("/{id}.json", "whole segment"),
            ("/{id", "whole segment"),
            ("/{}", "needs a name"),
            ("/{id:uuid}", "use `int` or a regex"),
            ("/{id:}", "use `int` or a regex"),
            ("/{id:a)|(b}", "not a valid regex"),
            ("/{id:(a{999}){999}}", "not a valid regex"),
            ("/{id}/{id:int}", "twice"),
            ("/a?b=1", "no query"),
            ("/a/%2e%2e", "normalised"),
            (&"/a".repeat(65), "at most 64"),
        ] {
            let problem = parse_path(path).unwrap_err();
            assert!(problem.contains(advice), "{path}: {problem}");
        }
        for host in ["", "*", "*.", "a.*.com", ".a.com", "https://a.com", "bücher.de"] {
            assert!(parse_host(host).is_err(), "{host}");
        }
    }

    proptest! {
        #![proptest_config(crate::seeded())]

        #[test]
        fn a_path_parses_or_is_explained(path in r"/([/{}:\\%*().é]|int|a|2e){0,12}") {
            match parse_path(&path) {
                Ok(segments) => prop_assert!(segments.len() <= path.matches('/').count()),
                Err(problem) => prop_assert!(!problem.is_empty()),
            }
        }
    }
}

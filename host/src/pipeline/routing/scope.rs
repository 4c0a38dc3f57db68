//! The requests that a narrowed middleware applies to.
//!
//! It reads a host and a path exactly as routes do, so no spelling can match a route and miss the
//! middleware in front of it.

use std::borrow::Cow;

use http::{HeaderMap, Uri};
use percent_encoding::percent_decode_str;

use super::RouteEntry;
use super::pattern::{self, Segment};
use crate::http::authority;
use crate::http::path::{first_segment, normalize};

/// The path and the host that a middleware is narrowed to. The default covers every request.
#[derive(Default)]
pub(crate) struct Scope {
    segments: Vec<Segment>,
    /// `example.com`, or `.example.com` for a wildcard.
    host: Option<String>,
}

/// How much of a route a scope covers.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub(crate) enum Overlap {
    Nothing,
    Part,
    All,
}

impl Scope {
    pub(crate) fn new(path: Option<&str>, host: Option<&str>) -> Result<Self, String> {
        let segments = pattern::parse_path(path.unwrap_or("/"))?;
        Ok(Self { segments, host: host.map(pattern::parse_host).transpose()? })
    }

    pub(crate) fn is_everything(&self) -> bool {
        self.segments.is_empty() && self.host.is_none()
    }

    pub(crate) fn covers(&self, uri: &Uri, headers: &HeaderMap) -> bool {
        let on_host =
            |host: &String| covers_host(host, &authority::host_name(authority::find(uri, headers)));
        // The path is normalised again, since a layer further out may have rewritten it. A path that
        // has no normal form counts as covered.
        self.host.as_ref().is_none_or(on_host)
            && (self.segments.is_empty()
                || normalize(uri.path()).map_or(true, |path| self.covers_path(&path)))
    }

    fn covers_path(&self, path: &str) -> bool {
        let Some((last, leading)) = self.segments.split_last() else { return true };
        let Some(rest) = strip(leading, path) else { return false };
        match first_segment(rest) {
            // `/admin.json` is `/admin` in another format.
            Some((segment, _)) => {
                let segment = Cow::from(percent_decode_str(segment));
                let ends = (0..=segment.len())
                    .filter(|&at| segment.get(at).is_none_or(|&byte| byte == b'.'));
                // A regex costs a pass for each dot, so a segment with very many is taken as covered.
                ends.enumerate().any(|(n, end)| {
                    end > 0
                        && (last.accepts(&segment[..end]) || (n > 32 && last.capture().is_some()))
                })
            }
            // A folder's URL serves its index file.
            None => {
                matches!(last, Segment::Literal(name) if name == b"index" || name.starts_with(b"index."))
            }
        }
    }

    /// What follows the scope's own whole segments in a normal path.
    pub(crate) fn rest<'a>(&self, path: &'a str) -> Option<&'a str> {
        strip(&self.segments, path)
    }

    pub(crate) fn overlap(&self, route: &RouteEntry) -> Overlap {
        let route_host = route.host.as_deref().and_then(|host| pattern::parse_host(host).ok());
        let on_host = match (&self.host, &route_host) {
            (Some(ours), Some(theirs))
                if !covers_host(ours, theirs) && covers_host(theirs, ours) =>
            {
                Overlap::Part
            }
            (Some(ours), Some(theirs)) if !covers_host(ours, theirs) => Overlap::Nothing,
            (Some(_), None) => Overlap::Part,
            _ => Overlap::All,
        };
        let theirs = pattern::parse_path(&route.path).unwrap_or_default();
        let in_length = if theirs.len() >= self.segments.len() {
            Overlap::All
        } else if route.exact {
            Overlap::Nothing
        } else {
            Overlap::Part
        };
        let segments = self.segments.iter().zip(&theirs).enumerate().map(|(n, pair)| match pair {
            (ours, Segment::Literal(text)) => {
                let is_last = n + 1 == self.segments.len();
                let stem = text.split(|&byte| byte == b'.').next();
                if ours.accepts(text) || (is_last && stem.is_some_and(|stem| ours.accepts(stem))) {
                    Overlap::All
                } else {
                    Overlap::Nothing
                }
            }
            (Segment::Literal(text), theirs) if !theirs.accepts(text) => Overlap::Nothing,
            (Segment::Capture { kind, .. }, Segment::Capture { kind: theirs, .. })
                if kind.includes(theirs) =>
            {
                Overlap::All
            }
            _ => Overlap::Part,
        });
        segments.chain([in_length]).fold(on_host, Overlap::min)
    }
}

fn covers_host(pattern: &str, name: &str) -> bool {
    name == pattern || (pattern.starts_with('.') && name.ends_with(pattern))
}

fn strip<'a>(segments: &[Segment], path: &'a str) -> Option<&'a str> {
    segments.iter().try_fold(path, |path, wanted| {
        let (segment, rest) = first_segment(path)?;
        wanted.accepts(&Cow::from(percent_decode_str(segment))).then_some(rest)
    })
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::Route;

    #[test]
    fn a_path_covers_what_is_below_it_and_its_other_formats() {
        let covers = |scope, path: &str| {
            Scope::new(Some(scope), None).unwrap().covers(&path.parse().unwrap(), &HeaderMap::new())
        };
        for path in [
            "/admin",
            "/admin/",
            "/admin/x",
            "/admin.json",
            "/admin.tar.gz",
            "//x/../%61dmin",
            "/%",
        ] {
            assert!(covers("/admin", path), "{path}");
        }
        for path in ["/", "/administrator", "/Admin", "/x/admin", "/.admin"] {
            assert!(!covers("/admin", path), "{path}");
        }
        assert!(covers("/u/{id:int}", "/u/7.json") && !covers("/u/{id:int}", "/u/me"));
        assert!(covers("/docs/index.html", "/docs/") && !covers("/docs/index.html", "/docs/a"));
        assert!(!covers("/a/b", "/a.json/b"));
    }

    #[test]
    fn a_scope_covers_all_part_or_none_of_a_route() {
        let scope = Scope::new(Some("/a/b"), Some("*.x.com")).unwrap();
        for (route, overlap) in [
            (Route::new("/a/b/c").host("y.x.com"), Overlap::All),
            (Route::new("/a/b.json").host("*.y.x.com"), Overlap::All),
            (Route::new("/a/b"), Overlap::Part),
            (Route::new("/a").host("*.com"), Overlap::Part),
            (Route::new("/a/{any}").host("y.x.com"), Overlap::Part),
            (Route::new("/a/{id:int}"), Overlap::Nothing),
            (Route::new("/a").exact(), Overlap::Nothing),
            (Route::new("/a/b").host("x.com"), Overlap::Nothing),
        ] {
            assert_eq!(scope.overlap(&route.clone().to("h".into())), overlap, "{route:?}");
        }
    }
}

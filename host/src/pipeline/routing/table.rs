//! Routes as a tree of path segments, so that finding one does not depend on how many there are.

use std::borrow::Cow;
use std::collections::BTreeMap;
use std::iter;

use http::Method;
use percent_encoding::percent_decode_str;

use super::RouteEntry;
use super::pattern::{self, Kind, Segment};
use crate::http::authority;
use crate::http::path::{SPIN_ROUTE_CAPTURE, first_segment};

/// Routes that each lead to a `T`.
pub(crate) struct Table<T> {
    routes: Vec<Compiled<T>>,
    /// Keyed by `example.com`, or by `.example.com` for a wildcard.
    hosts: BTreeMap<String, Node>,
    any_host: Node,
}

/// A route with its parsed path and its target.
pub(super) struct Compiled<T> {
    pub(super) entry: RouteEntry,
    pub(super) target: T,
    segments: Vec<Segment>,
}

/// A node of the tree. Each edge to a child matches one segment of a path.
#[derive(Default)]
struct Node {
    literals: BTreeMap<Vec<u8>, Node>,
    /// The children for captures, in the order they are tried.
    captures: Vec<(Kind, Node)>,
    /// The routes that end here, as indices, the narrowest first.
    routes: Vec<usize>,
}

pub(super) enum Found<'a, T> {
    /// A route, and how many bytes of the path it matched.
    Route(&'a Compiled<T>, usize),
    /// There are routes for the path, but they take only these other methods.
    OtherMethods(Vec<Method>),
    Nothing,
}

impl<T> Default for Table<T> {
    fn default() -> Self {
        Self { routes: Vec::new(), hosts: BTreeMap::new(), any_host: Node::default() }
    }
}

impl<T> Table<T> {
    pub(crate) fn entries(&self) -> Vec<RouteEntry> {
        self.routes.iter().map(|route| route.entry.clone()).collect()
    }

    /// Adds a route, or says why it is malformed or which route it ties with.
    pub(crate) fn insert(&mut self, entry: RouteEntry, target: T) -> Result<(), String> {
        if entry.methods.as_ref().is_some_and(Vec::is_empty) {
            return Err("`methods` is empty; leave it out to take every method".into());
        }
        let segments = pattern::parse_path(&entry.path)?;
        let root = match &entry.host {
            Some(host) => self.hosts.entry(pattern::parse_host(host)?).or_default(),
            None => &mut self.any_host,
        };
        let node = segments.iter().fold(root, Node::child);

        let mut neighbours = node.routes.iter().map(|&index| &self.routes[index].entry);
        if let Some(rival) = neighbours.find(|other| ties(&entry, other)) {
            return Err(format!(
                "it ties with the route `{}` to `{}`; give them different paths, hosts or methods, \
                 or list both handlers in one route",
                rival.path,
                rival.handlers.join("`, `"),
            ));
        }
        node.routes.push(self.routes.len());
        self.routes.push(Compiled { entry, target, segments });
        node.routes.sort_by_key(|&index| {
            let entry = &self.routes[index].entry;
            (!entry.exact, entry.methods.is_none(), !entry.lists(&Method::HEAD))
        });
        Ok(())
    }

    /// Finds the route for a request. `path` must be normalised.
    pub(super) fn find(&self, authority: &str, path: &str, method: &Method) -> Found<'_, T> {
        let mut search = Search { table: self, path, method, depth: 0, found: Found::Nothing };
        if !self.hosts.is_empty() {
            let name = authority::host_name(authority);
            let wildcards = name.match_indices('.').map(|(at, _)| &name[at..]);
            for root in iter::once(&*name).chain(wildcards).filter_map(|key| self.hosts.get(key)) {
                search.visit(root, path, 0);
                if !matches!(search.found, Found::Nothing) {
                    return search.found;
                }
            }
        }
        search.visit(&self.any_host, path, 0);
        search.found
    }
}

impl Node {
    fn child(&mut self, segment: &Segment) -> &mut Self {
        match segment {
            Segment::Literal(text) => self.literals.entry(text.clone()).or_default(),
            Segment::Capture { kind, .. } => {
                let known = self.captures.iter().position(|(known, _)| known == kind);
                let index = known.unwrap_or_else(|| {
                    let index = self.captures.partition_point(|(k, _)| k.rank() <= kind.rank());
                    self.captures.insert(index, (kind.clone(), Self::default()));
                    index
                });
                &mut self.captures[index].1
            }
        }
    }
}

/// Whether two routes that end at the same node have an equal claim on some request.
fn ties(a: &RouteEntry, b: &RouteEntry) -> bool {
    only_rest(a) == only_rest(b)
        && match &a.methods {
            Some(methods) => methods.iter().any(|method| b.lists(method)),
            None => b.methods.is_none(),
        }
}

/// For an exact route, the only text that may follow its segments: a slash or nothing. Other routes
/// give `None`.
fn only_rest(entry: &RouteEntry) -> Option<&'static str> {
    entry.exact.then(|| if entry.path.ends_with('/') { "/" } else { "" })
}

/// A walk of every branch that fits the path, the most specific first.
///
/// The longest routes own the path: if none of them takes the method, the answer is 405, and the
/// request never leaks to a shorter mount.
struct Search<'a, 'r, T> {
    table: &'a Table<T>,
    path: &'r str,
    method: &'r Method,
    /// How many segments the routes behind `found` have.
    depth: usize,
    found: Found<'a, T>,
}

impl<'a, T> Search<'a, '_, T> {
    fn visit(&mut self, node: &Node, rest: &str, depth: usize) {
        for &index in &node.routes {
            let route = &self.table.routes[index];
            if only_rest(&route.entry).is_none_or(|only| only == rest) {
                self.consider(route, self.path.len() - rest.len(), depth);
            }
        }
        let Some((segment, rest)) = first_segment(rest) else { return };
        let segment = Cow::from(percent_decode_str(segment));
        let captures = node.captures.iter().filter(|(kind, _)| kind.accepts(&segment));
        for child in node.literals.get(&*segment).into_iter().chain(captures.map(|(_, node)| node))
        {
            self.visit(child, rest, depth + 1);
        }
    }

    fn consider(&mut self, route: &'a Compiled<T>, matched: usize, depth: usize) {
        if depth > self.depth {
            self.depth = depth;
            self.found = Found::Nothing;
        }
        if depth < self.depth {
            return;
        }
        let methods = route.entry.methods.as_deref().unwrap_or_default();
        match &mut self.found {
            Found::Route(..) => {}
            found if route.entry.allows(self.method) => *found = Found::Route(route, matched),
            Found::OtherMethods(others) => others.extend_from_slice(methods),
            found @ Found::Nothing => *found = Found::OtherMethods(methods.to_vec()),
        }
    }
}

impl<T> Compiled<T> {
    /// The decoded captures in a path that this route matched, unless one is not UTF-8.
    pub(super) fn captures(&self, path: &str) -> Option<Vec<(String, String)>> {
        let mut captures = Vec::new();
        for (segment, text) in self.segments.iter().zip(path.split('/').skip(1)) {
            if let Some(name) = segment.capture() {
                captures.push((name.into(), percent_decode_str(text).decode_utf8().ok()?.into()));
            }
        }
        captures.extend(self.entry.spin.clone().map(|route| (SPIN_ROUTE_CAPTURE.into(), route)));
        Some(captures)
    }
}

#[cfg(test)]
mod tests {
    use proptest::prelude::*;

    use super::*;
    use crate::Route;

    fn table(routes: impl IntoIterator<Item = Route>) -> Result<Table<usize>, String> {
        let mut table = Table::default();
        for (index, route) in routes.into_iter().enumerate() {
            table.insert(route.to("h".into()), index)?;
        }
        Ok(table)
    }

    fn winner(table: &Table<usize>, authority: &str, path: &str) -> Option<usize> {
        match table.find(authority, path, &Method::GET) {
            Found::Route(route, _) => Some(route.target),
            _ => None,
        }
    }

    #[test]
    fn length_comes_before_kind_and_kinds_count_from_the_left() {
        let paths = ["/{a}", "/{a:[0-9a-f]+}", "/{a:int}", "/7", "/{a}/x/y", "/7/{b}", "/{a}/x"];
        let table = table(paths.map(Route::new)).unwrap();
        for (path, index) in
            [("/z", 0), ("/f", 1), ("/8", 2), ("/7", 3), ("/7/x/y", 4), ("/7/x", 5), ("/8/x", 6)]
        {
            assert_eq!(winner(&table, "", path), Some(index), "{path}");
        }
        assert_eq!(winner(&table, "", "/"), None);
    }

    #[test]
    fn the_narrowest_host_with_a_route_for_the_path_wins() {
        let table = table([
            Route::new("/long/path"),
            Route::new("/long").host("*.a.com"),
            Route::new("/long").host("*.b.a.com"),
            Route::new("/long").host("C.b.a.com:80"),
            Route::new("/other").host("d.a.com"),
        ])
        .unwrap();
        for (host, index) in [
            ("a.com", 0),
            ("xa.com", 0),
            ("b.a.com", 1),
            ("x.y.b.a.com", 2),
            ("c.B.a.com.:1", 3),
            ("d.a.com", 1),
        ] {
            assert_eq!(winner(&table, host, "/long/path"), Some(index), "{host}");
        }
    }

    #[test]
    fn a_literal_matches_however_it_is_escaped() {
        let table = table(["/café/@me", "/a%2Fb"].map(Route::new)).unwrap();
        assert_eq!(winner(&table, "", "/caf%C3%A9/%40me"), Some(0));
        assert_eq!(winner(&table, "", "/a%2Fb"), Some(1));
        assert_eq!(winner(&table, "", "/a/b"), None);
    }

    #[test]
    fn routes_tie_only_when_nothing_ranks_them() {
        let at = Route::new;
        let get = || at("/a").methods([Method::GET]);
        for (a, b, tie) in [
            (at("/a"), at("/a/"), true),
            (at("/{x}"), at("/{y}"), true),
            (at("/{x:a+}"), at("/{y:a+}"), true),
            (at("/a").host("A.com"), at("/a").host("a.com:1"), true),
            (get(), at("/a").methods([Method::PUT, Method::GET]), true),
            (get(), at("/a").methods([Method::PUT]), false),
            (get(), at("/a"), false),
            (at("/a").exact(), at("/a"), false),
            (at("/a").exact(), at("/a/").exact(), false),
            (at("/{x:a+}"), at("/{y:b+}"), false),
        ] {
            assert_eq!(table([a.clone(), b.clone()]).is_err(), tie, "{a:?} {b:?}");
            assert_eq!(table([b, a]).is_err(), tie);
        }
    }

    proptest! {
        #![proptest_config(crate::seeded())]

        #[test]
        fn the_tree_agrees_with_ranking_every_route(
            routes in prop::collection::hash_set(prop::collection::vec(0..4_usize, 0..4), 1..8),
            request in prop::collection::vec(prop::sample::select(&["a", "1", "2", "z"]), 0..5),
        ) {
            let routes = Vec::from_iter(routes);
            let spell = |(at, &kind): (usize, &usize)| {
                ["/a".into(), "/1".into(), format!("/{{c{at}:int}}"), format!("/{{c{at}}}")][kind].clone()
            };
            let paths = routes.iter().map(|kinds| kinds.iter().enumerate().map(spell).collect::<String>());
            let table = table(paths.map(|path| Route::new(path + "/"))).unwrap();

            let fits = |(&kind, &text): (&usize, &&str)| {
                [text == "a", text == "1", text == "1" || text == "2", true][kind]
            };
            let expected = (0..routes.len())
                .filter(|&i| routes[i].len() <= request.len() && routes[i].iter().zip(&request).all(fits))
                .min_by_key(|&i| (std::cmp::Reverse(routes[i].len()), &routes[i]));
            prop_assert_eq!(winner(&table, "", &format!("/{}", request.join("/"))), expected);
        }
    }
}

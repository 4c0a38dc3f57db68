//! How a program describes a route.

use http::Method;

use super::pattern::split_outside_braces;
use crate::List;

/// The requests that a route takes. A bare path converts into one.
///
/// A route is a mount: `/blog` takes `/blog`, `/blog/` and `/blog/1`, but not `/blogs` or `/Blog`.
/// A segment can be a capture: `{name}` for any text, `{name:int}` for digits, or `{name:REGEX}`.
///
/// ```
/// use http::Method;
/// use wrack::Route;
///
/// let one_book = Route::new("/books/{id:int}").host("*.example.com").methods([Method::GET]).exact();
/// ```
///
/// A route with a host beats one without. Then the longest path wins, and then, from the left, a
/// literal beats `int`, which beats a regex, which beats any text.
#[derive(Clone, Debug)]
#[must_use]
pub struct Route {
    path: String,
    host: Option<String>,
    methods: Option<Vec<Method>>,
    exact: bool,
    is_for_spin: bool,
}

impl Route {
    /// Takes `path` and everything below it, on any host and with any method.
    pub fn new(path: impl Into<String>) -> Self {
        Self { path: path.into(), host: None, methods: None, exact: false, is_for_spin: false }
    }

    /// Takes only `example.com`, or any name below it if written `*.example.com`.
    pub fn host(self, host: impl Into<String>) -> Self {
        Self { host: Some(host.into()), ..self }
    }

    /// Takes only these methods, and answers others with 405. `GET` brings `HEAD` with it, and
    /// the host answers `OPTIONS` unless it is listed.
    pub fn methods(self, methods: impl IntoIterator<Item = Method>) -> Self {
        Self { methods: Some(methods.into_iter().collect()), ..self }
    }

    /// Takes the path itself and nothing below it.
    pub fn exact(self) -> Self {
        Self { exact: true, ..self }
    }

    /// Gives a `wasi:http` component its requests as Spin does: with the whole path, and with headers such as
    /// `spin-path-info`.
    pub fn spin(self) -> Self {
        Self { is_for_spin: true, ..self }
    }

    pub(crate) fn to(self, handlers: List) -> RouteEntry {
        let spin = self.is_for_spin.then(|| self.as_spin_writes_it());
        let Self { path, host, methods, exact, .. } = self;
        RouteEntry {
            path,
            host,
            methods,
            exact,
            spin,
            handlers: handlers.0,
            middleware: Vec::new(),
        }
    }

    fn as_spin_writes_it(&self) -> String {
        let segments = split_outside_braces(&self.path).filter(|text| !text.is_empty());
        let segments = segments.map(|text| match text.strip_prefix('{') {
            Some(capture) => format!("/:{}", capture.split([':', '}']).next().unwrap_or_default()),
            None => format!("/{text}"),
        });
        match segments.collect::<String>() {
            path if !self.exact => path + "/...",
            path if path.is_empty() => "/".into(),
            path => path,
        }
    }
}

impl From<&str> for Route {
    fn from(path: &str) -> Self {
        Self::new(path)
    }
}

impl From<String> for Route {
    fn from(path: String) -> Self {
        Self::new(path)
    }
}

/// One line in a listing of routes.
#[derive(Clone, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub struct RouteEntry {
    /// The path, as written.
    pub path: String,
    /// The host, as written, if the route has one.
    pub host: Option<String>,
    /// The methods, if the route does not take them all.
    pub methods: Option<Vec<Method>>,
    /// Whether paths below this one are left out.
    pub exact: bool,
    /// The handlers or native services, in the order they are tried.
    pub handlers: Vec<String>,
    /// The middleware around it, the outermost first. One that covers only a part of the route has
    /// its own host and path after its name.
    pub middleware: Vec<String>,
    /// For a Spin component, the route as Spin writes it, without the mount of its app.
    pub(crate) spin: Option<String>,
}

impl RouteEntry {
    pub(super) fn lists(&self, method: &Method) -> bool {
        self.methods.as_ref().is_some_and(|methods| methods.contains(method))
    }

    pub(super) fn allows(&self, method: &Method) -> bool {
        self.methods.is_none()
            || self.lists(method)
            || (method == Method::HEAD && self.lists(&Method::GET))
    }
}

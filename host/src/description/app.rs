//! Where a host serves an app, and the most that the app may have.

use std::collections::{BTreeMap, BTreeSet};
use std::fmt;
use std::path::PathBuf;

use crate::guest::capabilities::Allowed;
use crate::{Route, RouteEntry};

/// A place on a host for an app, whose versions are [bundles](crate::Bundle).
///
/// Whoever deploys the app decides its handlers, routes and grants, within these ceilings.
///
/// ```
/// use wrack::{App, Host};
///
/// let blog = App::new().host("blog.example.com").allow_host("https://*").memory(1 << 30);
/// let builder = Host::builder().app("blog", blog);
/// ```
#[derive(Clone, Default, PartialEq, Eq)]
#[must_use]
pub struct App {
    pub(crate) host: Option<String>,
    path: String,
    pub(crate) variables: BTreeMap<String, String>,
    pub(crate) allow_hosts: Vec<String>,
    pub(crate) functions: BTreeSet<String>,
    pub(crate) data: Option<PathBuf>,
    pub(crate) memory: Option<usize>,
    pub(crate) storage: Option<usize>,
    pub(crate) token: Option<String>,
}

impl App {
    /// An app at the root, with no variables, that can reach nothing outside itself.
    pub fn new() -> Self {
        Self::default()
    }

    /// Serves it only for `example.com`, or for any name below that if written `*.example.com`.
    pub fn host(self, host: impl Into<String>) -> Self {
        Self { host: Some(host.into()), ..self }
    }

    /// Serves it below a path, which comes before the paths of all its routes and middleware.
    pub fn path(self, path: impl Into<String>) -> Self {
        Self { path: path.into(), ..self }
    }

    /// Gives a value to `${NAME}` in its manifest. It sees no other variables.
    pub fn variable(mut self, name: impl Into<String>, value: impl Into<String>) -> Self {
        self.variables.insert(name.into(), value.into());
        self
    }

    /// Lets its handlers be [granted](crate::Handler::allow_host) this origin, or any that it covers.
    pub fn allow_host(mut self, origin: impl Into<String>) -> Self {
        self.allow_hosts.push(origin.into());
        self
    }

    /// Lets its handlers be granted one of the host's [functions](crate::HostBuilder::function).
    pub fn function(mut self, name: impl Into<String>) -> Self {
        self.functions.insert(name.into());
        self
    }

    /// Keeps its SQLite files and writable folders in this folder, which outlives its versions.
    ///
    /// The default is in the state folder. A host without one uses a temporary folder.
    pub fn data(self, folder: impl Into<PathBuf>) -> Self {
        Self { data: Some(folder.into()), ..self }
    }

    /// Limits the memory of all its instances and buffered bodies. A request that needs more gets 503.
    pub fn memory(self, bytes: usize) -> Self {
        Self { memory: Some(bytes), ..self }
    }

    /// Limits its key-value stores, sessions, SQLite files and writable folders together.
    pub fn storage(self, bytes: usize) -> Self {
        Self { storage: Some(bytes), ..self }
    }

    /// Sets a token with which the [admin API](crate::Admin) manages this app, and shows no other.
    pub fn token(self, token: impl Into<String>) -> Self {
        Self { token: Some(token.into()), ..self }
    }

    /// Its path with no slash at the end, and so empty at the root.
    pub(crate) fn mount(&self) -> &str {
        self.path.trim_end_matches('/')
    }

    pub(crate) fn route(&self, name: &str) -> RouteEntry {
        let route = Route::new(if self.mount().is_empty() { "/" } else { self.mount() });
        self.host.iter().fold(route, Route::host).to(name.into())
    }

    pub(crate) fn check(&self) -> Result<(), String> {
        let is_plain = |name: &str| {
            !matches!(name, "" | "." | "..")
                && name.bytes().all(|byte| byte.is_ascii_alphanumeric() || b"-._~".contains(&byte))
        };
        let names = self.mount().strip_prefix('/').map(|rest| rest.split('/'));
        if !self.mount().is_empty() && !names.is_some_and(|mut names| names.all(is_plain)) {
            return Err(
                "`path` is like /blog, with only letters, digits, `-`, `.`, `_` and `~`".into()
            );
        }
        if self.token.as_ref().is_some_and(|token| token.trim().is_empty()) {
            return Err("`token` is empty; leave it out to have none".into());
        }
        if self.memory == Some(0) {
            return Err("`memory` must be more than zero".into());
        }
        self.allow_hosts.iter().try_for_each(|origin| Allowed::parse(origin).map(drop))
    }
}

impl fmt::Debug for App {
    /// Leaves out the token and the values of variables.
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("App")
            .field("host", &self.host)
            .field("path", &self.path)
            .field("variables", &self.variables.keys())
            .field("allow_hosts", &self.allow_hosts)
            .finish_non_exhaustive()
    }
}

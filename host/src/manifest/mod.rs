//! Turns `wrack.toml` into calls on the public builders, and packs what it describes into a bundle.

/// For each key that is present, calls the builder method of the same name.
macro_rules! forward {
    ($table:expr => $builder:ident: $($key:ident),+) => {$(
        if let Some(value) = &$table.$key {
            $builder = $builder.$key(value.0.clone());
        }
    )+};
}

mod app;
mod document;
mod dotenv;
mod handler;
#[cfg(feature = "languages")]
mod implied;
mod jobs;
mod middleware;
mod pack;
mod part;
mod process;
mod schema;
mod spanned;
#[cfg(feature = "languages")]
mod spin;
mod tables;
mod variables;
mod wording;
mod written;

use std::collections::BTreeMap;
use std::fmt;
use std::path::{Path, PathBuf};

use serde::de::{DeserializeOwned, IgnoredAny};

use self::document::Document;
use self::middleware::KnownMiddleware;
pub(crate) use self::part::Part;
use self::spanned::Spanned;
use self::tables::Root;
pub(crate) use self::written::WrittenTables;
use crate::pipeline::middleware::Middleware;
use crate::{AdminBuilder, Database, Error, HostBuilder, LogSettings, Next, ServerBuilder};

/// A parsed `wrack.toml`.
///
/// ```no_run
/// # async fn run() -> Result<(), wrack::Error> {
/// let manifest = wrack::Manifest::load("wrack.toml")?;
/// let host = manifest.apply(wrack::Host::builder())?.build().await?;
/// let server = manifest.server().bind(&manifest.listen()).await?;
/// # Ok(()) }
/// ```
pub struct Manifest {
    document: Document,
    root: Root,
    known_middleware: KnownMiddleware,
}

impl Manifest {
    /// The address that a manifest without `listen` asks for.
    pub const DEFAULT_LISTEN: &str = "127.0.0.1:9292";

    /// Reads a manifest, and expands its `${VAR}`s from the environment and the `.env` beside it.
    ///
    /// With the feature `languages`, `path` may also be a `spin.toml`, or name an app to serve at `/` with no grants: a
    /// `config.ru`, a JavaScript or TypeScript module, or Python's `module:app`.
    pub fn load(path: impl AsRef<Path>) -> Result<Self, Error> {
        Self::parse(Document::read(path.as_ref())?)
    }

    /// Whether [`load`](Self::load) would take `path` for an app in Ruby, Python or JavaScript.
    #[cfg(feature = "languages")]
    pub fn is_implied_by(path: impl AsRef<Path>) -> bool {
        implied::manifest_for(path.as_ref()).is_some()
    }

    /// The file in a folder that [`load`](Self::load) should be given: its `wrack.toml`, or failing that, its `spin.toml`
    /// or its `config.ru`.
    pub fn find_in(folder: impl AsRef<Path>) -> Option<PathBuf> {
        let names = ["wrack.toml", "spin.toml", "config.ru"];
        let known = if cfg!(feature = "languages") { &names } else { &names[..1] };
        known
            .iter()
            .map(|name| folder.as_ref().join(name))
            .find(|path| path.symlink_metadata().is_ok())
    }

    /// Reads the manifest of a bundle that is unpacked in `folder`, for the app `app`. It sees only
    /// `variables`, and its paths stay as they are written.
    pub(crate) fn of_bundle(
        folder: &Path,
        app: &str,
        variables: &BTreeMap<String, String>,
    ) -> Result<Self, Error> {
        Self::parse(Document::of_bundle(folder, app, variables)?)
    }

    /// Reads all of a manifest if its variables are set, and otherwise only one part. That part's middleware does
    /// nothing, so it must never be served.
    pub(crate) fn load_at_least(part: Part, path: &Path) -> Result<Self, Error> {
        let mut document = Document::read(path)?;
        if !document.lacks_variable() {
            return Self::parse(document);
        }
        document.part = Some(part);
        let mut manifest = Self::parse(document)?;
        for name in manifest.known_middleware.names() {
            manifest = manifest.register(name.clone(), move |_: IgnoredAny| {
                Middleware::from_fn(&name, async |request, next: Next| next.run(request).await)
            });
        }
        Ok(manifest)
    }

    fn parse(document: Document) -> Result<Self, Error> {
        let root: Root = document.parse()?;
        for table in root.handlers.values() {
            table
                .get_ref()
                .check()
                .map_err(|problem| document.error_at(table.span().start, problem))?;
        }
        let missing_feature = match (&root.tls, &root.telemetry) {
            (Some(table), _) if !cfg!(feature = "tls") => Some((table.span(), "tls")),
            (_, Some(table)) if !cfg!(feature = "telemetry") => Some((table.span(), "telemetry")),
            _ => None,
        };
        if let Some((span, feature)) = missing_feature {
            return Err(document.error_at(
                span.start,
                format_args!("Wrack was built without its `{feature}` feature"),
            ));
        }
        if let Some(address) = &root.admin.listen
            && let Err(problem) = root.admin.check(root.certificates())
        {
            return Err(document.error_at(address.span().start, problem));
        }
        Ok(Self { document, root, known_middleware: KnownMiddleware::builtin() })
    }

    /// A JSON Schema of the manifest, for editors. It knows only the built-in middleware.
    pub fn json_schema() -> String {
        format!("{:#}\n", schema::of_manifest().as_value())
    }

    /// Lets the manifest say `use = "NAME"`. `make` gets the entry's other keys, except `path` and
    /// `host`, which limit the requests that the middleware applies to.
    ///
    /// ```no_run
    /// # use wrack::middleware::Middleware;
    /// # use wrack::{Context, Manifest, Next};
    /// #[derive(Clone, serde::Deserialize)]
    /// struct Plan {
    ///     name: String,
    /// }
    ///
    /// # fn main() -> Result<(), wrack::Error> {
    /// let manifest = Manifest::load("wrack.toml")?.register("plan", |plan: Plan| {
    ///     Middleware::from_fn("plan", move |mut request, next: Next| {
    ///         Context::of(&mut request).insert("plan", plan.name.clone());
    ///         async move { next.run(request).await }
    ///     })
    /// });
    /// # Ok(()) }
    /// ```
    #[must_use]
    pub fn register<T: DeserializeOwned>(
        mut self,
        name: impl Into<String>,
        make: impl Fn(T) -> Middleware + Send + Sync + 'static,
    ) -> Self {
        self.known_middleware.add(name.into(), make);
        self
    }

    /// How the manifest wants the log kept. Setting that up is the program's job.
    pub fn log(&self) -> LogSettings {
        self.root.log.settings(self.document.folder())
    }

    /// The address to listen on, as [`ServerBuilder::bind`] takes it.
    pub fn listen(&self) -> String {
        let address = self.root.listen.as_ref().map_or(Self::DEFAULT_LISTEN, |address| &address.0);
        let unix = |path| format!("unix:{}", self.document.folder().join(path).display());
        address.strip_prefix("unix:").map_or_else(|| address.into(), unix)
    }

    /// A server with the manifest's timeouts, limits and certificates.
    pub fn server(&self) -> ServerBuilder {
        let server = self.root.server.apply(ServerBuilder::new());
        #[cfg(feature = "tls")]
        let server = self.root.certificates().iter().fold(server, |server, tls| {
            let folder = self.document.folder();
            server.add_certificate(folder.join(&tls.certificate), folder.join(&tls.key))
        });
        server
    }

    /// The admin API, with the manifest's address, tokens, certificates and limit.
    pub fn admin(&self) -> AdminBuilder {
        self.root.admin.apply(AdminBuilder::new(), self.root.certificates(), self.document.folder())
    }

    /// The databases, each with its name.
    pub fn databases(&self) -> impl Iterator<Item = (&str, Database)> {
        self.root.databases(self.document.folder())
    }

    /// Adds all that the manifest describes to `builder`, unchecked.
    pub(crate) fn describe(&self, builder: HostBuilder) -> Result<HostBuilder, Error> {
        let middleware = self.known_middleware.read(&self.document)?;
        let builder = self.root.apply(builder, self.document.folder());
        Ok(middleware.into_iter().fold(builder, HostBuilder::middleware))
    }

    /// Points an error at the line that caused it, if one of the manifest's did.
    pub(crate) fn locate(
        &self,
        error: Error,
        (earlier_routes, earlier_middleware): (usize, usize),
    ) -> Error {
        let Root { handlers, routes, middleware, handlers_dir, trusted_proxies, .. } = &self.root;
        let span = match &error {
            Error::Handler { name, .. } => handlers.get(name).map(Spanned::span),
            Error::App { name, .. } => self.root.apps.get(name).map(Spanned::span),
            Error::Route { index, .. } => {
                index.checked_sub(earlier_routes).map(|ours| routes[ours].span())
            }
            Error::Middleware { index, .. } => {
                index.checked_sub(earlier_middleware).map(|ours| middleware[ours].span())
            }
            Error::Database { database, .. } => {
                self.root.databases.get(database).map(Spanned::span)
            }
            Error::Schedule { name, .. } => self.root.schedules.get(name).map(Spanned::span),
            Error::Telemetry { .. } => self.root.telemetry.as_ref().map(Spanned::span),
            Error::State { .. } => self.root.state.as_ref().map(Spanned::span),
            Error::Proxy { .. } => trusted_proxies.as_ref().map(Spanned::span),
            _ => handlers_dir.as_ref().map(Spanned::span),
        };
        match span {
            Some(span) => self.document.error_at(span.start, error),
            None => error,
        }
    }
}

impl fmt::Debug for Manifest {
    /// Leaves out the content, in which secrets have been expanded.
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("Manifest").field("path", &self.document.path).finish_non_exhaustive()
    }
}

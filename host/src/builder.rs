//! Describing a host, and starting it.

use std::collections::BTreeMap;
use std::fmt;
use std::path::PathBuf;
use std::sync::Arc;

use bytes::Bytes;
use http::{Request, Response};
use http_body::Body as HttpBody;
use tower::Service;

use crate::deployment::{Slot, Source, Upload, check_name};
use crate::host::Shared;
use crate::middleware::{HeadLimits, Middleware, Stack, TrustedProxies};
use crate::registry::{Names, Plan, Registry};
use crate::routing::Target;
use crate::sandbox::EngineLimits;
use crate::watch::{self, Folder};
use crate::{Body, BoxError, Error, Handler, Host, List, Next, Route, RouteEntry, build_crate};

/// Describes a [`Host`]. Mistakes in the description are reported by [`build`](Self::build).
#[derive(Default)]
#[must_use]
pub struct Builder {
    handlers: Vec<(String, Handler)>,
    services: Vec<(String, Next)>,
    routes: Vec<RouteEntry>,
    middleware: Vec<Middleware>,
    trusted_proxies: List,
    handlers_dir: Option<PathBuf>,
    watch: bool,
    skip_crates: bool,
    state: Option<PathBuf>,
    keep_versions: Option<usize>,
    head_limits: HeadLimits,
    engine_limits: EngineLimits,
}

impl Builder {
    /// Adds a handler, under a name that routes and deploys use.
    pub fn handler(mut self, name: impl Into<String>, handler: Handler) -> Self {
        self.handlers.push((name.into(), handler));
        self
    }

    /// Adds a native service, which routes can name as they name a handler.
    ///
    /// It sees the whole normalised URL, with [`Matched`](crate::Matched) and
    /// [`Context`](crate::Context) in the request's extensions. If it fails or panics, the client
    /// gets 500.
    pub fn service<S, B>(mut self, name: impl Into<String>, service: S) -> Self
    where
        S: Service<Request<Body>, Response = Response<B>> + Clone + Send + Sync + 'static,
        S::Error: Into<BoxError>,
        S::Future: Send,
        B: HttpBody<Data = Bytes, Error: Into<BoxError>> + Send + 'static,
    {
        self.services.push((name.into(), Next::from_service(service)));
        self
    }

    /// Sends the requests that `route` takes to a handler or service, or to several in turn.
    ///
    /// ```
    /// # use wrack::{Host, Route};
    /// let builder = Host::builder()
    ///     .route("/blog", "blog")
    ///     .route(Route::new("/").host("shop.example.com"), ["new-shop", "old-shop"]);
    /// ```
    pub fn route(mut self, route: impl Into<Route>, to: impl Into<List>) -> Self {
        self.routes.push(route.into().to(to.into()));
        self
    }

    /// Adds [middleware](crate::middleware) around the routes. The first added is the outermost.
    ///
    /// It sees the normalised path, and a [`Context`](crate::Context) in the extensions.
    pub fn middleware(mut self, middleware: impl Into<Middleware>) -> Self {
        self.middleware.push(middleware.into());
        self
    }

    /// Believes the `X-Forwarded-For`, `-Proto` and `-Host` headers of clients at these addresses,
    /// each written as `10.0.0.1` or `10.0.0.0/8`. By default nobody's count.
    pub fn trusted_proxies(mut self, addresses: impl Into<List>) -> Self {
        self.trusted_proxies = addresses.into();
        self
    }

    /// Adds any tower layer as [middleware](Self::middleware).
    pub fn layer<L, S, B>(self, layer: L) -> Self
    where
        L: tower::Layer<Next, Service = S> + Send + Sync + 'static,
        S: Service<Request<Body>, Response = Response<B>> + Clone + Send + Sync + 'static,
        S::Error: Into<BoxError>,
        S::Future: Send,
        B: HttpBody<Data = Bytes, Error: Into<BoxError>> + Send + 'static,
    {
        self.middleware(Middleware::from_layer("layer", layer))
    }

    /// Serves each `NAME.wasm` in a folder at `/NAME`, and `index.wasm` at `/`.
    ///
    /// A [`Handler::new`] of the same name gives the file its limits and grants.
    pub fn handlers_dir(mut self, path: impl Into<PathBuf>) -> Self {
        self.handlers_dir = Some(path.into());
        self
    }

    /// Swaps handlers when their files change, and follows the handlers folder. Off by default.
    pub fn watch(mut self, watch: bool) -> Self {
        self.watch = watch;
        self
    }

    /// Whether handlers [from a crate](Handler::from_crate) are built, as they are by default. If
    /// not, they wait for a deploy, and the program can build [`crates`](Self::crates) in its own way.
    pub fn build_crates(mut self, build: bool) -> Self {
        self.skip_crates = !build;
        self
    }

    /// Keeps versions, history and compiled code in this folder, so that they outlive the process.
    ///
    /// The folder is created, made private, and locked against other hosts. Without one, they are
    /// kept in memory.
    #[cfg(feature = "sqlite")]
    pub fn state(mut self, folder: impl Into<PathBuf>) -> Self {
        self.state = Some(folder.into());
        self
    }

    /// Keeps this many of each handler's newest versions, besides those in service and the one that
    /// a rollback needs. The default is 20.
    pub fn keep_versions(mut self, count: usize) -> Self {
        self.keep_versions = Some(count);
        self
    }

    /// Limits a request's path and query; a longer one gets 414. The default is 8 KiB.
    pub fn max_url(mut self, bytes: usize) -> Self {
        self.head_limits.max_url = bytes;
        self
    }

    /// Limits a request's header names and values together; more gets 431. The default is 32 KiB.
    pub fn max_headers(mut self, bytes: usize) -> Self {
        self.head_limits.max_headers = bytes;
        self
    }

    /// Limits the instances of all handlers together, warm ones included. A request that needs
    /// one more gets 503. The default is 1,024.
    pub fn max_instances(mut self, instances: usize) -> Self {
        self.engine_limits.max_instances = instances;
        self
    }

    /// Limits each guest's call stack. The default is 512 KiB.
    pub fn stack(mut self, bytes: usize) -> Self {
        self.engine_limits.stack = bytes;
        self
    }

    /// Whether components are compiled to fast code, as they are by default. If not, they compile
    /// sooner and run slower, which suits an edit loop.
    pub fn optimize(mut self, optimize: bool) -> Self {
        self.engine_limits.optimize = optimize;
        self
    }

    /// Checks the description, with no compiling, and lists the routes that the host would have.
    pub fn routes(&self) -> Result<Vec<RouteEntry>, Error> {
        let (names, _) = self.names()?;
        Ok(self.start_middleware(true)?.annotate(names.table()?.entries()))
    }

    /// The handlers that are built from a Rust crate, each with the crate's folder.
    pub fn crates(&self) -> impl Iterator<Item = (&str, &std::path::Path)> {
        self.handlers.iter().filter_map(|(name, handler)| match &handler.source {
            Some(Source::Crate(path)) => Some((&**name, &**path)),
            _ => None,
        })
    }

    /// Checks the description, compiles every handler, and returns a host that is ready to answer.
    pub async fn build(self) -> Result<Host, Error> {
        self.engine_limits.check()?;
        let registry = Registry::open(self.state.clone(), self.engine_limits).await?;
        let host = Host(Arc::new(Shared { registry, watching: None.into() }));
        self.configure(&host, false).await?;
        Ok(host)
    }

    pub(crate) async fn configure(self, host: &Host, is_reload: bool) -> Result<(), Error> {
        let (mut names, folder) = self.names()?;
        names.table()?;
        let stack = self.start_middleware(false)?;
        let Self { handlers, engine_limits, .. } = self;

        let mut sources = BTreeMap::new();
        for (name, handler) in &handlers {
            let file = match &handler.source {
                Some(Source::File(path)) => path.clone(),
                Some(Source::Crate(path)) if !self.skip_crates => build_crate(path).await?,
                Some(Source::Bytes(bytes)) => {
                    sources.insert(
                        name.clone(),
                        Ok(Upload::new(bytes.clone(), "the builder's bytes".into()).await),
                    );
                    continue;
                }
                _ => continue,
            };
            names.files.insert(name.clone(), file);
        }
        for (name, file) in &names.files {
            sources.insert(name.clone(), watch::read(file).await.map(|(_, upload)| upload));
        }

        let (registry, files) = (&host.0.registry, names.files.clone());
        let handlers = handlers.into_iter().collect();
        let plan = Plan { names, handlers, sources, stack, engine_limits, is_reload };
        // Held, so that the old watcher cannot slip in a file that no longer counts.
        let _turn = registry.configure(plan).await?;
        *host.0.watching.lock() =
            self.watch.then(|| watch::start(Arc::clone(registry), files, folder));
        Ok(())
    }

    /// How many routes and middleware it has, which the indices in its errors count.
    pub(crate) fn counts(&self) -> (usize, usize) {
        (self.routes.len(), self.middleware.len())
    }

    fn start_middleware(&self, rehearsal: bool) -> Result<Stack, Error> {
        Stack::new(
            self.head_limits,
            TrustedProxies::new(&self.trusted_proxies)?,
            &self.middleware,
            rehearsal,
        )
    }

    fn names(&self) -> Result<(Names, Option<Folder>), Error> {
        let keep_versions = self.keep_versions.unwrap_or(20);
        let mut names = Names { routes: self.routes.clone(), keep_versions, ..Names::default() };
        let handlers = self.handlers.iter().map(|(name, handler)| {
            (name, handler.check().map(|()| Target::Handler(Slot::new(name, handler))))
        });
        let services = self
            .services
            .iter()
            .map(|(name, service)| (name, Ok(Target::Service(service.clone()))));
        for (name, target) in handlers.chain(services) {
            let invalid = |problem| Error::Handler { name: name.clone(), problem };
            let target = check_name(name).and(target).map_err(invalid)?;
            if names.targets.insert(name.clone(), target).is_some() {
                return Err(invalid("the name is used twice".into()));
            }
        }

        names.declared = names.targets.keys().cloned().collect();

        let Some(path) = &self.handlers_dir else { return Ok((names, None)) };
        let sourced = self.handlers.iter().filter(|(_, handler)| handler.source.is_some());
        let taken = sourced.map(|(name, _)| name).chain(self.services.iter().map(|(name, _)| name));
        let folder = Folder::new(path.clone(), taken.cloned().collect());
        for (name, file) in folder.list()?.components {
            let default = || Target::Handler(Slot::new(&name, &Handler::new()));
            names.targets.entry(name.clone()).or_insert_with(default);
            names.files.insert(name.clone(), file);
            names.mounted.insert(name);
        }
        Ok((names, Some(folder)))
    }
}

impl fmt::Debug for Builder {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("Builder")
            .field("handlers", &self.handlers)
            .field("routes", &self.routes)
            .finish_non_exhaustive()
    }
}

//! Describing a host, and starting it.

use std::collections::BTreeMap;
use std::fmt;
use std::path::PathBuf;
use std::sync::Arc;

use bytes::Bytes;
use http::{Request, Response};
use http_body::Body as HttpBody;
use tower::Service;

use crate::deployment::{Slot, Source, check_name};
use crate::host::Shared;
use crate::middleware::{HeadLimits, Layer, Stack};
use crate::registry::{Names, Registry};
use crate::routing::Target;
use crate::sandbox::{Engine, EngineLimits};
use crate::watch::{Disk, Folder};
use crate::{Body, BoxError, Cascade, Error, Handler, Host, Next, Route, RouteEntry, build_crate};

/// Describes a [`Host`]. Mistakes in the description are reported by [`build`](Self::build).
#[derive(Default)]
#[must_use]
pub struct Builder {
    handlers: Vec<(String, Handler)>,
    services: Vec<(String, Next)>,
    routes: Vec<RouteEntry>,
    layers: Vec<Layer>,
    handlers_dir: Option<PathBuf>,
    watch: bool,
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
        self.services.push((name.into(), Next::new(service)));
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
    pub fn route(mut self, route: impl Into<Route>, to: impl Into<Cascade>) -> Self {
        self.routes.push(route.into().to(to.into()));
        self
    }

    /// Wraps all routes in a tower layer. The first layer added is the outermost.
    ///
    /// Layers see the normalised path, and a [`Context`](crate::Context) in the extensions.
    pub fn layer<L, S, B>(mut self, layer: L) -> Self
    where
        L: tower::Layer<Next, Service = S> + Send + 'static,
        S: Service<Request<Body>, Response = Response<B>> + Clone + Send + Sync + 'static,
        S::Error: Into<BoxError>,
        S::Future: Send,
        B: HttpBody<Data = Bytes, Error: Into<BoxError>> + Send + 'static,
    {
        self.layers.push(Box::new(move |next| Next::new(layer.layer(next))));
        self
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

    /// Checks the description, with no compiling, and lists the routes that the host would have.
    pub fn routes(&self) -> Result<Vec<RouteEntry>, Error> {
        let (names, _) = self.names()?;
        Ok(names.table()?.entries())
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
        let (names, folder) = self.names()?;
        let registry = Arc::new(Registry::new(Engine::new(self.engine_limits)?, names)?);

        let mut files = BTreeMap::new();
        for (name, handler) in self.handlers {
            match handler.source {
                Some(Source::File(path)) => _ = files.insert(name, path),
                Some(Source::Crate(path)) => _ = files.insert(name, build_crate(path).await?),
                Some(Source::Bytes(bytes)) => {
                    registry.slot(&name)?.deploy(&registry.engine, bytes, "the component").await?;
                }
                None => {}
            }
        }
        let disk = Disk::load(Arc::clone(&registry), files, folder).await?;

        let stack = Stack::new(self.head_limits, self.layers, Arc::clone(&registry.router));
        let _watching = self.watch.then(|| disk.watch());
        Ok(Host(Arc::new(Shared { stack, registry, _watching })))
    }

    pub(crate) fn route_count(&self) -> usize {
        self.routes.len()
    }

    fn names(&self) -> Result<(Names, Option<Folder>), Error> {
        let mut names = Names { routes: self.routes.clone(), ..Names::default() };
        let handlers = self.handlers.iter().map(|(name, handler)| {
            (name, handler.check().map(|()| Target::Handler(Arc::new(Slot::new(name, handler)))))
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

        let Some(path) = &self.handlers_dir else { return Ok((names, None)) };
        let sourced = self.handlers.iter().filter(|(_, handler)| handler.source.is_some());
        let taken = sourced.map(|(name, _)| name).chain(self.services.iter().map(|(name, _)| name));
        let folder = Folder::new(path.clone(), taken.cloned().collect());
        for name in folder.list()?.components.into_keys() {
            names.adopt(&name);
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

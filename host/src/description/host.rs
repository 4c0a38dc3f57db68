//! The builder with which a program describes a host.

use std::collections::BTreeMap;
use std::fmt;
use std::fs::File;
use std::path::PathBuf;
use std::sync::Arc;

use bytes::Bytes;
use http::{Request, Response};
use http_body::Body as HttpBody;
use serde::Serialize;
use serde::de::DeserializeOwned;
use tower::Service;

use crate::deployment::Source;
use crate::guest::capabilities::Function;
use crate::guest::sandbox::EngineLimits;
use crate::pipeline::middleware::{HeadLimits, Middleware};
use crate::{
    App, Body, BoxError, Build, Channels, Database, Handler, List, Next, RecordMode, Route,
    RouteEntry, Schedule,
};

/// Describes a [`Host`](crate::Host). Mistakes in the description are reported by [`build`](Self::build).
#[derive(Clone, Default)]
#[must_use]
pub struct HostBuilder {
    pub(crate) handlers: Vec<(String, Handler)>,
    pub(crate) services: Vec<(String, Next)>,
    pub(crate) apps: BTreeMap<String, App>,
    pub(crate) routes: Vec<RouteEntry>,
    pub(crate) middleware: Vec<Middleware>,
    pub(crate) databases: BTreeMap<String, Database>,
    pub(crate) functions: BTreeMap<String, Function>,
    pub(crate) schedules: BTreeMap<String, Schedule>,
    pub(crate) channels: Channels,
    #[cfg(feature = "telemetry")]
    pub(crate) telemetry: Option<crate::Telemetry>,
    pub(crate) trusted_proxies: List,
    pub(crate) handlers_dir: Option<PathBuf>,
    pub(crate) watch: bool,
    pub(crate) skip_builds: bool,
    pub(crate) skip_migrations: bool,
    pub(crate) skip_schedules: bool,
    pub(crate) skip_jobs: bool,
    pub(crate) state: Option<PathBuf>,
    pub(crate) is_state_borrowed: bool,
    /// The lock on the state folder, if a [`Handover`](crate::Handover) has it already.
    pub(crate) state_lock: Option<Arc<File>>,
    /// Whether another process is still serving from the state folder, until this host takes over.
    pub(crate) has_predecessor: bool,
    pub(crate) shared_state: Option<Database>,
    pub(crate) name: Option<String>,
    pub(crate) memory: Option<usize>,
    pub(crate) keep_versions: Option<usize>,
    pub(crate) default_record: RecordMode,
    pub(crate) head_limits: HeadLimits,
    pub(crate) engine_limits: EngineLimits,
}

impl HostBuilder {
    /// Adds a handler, under a name that routes and deploys use.
    pub fn handler(mut self, name: impl Into<String>, handler: Handler) -> Self {
        self.handlers.push((name.into(), handler));
        self
    }

    /// Adds a place for an app. Handlers and apps share one set of names.
    ///
    /// It answers 503 until a [bundle](crate::Bundle) is [deployed](crate::Host::deploy) to it.
    pub fn app(mut self, name: impl Into<String>, app: App) -> Self {
        self.apps.insert(name.into(), app);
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

    /// Adds a database, under a name that [grants](Handler::database) and handlers use.
    pub fn database(mut self, name: impl Into<String>, database: Database) -> Self {
        self.databases.insert(name.into(), database);
        self
    }

    /// Adds a function that handlers can be [granted](Handler::function). Its argument and its
    /// result cross the sandbox as JSON, and it is cancelled if the request ends first.
    ///
    /// ```
    /// # use wrack::{BoxError, Handler, Host};
    /// let builder = Host::builder()
    ///     .function("stock", async |isbn: String| Ok::<u32, BoxError>(isbn.len() as u32))
    ///     .handler("shop", Handler::from_file("shop.wasm").function("stock"));
    /// ```
    pub fn function<A, R, E, F>(
        mut self,
        name: impl Into<String>,
        function: impl Fn(A) -> F + Send + Sync + 'static,
    ) -> Self
    where
        A: DeserializeOwned,
        R: Serialize,
        E: Into<BoxError>,
        F: Future<Output = Result<R, E>> + Send + 'static,
    {
        self.functions.insert(name.into(), Function::new(function));
        self
    }

    /// Adds a schedule.
    pub fn schedule(mut self, name: impl Into<String>, schedule: Schedule) -> Self {
        self.schedules.insert(name.into(), schedule);
        self
    }

    /// Sets the limits of live connections.
    pub fn channels(mut self, channels: Channels) -> Self {
        self.channels = channels;
        self
    }

    /// Sends traces to an OpenTelemetry collector.
    #[cfg(feature = "telemetry")]
    pub fn telemetry(mut self, telemetry: crate::Telemetry) -> Self {
        self.telemetry = Some(telemetry);
        self
    }

    /// Whether schedules run at their times, as they do by default.
    pub fn run_schedules(mut self, run: bool) -> Self {
        self.skip_schedules = !run;
        self
    }

    /// Whether this host runs [jobs](crate::Handler::jobs), as it does by default. If not, its handlers can still
    /// enqueue them, for another process on the same state. A reload does not change this.
    pub fn run_jobs(mut self, run: bool) -> Self {
        self.skip_jobs = !run;
        self
    }

    /// Whether databases are [migrated at the start](Database::migrate_at_start), as they are by
    /// default. If not, none is touched until a handler uses it.
    pub fn run_migrations(mut self, run: bool) -> Self {
        self.skip_migrations = !run;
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

    /// Whether handlers from a crate or a command are built, as they are by default. If not, they
    /// wait for a deploy, and the program can run the [`builds`](Self::builds) in its own way.
    pub fn run_builds(mut self, run: bool) -> Self {
        self.skip_builds = !run;
        self
    }

    /// Keeps versions, compiled code, sessions and key-value stores in this folder, so that they
    /// outlive the process.
    ///
    /// The folder is created, made private, and locked against other hosts. Without one, they are
    /// kept in memory.
    #[cfg(feature = "sqlite")]
    pub fn state_folder(mut self, folder: impl Into<PathBuf>) -> Self {
        self.state = Some(folder.into());
        self.is_state_borrowed = false;
        self
    }

    /// Uses the sessions and key-value stores of a state folder, which another host may hold, or
    /// those of the [shared state](Self::shared_state). Versions are kept in memory. If it
    /// [runs jobs](Self::run_jobs), they are in queues of its own, which that host leaves alone.
    #[cfg(feature = "sqlite")]
    pub fn borrow_state(mut self, folder: impl Into<PathBuf>) -> Self {
        self.state = Some(folder.into());
        self.is_state_borrowed = true;
        self
    }

    /// Keeps the state in PostgreSQL, with every other host that does: versions, sessions, key-value
    /// stores, channels' messages and schedules' runs. A state folder then has only compiled code.
    ///
    /// [`build`](Self::build) waits for as long as that database is down.
    pub fn shared_state(mut self, database: Database) -> Self {
        self.shared_state = Some(database);
        self
    }

    /// Names this host to the others that share its state. The default is random.
    ///
    /// A host takes the place of an earlier one of its name.
    pub fn name(mut self, name: impl Into<String>) -> Self {
        self.name = Some(name.into());
        self
    }

    /// Limits the memory of all instances and buffered bodies together. A request that needs more
    /// gets 503. The default is half of the machine's, or of its control group's.
    pub fn memory(mut self, bytes: usize) -> Self {
        self.memory = Some(bytes);
        self
    }

    /// Keeps this many of the newest versions of each handler and app, besides those in service and the one that
    /// a rollback needs. The default is 20.
    pub fn keep_versions(mut self, count: usize) -> Self {
        self.keep_versions = Some(count);
        self
    }

    /// Sets what is [recorded](Handler::record) of each of the host's own handlers that does not say so itself.
    pub fn default_record(mut self, mode: RecordMode) -> Self {
        self.default_record = mode;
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

    /// The handlers that are built from their sources, each with its [`Build`].
    pub fn builds(&self) -> impl Iterator<Item = (&str, Build)> {
        self.handlers.iter().filter_map(|(name, handler)| match &handler.source {
            Some(Source::Crate(path)) => Some((&**name, Build::of_crate(path))),
            Some(Source::Command(recipe)) => Some((&**name, Build::of_recipe(recipe))),
            #[cfg(feature = "languages")]
            Some(Source::Script(script)) => Some((&**name, Build::of_script(script))),
            _ => None,
        })
    }

    /// The numbers of routes and of middleware added so far. Errors refer to both by index.
    pub(crate) fn counts(&self) -> (usize, usize) {
        (self.routes.len(), self.middleware.len())
    }
}

impl fmt::Debug for HostBuilder {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("HostBuilder")
            .field("handlers", &self.handlers)
            .field("routes", &self.routes)
            .finish_non_exhaustive()
    }
}

//! One middleware: its name, what it is narrowed to, and how it starts.

use std::fmt;
use std::path::{Path, PathBuf};
use std::sync::Arc;

use bytes::Bytes;
use http::{Request, Response};
use http_body::Body as HttpBody;
use tower::{Layer, Service};

use super::{InApp, fields};
use crate::error::printable::Printable;
use crate::http::service::{Answer, Answerer};
use crate::limits::budget::Budget;
use crate::pipeline::routing::Scope;
use crate::{Body, BoxError, Context, Failure, Next};

/// What a built-in middleware does with each request in its scope.
pub(super) trait Step: Send + Sync + 'static {
    fn answer(
        &self,
        request: Request<Body>,
        next: &Next,
    ) -> impl Future<Output = Response<Body>> + Send;
}

/// What a middleware knows as it starts.
pub(super) struct Setup<'a> {
    pub(super) scope: &'a Arc<Scope>,
    /// The folder that the paths in its options are relative to.
    pub(super) folder: &'a Path,
    /// The app whose bundle it comes from, if it does.
    pub(super) app: Option<&'a Arc<InApp>>,
    /// Whether the middleware is started only to check its options, and so must have no side effects.
    pub(super) is_dry_run: bool,
    pub(super) budget: &'a Arc<Budget>,
}

impl Setup<'_> {
    /// Finds a file that the options name. An app's must be its own.
    pub(super) fn file_to_read(&self, path: &Path) -> Result<PathBuf, String> {
        self.app.map_or_else(|| Ok(self.folder.join(path)), |app| app.paths.for_reading(path))
    }

    pub(super) fn file_to_write(&self, path: &Path) -> Result<PathBuf, String> {
        self.app.map_or_else(|| Ok(self.folder.join(path)), |app| app.paths.for_writing(path))
    }

    /// The path that all of the app's URLs start with. It is empty at the root, and outside an app.
    pub(super) fn mount(&self) -> &str {
        self.app.map_or("", |app| &app.mount)
    }

    /// A URL in the options, as a client must be sent it. A path is one of the app's own.
    pub(super) fn url(&self, url: &str) -> String {
        if fields::is_path(url) { format!("{}{url}", self.mount()) } else { url.into() }
    }
}

/// Starts a middleware around the rest of the stack, or says what is wrong with its options.
type Start = dyn Fn(&Setup<'_>, Next) -> Result<Next, String> + Send + Sync;

/// Any middleware, with a name, and optionally narrowed to a path and a host.
///
/// It is a tower layer too. There, one with invalid options answers every request with 500, where a
/// [`HostBuilder`](crate::HostBuilder) reports the mistake.
#[derive(Clone)]
#[must_use]
pub struct Middleware {
    pub(crate) name: String,
    path: Option<String>,
    host: Option<String>,
    folder: PathBuf,
    /// Only built-ins are started in a dry run, since starting any other layer may have side effects.
    is_builtin: bool,
    start: Arc<Start>,
}

impl Middleware {
    /// Makes a middleware of an async function, which may answer itself or call [`Next::run`].
    pub fn from_fn<F, A>(name: impl Into<String>, function: F) -> Self
    where
        F: Fn(Request<Body>, Next) -> A + Clone + Send + Sync + 'static,
        A: Future<Output = Response<Body>> + Send + 'static,
    {
        let layer = tower::layer::layer_fn(move |next: Next| {
            let function = function.clone();
            tower::service_fn(move |request| {
                let answer = function(request, next.clone());
                async { Ok::<_, BoxError>(answer.await) }
            })
        });
        Self::from_layer(name, layer)
    }

    /// Makes a middleware of any tower layer.
    pub fn from_layer<L, S, B>(name: impl Into<String>, layer: L) -> Self
    where
        L: Layer<Next, Service = S> + Send + Sync + 'static,
        S: Service<Request<Body>, Response = Response<B>> + Clone + Send + Sync + 'static,
        S::Error: Into<BoxError>,
        S::Future: Send,
        B: HttpBody<Data = Bytes, Error: Into<BoxError>> + Send + 'static,
    {
        Self::new(
            name.into(),
            false,
            Arc::new(move |_, next| Ok(Next::from_service(layer.layer(next)))),
        )
    }

    pub(super) fn builtin<S: Step>(
        name: &str,
        start: impl Fn(&Setup<'_>) -> Result<S, String> + Send + Sync + 'static,
    ) -> Self {
        Self::new(
            name.into(),
            true,
            Arc::new(move |setup, next| Ok(Next::new(StepService { step: start(setup)?, next }))),
        )
    }

    fn new(name: String, is_builtin: bool, start: Arc<Start>) -> Self {
        Self { name, path: None, host: None, folder: PathBuf::new(), is_builtin, start }
    }

    /// Narrows it to a path as a route writes one. `/admin` covers `/admin`, `/admin/...` and
    /// `/admin.json`.
    pub fn path(self, path: impl Into<String>) -> Self {
        Self { path: Some(path.into()), ..self }
    }

    /// Narrows it to `example.com`, or to any name below it if written `*.example.com`.
    pub fn host(self, host: impl Into<String>) -> Self {
        Self { host: Some(host.into()), ..self }
    }

    /// Sets the folder that the files in its options are relative to.
    pub fn relative_to(self, folder: impl Into<PathBuf>) -> Self {
        Self { folder: folder.into(), ..self }
    }

    /// Narrows it to what its path covers below `mount`.
    pub(crate) fn below(self, mount: &str) -> Self {
        match self.path.as_deref().unwrap_or("/") {
            path if path.starts_with('/') && !mount.is_empty() => {
                let path = format!("{mount}{path}");
                self.path(path)
            }
            _ => self,
        }
    }

    pub(super) fn scope(&self) -> Result<Arc<Scope>, String> {
        Scope::new(self.path.as_deref(), self.host.as_deref()).map(Arc::new)
    }

    /// Its name, and where it applies.
    pub(super) fn narrowed_name(&self) -> String {
        format!(
            "{} ({}{})",
            self.name,
            self.host.as_deref().unwrap_or_default(),
            self.path.as_deref().unwrap_or_default()
        )
    }

    /// Starts the middleware around `next`. Requests outside `scope` go straight to `next`.
    pub(super) fn wrap(
        &self,
        scope: &Arc<Scope>,
        next: Next,
        is_dry_run: bool,
        budget: &Arc<Budget>,
        app: Option<&Arc<InApp>>,
    ) -> Result<Next, String> {
        if is_dry_run && !self.is_builtin {
            return Ok(next);
        }
        let inside = (self.start)(
            &Setup { scope, folder: &self.folder, app, is_dry_run, budget },
            next.clone(),
        )?;
        Ok(if scope.is_everything() {
            inside
        } else {
            Next::new(Narrowed { scope: Arc::clone(scope), inside, next })
        })
    }
}

impl<S, B> Layer<S> for Middleware
where
    S: Service<Request<Body>, Response = Response<B>> + Clone + Send + Sync + 'static,
    S::Error: Into<BoxError>,
    S::Future: Send,
    B: HttpBody<Data = Bytes, Error: Into<BoxError>> + Send + 'static,
{
    type Service = Next;

    fn layer(&self, service: S) -> Next {
        let wrapped = self.scope().and_then(|scope| {
            self.wrap(&scope, Next::from_service(service), false, &Budget::unlimited(), None)
        });
        wrapped.unwrap_or_else(|problem| {
            Next::new(Invalid(format!("middleware `{}`: {}", self.name, Printable(problem))))
        })
    }
}

impl fmt::Debug for Middleware {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.write_str(&self.narrowed_name())
    }
}

struct StepService<S> {
    step: S,
    next: Next,
}

impl<S: Step> Answerer for StepService<S> {
    fn answer(&self, request: Request<Body>) -> Answer<'_> {
        Box::pin(self.step.answer(request, &self.next))
    }
}

/// Sends the requests in `scope` to `inside`, which is the middleware, and all others to `next`.
struct Narrowed {
    scope: Arc<Scope>,
    inside: Next,
    next: Next,
}

impl Answerer for Narrowed {
    fn answer(&self, request: Request<Body>) -> Answer<'_> {
        let covered = self.scope.covers(request.uri(), request.headers());
        let service = if covered { &self.inside } else { &self.next };
        service.boxed(request)
    }
}

/// Stands in for a layer whose options are invalid, and answers every request with 500.
struct Invalid(String);

impl Answerer for Invalid {
    fn answer(&self, mut request: Request<Body>) -> Answer<'_> {
        let response = Failure::internal(self.0.clone()).respond(Context::of(&mut request).id);
        Box::pin(std::future::ready(response))
    }
}

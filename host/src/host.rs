//! The running host: a tower service, and the handle through which handlers are changed.

use std::convert::Infallible;
use std::fmt;
use std::sync::Arc;
use std::task::{Context, Poll};

use bytes::Bytes;
use http::{Request, Response};
use http_body::Body as HttpBody;
use tokio_util::task::AbortOnDropHandle;

use crate::middleware::Stack;
use crate::registry::Registry;
use crate::service::ResponseFuture;
use crate::{Body, BoxError, Builder, Error, RouteEntry, Version};

/// Routes requests to sandboxed handlers, and swaps those handlers while it does.
///
/// It is a [`tower::Service`] for requests with any body, and it never fails: whatever goes wrong
/// becomes a response. Clones are cheap and share everything.
#[derive(Clone)]
pub struct Host(pub(crate) Arc<Shared>);

pub(crate) struct Shared {
    pub(crate) stack: Stack,
    pub(crate) registry: Arc<Registry>,
    pub(crate) _watching: Option<AbortOnDropHandle<()>>,
}

impl Host {
    /// Starts describing a host.
    pub fn builder() -> Builder {
        Builder::default()
    }

    /// Makes `component` the live version of a handler. It is live when this returns.
    ///
    /// It is compiled and tried while the old version serves, and requests in flight finish on the
    /// old version. It runs with the handler's limits and grants.
    ///
    /// # Errors
    ///
    /// [`Error::UnknownHandler`], or [`Error::Refused`] if the component fails a check. Either way
    /// nothing has changed.
    pub async fn deploy(&self, name: &str, component: impl Into<Bytes>) -> Result<Version, Error> {
        let registry = &self.0.registry;
        registry.slot(name)?.deploy(&registry.engine, component.into(), "the component").await
    }

    /// Takes a handler out of service, and lets requests in flight finish.
    ///
    /// Its routes answer 404, or cascade past it, until a deploy brings it back.
    ///
    /// # Errors
    ///
    /// [`Error::UnknownHandler`].
    pub async fn remove(&self, name: &str) -> Result<(), Error> {
        self.0.registry.slot(name)?.remove().await;
        Ok(())
    }

    /// The version of a handler that is live now, if there is one.
    pub fn version(&self, name: &str) -> Option<Version> {
        self.0.registry.slot(name).ok()?.version()
    }

    /// The names of the handlers, in alphabetical order.
    pub fn handlers(&self) -> Vec<String> {
        self.0.registry.handlers()
    }

    /// The routes as they are now.
    pub fn routes(&self) -> Vec<RouteEntry> {
        self.0.registry.router.entries()
    }
}

impl<B> tower::Service<Request<B>> for Host
where
    B: HttpBody<Data = Bytes, Error: Into<BoxError>> + Send + 'static,
{
    type Response = Response<Body>;
    type Error = Infallible;
    type Future = ResponseFuture;

    fn poll_ready(&mut self, _: &mut Context<'_>) -> Poll<Result<(), Infallible>> {
        Poll::Ready(Ok(()))
    }

    fn call(&mut self, request: Request<B>) -> ResponseFuture {
        let shared = Arc::clone(&self.0);
        let peer = request.extensions().get().cloned();
        let request = request.map(Body::new);
        Box::pin(async move { Ok(shared.stack.answer(request, peer).await) })
    }
}

impl fmt::Debug for Host {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("Host").field("routes", &self.routes()).finish_non_exhaustive()
    }
}

//! One type for all that can answer a request: the rest of the middleware, or a native service.

use std::convert::Infallible;
use std::fmt;
use std::panic::AssertUnwindSafe;
use std::pin::Pin;
use std::sync::Arc;
use std::task::{self, Poll};

use bytes::Bytes;
use futures_util::FutureExt;
use http::{Request, Response};
use http_body::Body as HttpBody;
use tower::{Service, ServiceExt};

use crate::error::printable::Printable;
use crate::{Body, BoxError, Context, Failure};

pub(crate) type ResponseFuture =
    Pin<Box<dyn Future<Output = Result<Response<Body>, Infallible>> + Send>>;

pub(crate) type Answer<'a> = Pin<Box<dyn Future<Output = Response<Body>> + Send + 'a>>;

/// The object-safe, infallible service behind a [`Next`].
pub(crate) trait Answerer: Send + Sync + 'static {
    fn answer(&self, request: Request<Body>) -> Answer<'_>;
}

/// What a middleware wraps: the middleware after it, and then the routes.
///
/// It is a tower service for a request with any body, and it never fails. An error or a panic
/// further in has already become a 500.
#[derive(Clone)]
pub struct Next(Arc<dyn Answerer>);

impl Next {
    /// Passes the request on.
    pub fn run(&self, request: Request<Body>) -> impl Future<Output = Response<Body>> + Send {
        self.boxed(request)
    }

    pub(crate) fn boxed(&self, request: Request<Body>) -> Answer<'_> {
        self.0.answer(request)
    }

    pub(crate) fn new(answerer: impl Answerer) -> Self {
        Self(Arc::new(answerer))
    }

    pub(crate) fn from_service<S, B>(service: S) -> Self
    where
        S: Service<Request<Body>, Response = Response<B>> + Clone + Send + Sync + 'static,
        S::Error: Into<BoxError>,
        S::Future: Send,
        B: HttpBody<Data = Bytes, Error: Into<BoxError>> + Send + 'static,
    {
        Self::new(EmbedderService(move |request| {
            let answer = service.clone().oneshot(request);
            answer
                .map(|outcome| outcome.map(|response| response.map(Body::new)).map_err(Into::into))
        }))
    }
}

/// Wraps an embedder's service, and turns its errors and panics into a 500 so that the client is still
/// answered.
struct EmbedderService<F>(F);

impl<F, A> Answerer for EmbedderService<F>
where
    F: Fn(Request<Body>) -> A + Send + Sync + 'static,
    A: Future<Output = Result<Response<Body>, BoxError>> + Send + 'static,
{
    fn answer(&self, mut request: Request<Body>) -> Answer<'_> {
        let id = Context::of(&mut request).id;
        // The future is dropped after a panic, so nobody sees it in a broken state.
        Box::pin(AssertUnwindSafe((self.0)(request)).catch_unwind().map(move |outcome| {
            outcome.unwrap_or_else(|_| Err("it panicked".into())).unwrap_or_else(|error| {
                Failure::internal(format!("a layer or native service failed: {}", Printable(error)))
                    .respond(id)
            })
        }))
    }
}

impl<B> Service<Request<B>> for Next
where
    B: HttpBody<Data = Bytes, Error: Into<BoxError>> + Send + 'static,
{
    type Response = Response<Body>;
    type Error = Infallible;
    type Future = ResponseFuture;

    fn poll_ready(&mut self, _: &mut task::Context<'_>) -> Poll<Result<(), Infallible>> {
        Poll::Ready(Ok(()))
    }

    fn call(&mut self, request: Request<B>) -> ResponseFuture {
        let next = self.clone();
        let request = request.map(Body::new);
        Box::pin(async move { Ok(next.run(request).await) })
    }
}

impl fmt::Debug for Next {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("Next").finish_non_exhaustive()
    }
}

//! One type for every tower service that a host holds: layers and native route targets.

use std::convert::Infallible;
use std::future::poll_fn;
use std::panic::{AssertUnwindSafe, catch_unwind};
use std::pin::{Pin, pin};
use std::task::{self, Poll};

use bytes::Bytes;
use http::{Request, Response};
use http_body::Body as HttpBody;
use tower::util::BoxCloneSyncService;
use tower::{Service, ServiceExt};

use crate::failure::Failure;
use crate::printable::Printable;
use crate::{Body, BoxError, Context};

pub(crate) type ResponseFuture =
    Pin<Box<dyn Future<Output = Result<Response<Body>, Infallible>> + Send>>;

/// The service that a layer wraps: the layers after it, and then the routes.
///
/// It takes a request with any body, and it never fails. An error or a panic further in has
/// already become a 500.
#[derive(Clone, Debug)]
pub struct Next(BoxCloneSyncService<Request<Body>, Response<Body>, BoxError>);

impl Next {
    pub(crate) fn new<S, B>(service: S) -> Self
    where
        S: Service<Request<Body>, Response = Response<B>> + Clone + Send + Sync + 'static,
        S::Error: Into<BoxError>,
        S::Future: Send,
        B: HttpBody<Data = Bytes, Error: Into<BoxError>> + Send + 'static,
    {
        let service = service.map_response(|response| response.map(Body::new)).map_err(Into::into);
        Self(BoxCloneSyncService::new(service))
    }

    pub(crate) async fn answer(self, mut request: Request<Body>) -> Response<Body> {
        let id = request.extensions_mut().get_or_insert_with(|| Context::new(None)).id;
        let mut answer = pin!(self.0.oneshot(request));
        let outcome = poll_fn(|cx| {
            // The future is dropped after a panic, so nobody sees it in a broken state.
            catch_unwind(AssertUnwindSafe(|| answer.as_mut().poll(cx)))
                .unwrap_or_else(|_| Poll::Ready(Err("it panicked".into())))
        });
        outcome.await.unwrap_or_else(|error| {
            let detail = format!("a layer or native service failed: {}", Printable(error));
            Failure::internal(detail).respond(id)
        })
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
        let answer = self.clone().answer(request.map(Body::new));
        Box::pin(async { Ok(answer.await) })
    }
}

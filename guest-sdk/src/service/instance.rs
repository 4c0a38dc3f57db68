//! Builds an instance's service once, and has it answer each request.

use std::any::Any;
use std::cell::Cell;
use std::future::poll_fn;

use axum::BoxError;
use axum::body::{Body, Bytes, HttpBody};
use tower_service::Service;

use super::runtime::Runtime;
use super::{current, errors, incoming, outgoing};
use crate::export::{self, wire};
use crate::packed::PackedRequest;
use crate::{IntoResponse, Request, Response, Result, log};

/// A tower service that can be a handler, as every `axum::Router` with its state can.
pub trait HttpService:
    Service<
        http::Request<Body>,
        Response = http::Response<<Self as HttpService>::Body>,
        Error: Into<BoxError>,
    > + 'static
{
    /// The body of its responses.
    type Body: HttpBody<Data = Bytes, Error: Into<BoxError>>;
}

impl<S, B> HttpService for S
where
    S: Service<http::Request<Body>, Response = http::Response<B>, Error: Into<BoxError>> + 'static,
    B: HttpBody<Data = Bytes, Error: Into<BoxError>>,
{
    type Body = B;
}

/// What an instance keeps from one request to the next.
pub(super) struct Instance<R, S> {
    service: S,
    runtime: R,
    /// How many tasks were spawned along with the service, and so may outlive a request.
    own_tasks: usize,
}

/// Answers a request from the host.
pub fn serve<R: Runtime, S: HttpService, const STREAMS: bool>(
    build: impl AsyncFnOnce() -> Result<S>,
    request: PackedRequest,
) -> wire::Response {
    thread_local! {
        /// The service's type may have no name, so a static cannot have that type.
        static KEPT: Cell<Option<Box<dyn Any>>> = const { Cell::new(None) };
    }
    let mut kept = KEPT.take().and_then(|kept| kept.downcast().ok());
    let response = answer::<R, S, STREAMS>(&mut kept, build, request);
    KEPT.set(kept.map(|kept| kept as Box<dyn Any>));
    export::to_wire(response)
}

/// Answers a request with the service that is `kept`, or else with a new one.
pub(super) fn answer<R: Runtime, S: HttpService, const STREAMS: bool>(
    kept: &mut Option<Box<Instance<R, S>>>,
    build: impl AsyncFnOnce() -> Result<S>,
    mut packed: PackedRequest,
) -> Response {
    let incoming = incoming::convert::<STREAMS>(&mut packed);
    current::enter(Request::new(packed), |request| {
        let mut instance = match kept.take().map_or_else(|| Instance::start(build), Ok) {
            Ok(instance) => instance,
            Err(error) => return error.into_response(request),
        };
        let Instance { service, runtime, .. } = &mut *instance;
        let response = runtime.block_on(async {
            let incoming = incoming?;
            poll_fn(|cx| service.poll_ready(cx)).await.map_err(errors::unbox)?;
            service.call(incoming).await.map_err(errors::unbox)
        });
        let outcome =
            response.and_then(|response| outgoing::send::<_, STREAMS>(runtime, request, response));
        *kept = instance.end_request();
        outcome.into_response(request)
    })
}

impl<R: Runtime, S> Instance<R, S> {
    fn start(build: impl AsyncFnOnce() -> Result<S>) -> Result<Box<Self>> {
        let runtime = R::new();
        let service = runtime.block_on(async { build().await })?;
        let own_tasks = runtime.settle();
        Ok(Box::new(Self { service, runtime, own_tasks }))
    }

    /// Returns the instance unless the request has left tasks behind. Those would go on in the next request,
    /// with another visitor's session, and the only way to stop them is to drop the runtime.
    fn end_request(mut self: Box<Self>) -> Option<Box<Self>> {
        let waiting = self.runtime.settle();
        if waiting > self.own_tasks {
            log::warn!(
                "cancelled the spawned tasks that were still waiting when the response ended; await them first",
                tasks = waiting - self.own_tasks,
            );
            return None;
        }
        self.own_tasks = waiting;
        Some(self)
    }
}

//! Takes one handler's call to another, and keeps track of the requests that wait for it.

use std::iter;
use std::sync::Arc;

use futures_util::future::BoxFuture;
use http::header::{CONTENT_LENGTH, HOST};
use http::request::Parts;
use http::{HeaderMap, HeaderValue, Method, Request, Response, StatusCode};

use super::callees::{Callee, Callees};
use super::{Barrier, Sender};
use crate::guest::capabilities::Caller;
use crate::guest::sandbox::Call;
use crate::http::context::RequestId;
use crate::http::path;
use crate::observe::trace::Parent;
use crate::{Body, Context, Failure};

/// How many calls may be nested in one request.
pub(super) const MAX_DEPTH: usize = 8;

/// A request to a handler that has `calls`, linked to those that wait for it.
pub(crate) struct CallChain {
    handler: Arc<str>,
    id: RequestId,
    /// The barrier that the request has passed. A health check passes none.
    barrier: Option<Arc<Barrier>>,
    outer: Option<Arc<Self>>,
    pub(super) first: Arc<FirstRequest>,
}

/// What all the calls for one request share, so that they meet the same versions.
pub(super) struct FirstRequest {
    callees: Arc<Callees>,
    /// A canary takes all of the calls or none, by this id or by these headers.
    pub(super) id: RequestId,
    pub(super) headers: HeaderMap,
}

impl CallChain {
    /// Starts a chain with a request that no handler has sent.
    pub(super) fn start(
        handler: &Arc<str>,
        id: RequestId,
        headers: HeaderMap,
        barrier: Option<Arc<Barrier>>,
        callees: Arc<Callees>,
    ) -> Arc<Self> {
        let first = Arc::new(FirstRequest { callees, id, headers });
        Arc::new(Self { handler: Arc::clone(handler), id, barrier, outer: None, first })
    }

    /// Adds a request that this one has made.
    pub(super) fn extend(
        self: &Arc<Self>,
        handler: &Arc<str>,
        id: RequestId,
        barrier: Arc<Barrier>,
    ) -> Arc<Self> {
        Arc::new(Self {
            handler: Arc::clone(handler),
            id,
            barrier: Some(barrier),
            outer: Some(Arc::clone(self)),
            first: Arc::clone(&self.first),
        })
    }

    /// This request, and then those that wait for it.
    fn requests(&self) -> impl Iterator<Item = &Self> {
        iter::successors(Some(self), |request| request.outer.as_deref())
    }

    /// How deep this request's calls are. Those of a client's request are at depth 1.
    pub(super) fn depth(&self) -> usize {
        self.requests().count()
    }

    /// Whether a migration is waiting for one of these requests to end.
    pub(super) fn is_awaited(&self) -> bool {
        self.requests().flat_map(|request| &request.barrier).any(|barrier| barrier.is_held())
    }

    async fn call_handler(
        self: Arc<Self>,
        name: String,
        request: Request<Body>,
        trace: Option<Parent>,
    ) -> Response<Body> {
        let mut context = Context::new(None);
        context.insert("caller", self.handler.rsplit('/').next().unwrap_or_default());
        context.insert("caller-request-id", self.id.as_str());
        context.trace = trace;
        let Some(callee @ Callee { slot, .. }) = self.first.callees.get(&name) else {
            let failure = Failure::unavailable(format!("it called `{name}`, which is not running"));
            return failure.of(&self.handler).respond(context.id);
        };

        let (mut head, body) = request.into_parts();
        let authority = format!("{name}.wrack.internal");
        let checked = self.check_depth(&slot.name).and(as_from_client(&mut head, &authority));
        // As on a route, so that it works with every handler.
        let is_head = head.method == Method::HEAD;
        if is_head {
            head.method = Method::GET;
        }
        let call = Call { authority: &authority, ..Call::from_host(&head, &context) };
        let mut response = match checked {
            Ok(()) => slot.call(Sender::Handler(&self, callee), &call, body, None).await,
            Err(failure) => slot.fail(&call, failure),
        };

        if let Some(length) = response.body().whole().map(|bytes| bytes.len()) {
            response.headers_mut().entry(CONTENT_LENGTH).or_insert(length.into());
        }
        if is_head { response.map(|_| Body::empty()) } else { response }
    }

    fn check_depth(&self, callee: &str) -> Result<(), Failure> {
        if self.depth() <= MAX_DEPTH {
            return Ok(());
        }
        let mut names: Vec<_> = self.requests().map(|request| &*request.handler).collect();
        names.reverse();
        Err(Failure::new(
            StatusCode::LOOP_DETECTED,
            format!("calls nest at most {MAX_DEPTH} deep: {} -> {callee}", names.join(" -> ")),
        ))
    }
}

impl Caller for CallChain {
    fn call(
        self: Arc<Self>,
        name: String,
        request: Request<Body>,
        trace: Option<Parent>,
    ) -> BoxFuture<'static, Response<Body>> {
        Box::pin(self.call_handler(name, request, trace))
    }
}

/// Gives a request the form in which a handler gets one from a client: with a normal path, and a `Host`.
fn as_from_client(head: &mut Parts, authority: &str) -> Result<(), Failure> {
    head.uri = path::normal_target(&head.uri).map_err(Failure::bad_request)?;
    head.headers.extend(HeaderValue::try_from(authority).map(|value| (HOST, value)));
    Ok(())
}

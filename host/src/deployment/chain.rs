//! Keeps track of the requests that wait for a call to another handler.

use std::iter;
use std::sync::{Arc, Weak};

use futures_util::future::BoxFuture;
use http::{HeaderMap, Request, Response, StatusCode};
use parking_lot::RwLock;

use super::Barrier;
use crate::guest::capabilities::Caller;
use crate::http::context::RequestId;
use crate::observe::trace::Parent;
use crate::{Body, Context, Failure};

/// How many calls may be nested in one request.
pub(super) const MAX_DEPTH: usize = 8;

/// Takes a call to the handler that it names.
pub(crate) trait Dispatch: Send + Sync {
    /// Returns `None` if there is no such handler.
    fn dispatch(
        &self,
        chain: &Arc<CallChain>,
        name: &str,
        request: Request<Body>,
        context: Context,
    ) -> Option<BoxFuture<'static, Response<Body>>>;
}

/// Where a handler's requests find the handlers that they may call. Those hold this handler too, so this does not keep
/// them alive.
#[derive(Default)]
pub(crate) struct CalleesLink(RwLock<Option<Weak<dyn Dispatch>>>);

impl CalleesLink {
    pub(super) fn set(&self, callees: &Arc<impl Dispatch + 'static>) {
        *self.0.write() = Some(Arc::downgrade(callees) as _);
    }

    pub(super) fn get(&self) -> Option<Arc<dyn Dispatch>> {
        self.0.read().as_ref()?.upgrade()
    }
}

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
    callees: Option<Arc<dyn Dispatch>>,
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
        callees: Option<Arc<dyn Dispatch>>,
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

    pub(super) fn check_depth(&self, callee: &str) -> Result<(), Failure> {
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
        let mut context = Context::new(None);
        context.insert("caller", self.handler.rsplit('/').next().unwrap_or_default());
        context.insert("caller-request-id", self.id.as_str());
        context.trace = trace;
        let id = context.id;
        let answer = self
            .first
            .callees
            .as_ref()
            .and_then(|all| all.dispatch(&self, &name, request, context));
        answer.unwrap_or_else(|| {
            let failure = Failure::unavailable(format!("it called `{name}`, which is not running"));
            Box::pin(std::future::ready(failure.of(&self.handler).respond(id)))
        })
    }
}

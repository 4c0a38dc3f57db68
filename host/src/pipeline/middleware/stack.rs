//! Takes a request through the admission checks, then the middleware, then the router.

use std::mem;
use std::sync::Arc;

use http::request::Parts;
use http::{Method, Request, Response, StatusCode};

use super::traced::Traced;
use super::{
    HeadLimits, InApp, Middleware, TrustedProxies, admission, head, segment, server_errors,
};
use crate::diagnostics::journal::Journal;
use crate::http::provenance::Provenance;
use crate::http::service::{Answer, Answerer};
use crate::limits::budget::Budget;
use crate::observe::trace::Tracer;
use crate::pipeline::routing::{Overlap, Router, Scope};
use crate::{Body, Context, Error, Next, Peer, RouteEntry};

/// A host's middleware, started and wrapped around its router.
pub(crate) struct Stack {
    pub(crate) limits: HeadLimits,
    pub(crate) router: Arc<Router>,
    pub(crate) tracer: Option<Arc<Tracer>>,
    pub(crate) journal: Option<Arc<Journal>>,
    proxies: TrustedProxies,
    middleware: Vec<(Middleware, Arc<Scope>)>,
    outermost: Next,
    /// All but the outermost part of a very long stack.
    _segments: Vec<Arc<Next>>,
}

impl Stack {
    /// The first of `middleware` is the outermost. A dry run only checks them.
    pub(crate) fn new(
        limits: HeadLimits,
        proxies: TrustedProxies,
        middleware: &[Middleware],
        is_dry_run: bool,
        budget: &Arc<Budget>,
        app: Option<&Arc<InApp>>,
    ) -> Result<Self, Error> {
        let router = Arc::new(Router::new(budget));
        let mut outermost = Next::new(Innermost(Arc::clone(&router)));
        let mut scoped = Vec::new();
        let mut segments = Vec::new();
        for (index, middleware) in middleware.iter().enumerate().rev() {
            let invalid =
                |problem| Error::Middleware { index, name: middleware.name.clone(), problem };
            let scope = middleware.scope().map_err(invalid)?;
            outermost =
                middleware.wrap(&scope, outermost, is_dry_run, budget, app).map_err(invalid)?;
            scoped.push((middleware.clone(), scope));
            if index > 0 && scoped.len() % segment::LENGTH == 0 {
                let inner = Arc::new(outermost);
                outermost = segment::leading_to(&inner);
                segments.push(inner);
            }
        }
        scoped.reverse();
        Ok(Self {
            limits,
            router,
            tracer: None,
            journal: None,
            proxies,
            middleware: scoped,
            outermost,
            _segments: segments,
        })
    }

    /// Fills in the middleware around each route.
    pub(crate) fn annotate(&self, mut routes: Vec<RouteEntry>) -> Vec<RouteEntry> {
        for route in &mut routes {
            let around = self.middleware.iter().filter_map(|(middleware, scope)| {
                match scope.overlap(route) {
                    Overlap::All => Some(middleware.name.clone()),
                    Overlap::Part => Some(middleware.narrowed_name()),
                    Overlap::Nothing => None,
                }
            });
            route.middleware = around.collect();
        }
        routes
    }

    /// Answers a request. The head is borrowed, so that the futures around this one do not each hold a
    /// copy of it.
    pub(crate) async fn answer(
        &self,
        request: &mut Parts,
        body: Body,
        peer: Option<Peer>,
    ) -> Response<Body> {
        let mut context = Context::new(self.proxies.resolve(peer, request));
        let mut span =
            self.tracer.as_ref().map(|tracer| Traced::start(tracer, request, &mut context));
        let is_head = request.method == Method::HEAD;
        let id = context.id;
        let journal = self.journal.as_deref();

        let mut response = Response::default();
        if let Err(failure) = admission::admit(request, self.limits) {
            response = failure.respond(context.id);
        } else if admission::is_for_the_server(request) {
            *response.status_mut() = StatusCode::NO_CONTENT;
        } else if span.is_some() || self.has_middleware_for(request) {
            response = self.through_middleware(request, body, context).await;
        } else {
            // No middleware applies, so the boxed futures and extensions that it needs are skipped.
            response = self.router.answer(request, body, &context, None).await;
        }

        if response.status().is_server_error() {
            server_errors::report(journal, id, &request.method, &request.uri, &mut response);
        }
        if let Some(span) = &mut span {
            span.conclude(&response);
        }
        if is_head {
            head::strip_body(&mut response);
        }
        response
    }

    /// Answers a request that the host's own stack has admitted, and has routed to the app that this is of.
    pub(crate) async fn answer_in_app(
        &self,
        request: &mut Parts,
        body: Body,
        context: &Context,
        provenance: Option<&mut Provenance>,
    ) -> Response<Body> {
        if !self.has_middleware_for(request) {
            return self.router.answer(request, body, context, provenance).await;
        }
        let mut response = self.through_middleware(request, body, context.clone()).await;
        if let Some(outer) = provenance
            && let Some(inner) = response.extensions_mut().remove()
        {
            outer.absorb(inner);
        }
        response
    }

    fn has_middleware_for(&self, request: &Parts) -> bool {
        self.middleware.iter().any(|(_, scope)| scope.covers(&request.uri, &request.headers))
    }

    fn through_middleware(&self, request: &mut Parts, body: Body, context: Context) -> Answer<'_> {
        request.extensions.insert(context);
        // The method and the URL stay behind, for the report of a failure.
        let (mut left, ()) = Request::new(()).into_parts();
        left.method = request.method.clone();
        left.uri = request.uri.clone();
        let head = mem::replace(request, left);
        self.outermost.boxed(Request::from_parts(head, body))
    }
}

/// The router, as the service that the last middleware calls.
struct Innermost(Arc<Router>);

impl Answerer for Innermost {
    fn answer(&self, request: Request<Body>) -> Answer<'_> {
        let (mut head, body) = request.into_parts();
        Box::pin(async move {
            let context = head.extensions.remove().unwrap_or_else(|| Context::new(None));
            let mut provenance =
                Provenance { personal: context.has_added_facts(), ..Provenance::default() };
            let mut response =
                self.0.answer(&mut head, body, &context, Some(&mut provenance)).await;
            // Reuses the request's map of extensions, which is already allocated and is no longer
            // needed.
            if response.extensions().is_empty() {
                head.extensions.clear();
                *response.extensions_mut() = head.extensions;
            }
            response.extensions_mut().insert(provenance);
            response
        })
    }
}

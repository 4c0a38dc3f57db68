//! Hands a request to the targets of its route.

use std::sync::Arc;

use arc_swap::ArcSwap;
use http::header::ALLOW;
use http::request::Parts;
use http::{HeaderValue, Method, Request, Response, StatusCode};

use super::RouteEntry;
use super::table::{Found, Table};
use crate::deployment::{Sender, Slot};
use crate::guest::sandbox::{Call, OwnedCall, Policy};
use crate::http::authority;
use crate::http::failure::Failure;
use crate::http::provenance::{Provenance, Validity};
use crate::http::service::Answer;
use crate::limits::budget::{Account, Budget};
use crate::pipeline::live;
use crate::{Body, Context, Next};

/// What a name in a route stands for.
#[derive(Clone)]
pub(crate) enum Target {
    Handler(Arc<Slot>),
    Service(Next),
    /// An app is the only target of its route.
    App(Arc<dyn Mounted>),
}

/// An app, which has middleware and routes of its own.
pub(crate) trait Mounted: Send + Sync {
    fn answer<'a>(
        &'a self,
        head: &'a mut Parts,
        body: Body,
        context: &'a Context,
        provenance: Option<&'a mut Provenance>,
    ) -> Answer<'a>;
}

impl Target {
    pub(crate) fn slot(&self) -> Option<&Arc<Slot>> {
        match self {
            Self::Handler(slot) => Some(slot),
            Self::Service(_) | Self::App(_) => None,
        }
    }
}

/// How a request matched its route. A native service finds it in the request's extensions.
#[derive(Clone, Debug)]
#[non_exhaustive]
pub struct Matched {
    /// The leading part of the path that the route matched. Empty at the root.
    pub mount: String,
    /// The rest of the path, still percent-encoded: empty, or starting with `/`.
    pub path: String,
    /// The route's `{name}` segments, decoded.
    pub captures: Vec<(String, String)>,
}

pub(crate) struct Router {
    /// Pays for the buffered bodies of cascades (routes with several targets), which belong to no one
    /// handler.
    account: Arc<Account>,
    /// The routes, and a validity that ends when they are replaced, so that cached responses expire
    /// too.
    table: ArcSwap<(Table<Vec<Target>>, Validity)>,
}

/// A request whose route is known.
struct Routed<'a> {
    head: &'a Parts,
    context: &'a Context,
    mount_len: usize,
    captures: Vec<(String, String)>,
}

impl Router {
    pub(crate) fn new(budget: &Arc<Budget>) -> Self {
        Self { account: budget.account(), table: ArcSwap::default() }
    }

    pub(crate) fn replace(&self, table: Table<Vec<Target>>) {
        let (_, old_validity) = &*self.table.swap(Arc::new((table, Validity::default())));
        old_validity.end();
    }

    pub(crate) fn entries(&self) -> Vec<RouteEntry> {
        self.table.load().0.entries()
    }

    /// Routes a recorded request, and returns the names of the handlers that it leads to.
    pub(crate) fn reroute(&self, call: &mut OwnedCall) -> Option<Vec<Arc<str>>> {
        let (table, _) = &**self.table.load();
        let Call { head, authority, .. } = call.call();
        let Found::Route(route, mount_len) = table.find(authority, head.uri.path(), &head.method)
        else {
            return None;
        };
        let captures = route.captures(head.uri.path())?;
        call.reroute(mount_len, captures);
        Some(
            route
                .target
                .iter()
                .filter_map(Target::slot)
                .map(|slot| Arc::clone(&slot.name))
                .collect(),
        )
    }

    pub(crate) async fn answer(
        &self,
        head: &mut Parts,
        mut body: Body,
        context: &Context,
        mut provenance: Option<&mut Provenance>,
    ) -> Response<Body> {
        let (table, validity) = &*self.table.load_full();
        if let Some(provenance) = &mut provenance {
            provenance.validities.push(validity.clone());
        }
        let (route, mount_len) =
            match table.find(authority::of(head), head.uri.path(), &head.method) {
                Found::Route(route, mount_len) => (route, mount_len),
                Found::OtherMethods(methods) => {
                    return other_methods(&head.method, &methods, context);
                }
                Found::Nothing => {
                    return Failure::new(StatusCode::NOT_FOUND, "no route matches")
                        .respond(context.id);
                }
            };
        if let Some(provenance) = &mut provenance
            && context.trace.is_some()
        {
            provenance.route = Some(route.entry.path.clone());
        }
        if let [Target::App(app)] = &route.target[..] {
            return app.answer(head, body, context, provenance).await;
        }
        let Some(captures) = route.captures(head.uri.path()) else {
            return Failure::bad_request("a captured segment is not UTF-8").respond(context.id);
        };
        // HEAD becomes GET unless the route lists it, so that it works with every handler and gets the
        // same headers.
        if head.method == Method::HEAD && !route.entry.lists(&Method::HEAD) {
            head.method = Method::GET;
        }

        let request = Routed { head, context, mount_len, captures };
        let (last, others) = route.target.split_last().expect("a route has a target");
        // In a cascade each target gets a copy of the body, so the body has to be buffered first.
        if !others.is_empty() {
            let limits = route.target.iter().filter_map(Target::slot).map(|slot| slot.max_body());
            let limit = limits.max().unwrap_or(Policy::DEFAULT_MAX_BODY);
            body = match Box::pin(body.buffer(limit, &self.account)).await {
                Ok(whole) => whole,
                Err(failure) => return failure.respond(context.id),
            };
        }
        for target in others {
            let copy = body.whole().cloned().unwrap_or_default().into();
            let response =
                Box::pin(request.call_target(target, copy, provenance.as_deref_mut())).await;
            if !matches!(response.status().as_u16(), 404 | 405) {
                return response;
            }
        }
        request.call_target(last, body, provenance).await
    }
}

impl Routed<'_> {
    async fn call_target(
        &self,
        target: &Target,
        body: Body,
        provenance: Option<&mut Provenance>,
    ) -> Response<Body> {
        let slot = match target {
            Target::Handler(slot) => slot,
            Target::App(_) => unreachable!("no route lists an app among other targets"),
            Target::Service(service) => {
                if let Some(provenance) = provenance {
                    provenance.handler = None;
                    provenance.version = None;
                }
                return self.call_service(service, body).await;
            }
        };
        let Self { head, context, captures, .. } = self;
        let (mount, path) = head.uri.path().split_at(self.mount_len);
        let mount = match context.prefix() {
            "" => mount,
            prefix => &format!("{prefix}{mount}"),
        };
        let trace = context.trace.as_ref();
        let call = Call {
            head,
            authority: authority::of(head),
            mount,
            path,
            captures,
            context,
            trace,
            tape: None,
            caller: None,
        };
        let response = slot.call(Sender::Client, &call, body, provenance).await;
        live::connect(response, &call, slot).unwrap_or_else(|failure| slot.fail(&call, failure))
    }

    fn call_service<'a>(&self, service: &'a Next, body: Body) -> Answer<'a> {
        let (mount, path) = self.head.uri.path().split_at(self.mount_len);
        let matched =
            Matched { mount: mount.into(), path: path.into(), captures: self.captures.clone() };
        let mut request = Request::from_parts(self.head.clone(), body);
        request.extensions_mut().insert(matched);
        request.extensions_mut().insert(self.context.clone());
        service.boxed(request)
    }
}

/// Answers OPTIONS, or refuses the method, with the methods that the path does take.
fn other_methods(asked: &Method, listed: &[Method], context: &Context) -> Response<Body> {
    let mut allowed: Vec<_> = listed.iter().map(Method::as_str).chain(["OPTIONS"]).collect();
    if listed.contains(&Method::GET) {
        allowed.push("HEAD");
    }
    allowed.sort_unstable();
    allowed.dedup();

    let mut response = Response::default();
    if asked == Method::OPTIONS {
        *response.status_mut() = StatusCode::NO_CONTENT;
    } else {
        let failure = Failure::new(StatusCode::METHOD_NOT_ALLOWED, "no route takes the method");
        response = failure.respond(context.id);
    }
    let allow = HeaderValue::try_from(allowed.join(", ")).expect("methods are header tokens");
    response.headers_mut().insert(ALLOW, allow);
    response
}

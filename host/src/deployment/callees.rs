//! The handlers that others may call, and how a call reaches one.

use std::collections::{BTreeMap, BTreeSet};
use std::sync::Arc;

use futures_util::future::BoxFuture;
use http::header::{CONTENT_LENGTH, HOST};
use http::request::Parts;
use http::{HeaderValue, Method, Request, Response};

use super::chain::{CallChain, Dispatch};
use super::{Sender, Slot};
use crate::guest::sandbox::Call;
use crate::http::path;
use crate::{Body, Context, Failure};

/// The handlers of a host, or of one version of an app, that are named in any `calls`.
#[derive(Default)]
pub(crate) struct Callees(BTreeMap<String, Callee>);

#[derive(Clone)]
struct Callee {
    slot: Arc<Slot>,
    /// Whether its own calls can lead back to it.
    is_in_cycle: bool,
}

/// Each handler's `calls`, by the handler's name.
pub(crate) type CallGraph<'a> = BTreeMap<&'a str, &'a BTreeSet<String>>;

impl Callees {
    pub(crate) fn new(
        graph: &CallGraph<'_>,
        slot_of: impl Fn(&str) -> Option<Arc<Slot>>,
    ) -> Arc<Self> {
        let called: BTreeSet<_> = graph.values().copied().flatten().collect();
        let callees = called.into_iter().filter_map(|name| {
            let is_in_cycle = reachable(graph, name).contains(&**name);
            Some((name.clone(), Callee { slot: slot_of(name)?, is_in_cycle }))
        });
        Arc::new(Self(callees.collect()))
    }
}

impl Dispatch for Callees {
    fn dispatch(
        &self,
        chain: &Arc<CallChain>,
        name: &str,
        request: Request<Body>,
        context: Context,
    ) -> Option<BoxFuture<'static, Response<Body>>> {
        let Callee { slot, is_in_cycle } = self.0.get(name)?.clone();
        let chain = Arc::clone(chain);
        let authority = format!("{name}.wrack.internal");
        Some(Box::pin(async move {
            let (mut head, body) = request.into_parts();
            let is_from_spin = head.uri.host().is_some_and(|host| host.ends_with(".spin.internal"));
            let captures = is_from_spin.then(|| (path::SPIN_ROUTE_CAPTURE.into(), "/...".into()));
            let checked = chain.check_depth(&slot.name).and(as_from_client(&mut head, &authority));
            // As on a route, so that it works with every handler.
            let is_head = head.method == Method::HEAD;
            if is_head {
                head.method = Method::GET;
            }
            let call = Call {
                authority: &authority,
                captures: captures.as_slice(),
                ..Call::from_host(&head, &context)
            };
            let mut response = match checked {
                Ok(()) => {
                    slot.call(Sender::Handler { chain: &chain, is_in_cycle }, &call, body, None)
                        .await
                }
                Err(failure) => slot.fail(&call, failure),
            };

            if let Some(length) = response.body().whole().map(bytes::Bytes::len) {
                response.headers_mut().entry(CONTENT_LENGTH).or_insert(length.into());
            }
            if is_head { response.map(|_| Body::empty()) } else { response }
        }))
    }
}

/// The handlers that a request to `name` can lead to, through any number of calls.
pub(crate) fn reachable<'a>(graph: &CallGraph<'a>, name: &str) -> BTreeSet<&'a str> {
    let callees_of =
        |name: &str| graph.get(name).copied().into_iter().flatten().map(String::as_str);
    let mut found = BTreeSet::new();
    let mut next: Vec<_> = callees_of(name).collect();
    while let Some(name) = next.pop() {
        if found.insert(name) {
            next.extend(callees_of(name));
        }
    }
    found
}

/// Gives a request the form in which a handler gets one from a client: with a normal path, and a `Host`.
fn as_from_client(head: &mut Parts, authority: &str) -> Result<(), Failure> {
    head.uri = path::normal_target(&head.uri).map_err(Failure::bad_request)?;
    head.headers.extend(HeaderValue::try_from(authority).map(|value| (HOST, value)));
    Ok(())
}

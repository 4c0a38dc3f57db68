//! Requests to `NAME.wrack.internal`, which go to another handler and never to a network.

use std::collections::BTreeSet;
use std::sync::Arc;

use futures_util::future::BoxFuture;
use http::{Request, Response, Uri};
use http_body_util::BodyExt;
use parking_lot::Mutex;
use tokio::time::timeout;
use tokio_util::task::AbortOnDropHandle;
use wasmtime_wasi_http::{Error, RequestOptions, WasiBody};

use super::sending::{head_timeout, with_read_timeout};
use crate::Body;
use crate::observe::trace::Parent;
use crate::store::database::Pool;

/// The second is how Spin's components call each other.
const DOMAINS: [&str; 2] = [".wrack.internal", ".spin.internal"];

/// A request in progress, as the handlers that it calls know it.
pub(crate) trait Caller: Send + Sync {
    /// Has the handler `name` answer a request. Whatever goes wrong becomes a response, as it does for a client.
    fn call(
        self: Arc<Self>,
        name: String,
        request: Request<Body>,
        trace: Option<Parent>,
    ) -> BoxFuture<'static, Response<Body>>;
}

/// The database connections that are held by requests that wait for this one. A callee finds it in its request's
/// extensions, unless it is empty.
#[derive(Clone, Default)]
pub(crate) struct HeldByCallers(pub(crate) Vec<HeldConnection>);

#[derive(Clone)]
pub(crate) struct HeldConnection {
    pub(crate) pool: Arc<Pool>,
    /// Whether it is SQLite's one connection for writing.
    pub(crate) is_sole: bool,
}

/// What one request needs in order to call other handlers.
pub(crate) struct HandlerCalls {
    caller: Arc<dyn Caller>,
    /// What its callees are told, which changes as its transactions begin and end.
    pub(crate) held: Mutex<HeldByCallers>,
}

/// What comes before `.wrack.internal`, if that is how the URL's host ends.
pub(super) fn name_in(url: &Uri) -> Option<&str> {
    let host = url.host()?.trim_end_matches('.');
    DOMAINS.iter().find_map(|domain| {
        let (name, ending) = host.split_at_checked(host.len().checked_sub(domain.len())?)?;
        ending.eq_ignore_ascii_case(domain).then_some(name)
    })
}

/// The entry of `calls` that a name from a URL stands for. Many clients put a URL's host in lower case.
pub(super) fn granted<'a>(calls: &'a BTreeSet<String>, name: &str) -> Option<&'a String> {
    calls.get(name).or_else(|| calls.iter().find(|known| known.eq_ignore_ascii_case(name)))
}

impl HandlerCalls {
    pub(crate) fn new(caller: &Arc<dyn Caller>, held: HeldByCallers) -> Arc<Self> {
        Arc::new(Self { caller: Arc::clone(caller), held: held.into() })
    }

    /// Dropping the future, or the response, stops the callee. So it cannot outlast its caller's `timeout`.
    pub(super) async fn send(
        &self,
        name: String,
        request: Request<WasiBody>,
        options: RequestOptions,
        trace: Option<Parent>,
    ) -> Result<Response<WasiBody>, Error> {
        let mut request = request.map(Body::new);
        let held = self.held.lock().clone();
        if !held.0.is_empty() {
            request.extensions_mut().insert(held);
        }
        // A WASI 0.3 guest's store polls this future, and one store cannot run inside another.
        let calling = tokio::spawn(Arc::clone(&self.caller).call(name, request, trace));
        let answer = timeout(head_timeout(options), AbortOnDropHandle::new(calling)).await;
        let response = answer.map_err(|_| Error::HttpResponseTimeout)?;
        let response = response.map_err(|_| Error::ConnectionTerminated)?;
        Ok(response.map(|body| match options.between_bytes_timeout {
            Some(limit) if body.whole().is_none() => with_read_timeout(body, limit, None),
            _ => body.map_err(|_| Error::HttpResponseIncomplete).boxed_unsync(),
        }))
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn every_spelling_of_the_domain_names_a_handler() {
        let name = |url: &'static str| name_in(&Uri::from_static(url)).map(String::from);
        for url in ["http://a.b.wrack.internal", "https://me@a.b.WRACK.Internal.:81/x"] {
            assert_eq!(name(url).as_deref(), Some("a.b"), "{url}");
        }
        for url in ["http://a.wrack.internal.example", "http://awrack.internal", "/wrack.internal"]
        {
            assert_eq!(name(url), None, "{url}");
        }
    }
}

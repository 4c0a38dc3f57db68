//! Outbound `wasi:http` requests, to the origins in `allow_hosts` and the handlers in `calls`.
//!
//! The host follows no redirects. A guest that follows one makes a new request, which is checked like
//! any other.

mod allowed;
mod client;
mod handlers;
mod pool;
mod public;
mod recorded;
mod sending;
mod upload;

use std::collections::BTreeSet;
use std::sync::Arc;
use std::sync::atomic::{AtomicBool, Ordering};

use http::{Method, Request, Response};
use wasmtime_wasi_http::{Error, RequestOptions, WasiBody, WasiHttpHooks};

use self::allowed::AddressScope;
pub(crate) use self::allowed::Allowed;
pub(crate) use self::client::HttpClients;
use self::client::Origin;
pub(crate) use self::handlers::{Caller, HandlerCalls, HeldByCallers, HeldConnection};
use super::{GrantedResources, Grants, RequestResources};
use crate::diagnostics::recording::Tape;
use crate::observe::trace::{Parent, Role, Span};

type Transfer = Box<dyn Future<Output = Result<(), Error>> + Send>;

/// Sends one instance's outbound HTTP requests, if its handler's grants permit them.
pub(super) struct OutboundClient {
    permission: Option<(Arc<HttpClients>, Arc<[Allowed]>)>,
    callees: BTreeSet<String>,
    /// These three are those of the request that the instance is answering.
    calls: Option<Arc<HandlerCalls>>,
    trace: Option<Parent>,
    tape: Option<Tape>,
    handler: Arc<str>,
    /// Shared with the bodies of the requests that it has sent.
    is_gone: Option<Arc<AtomicBool>>,
}

/// Where a request that has been allowed goes.
enum Destination {
    Network(Arc<HttpClients>, AddressScope),
    Handler(Arc<HandlerCalls>, String),
}

/// This must be dropped before the instance's table of resources, which holds the writers of those bodies.
impl Drop for OutboundClient {
    fn drop(&mut self) {
        if let Some(is_gone) = &self.is_gone {
            is_gone.store(true, Ordering::Release);
        }
    }
}

impl OutboundClient {
    pub(super) fn new(granted: &GrantedResources, request: &RequestResources) -> Self {
        let permission = granted.outbound.clone().map(|(clients, allowed)| (clients.0, allowed));
        Self {
            permission,
            callees: granted.grants.calls.clone(),
            calls: request.calls.clone(),
            trace: request.trace.clone(),
            tape: request.tape.clone(),
            handler: Arc::clone(&granted.handler),
            is_gone: None,
        }
    }

    /// Makes its next requests part of `request`, or of none.
    pub(super) fn work_for(&mut self, request: Option<&RequestResources>) {
        self.calls = request.and_then(|request| request.calls.clone());
        self.trace = request.and_then(|request| request.trace.clone());
        self.tape = request.and_then(|request| request.tape.clone());
    }

    /// Checks a request against the grants, before any DNS lookup.
    fn admit(&self, request: &Request<WasiBody>) -> Result<Destination, Error> {
        if request.method() == Method::CONNECT {
            return Err(Error::HttpRequestDenied);
        }
        if let Some(name) = handlers::name_in(request.uri()) {
            let granted = self.calls.clone().zip(handlers::granted(&self.callees, name));
            let (calls, name) = granted.ok_or(Error::HttpRequestDenied)?;
            return Ok(Destination::Handler(calls, name.clone()));
        }
        let (clients, allowed) = self.permission.as_ref().ok_or(Error::HttpRequestDenied)?;
        let scope = allowed::judge(allowed, request.uri()).ok_or(Error::HttpRequestDenied)?;
        // A literal IP address never goes through the resolver, so it has to be checked here.
        if let Some(address) = request.uri().host().and_then(allowed::literal_address)
            && scope == AddressScope::Public
            && !public::is_public(address)
        {
            return Err(Error::DestinationIpProhibited);
        }
        Ok(Destination::Network(Arc::clone(clients), scope))
    }
}

/// Whether a handler with these grants may send a request to a URL.
pub(super) fn is_allowed(grants: &Grants, url: &str) -> bool {
    let Ok(url) = url.parse() else { return false };
    if let Some(name) = handlers::name_in(&url) {
        return handlers::granted(&grants.calls, name).is_some();
    }
    let allowed: Vec<_> = grants.allow_hosts.iter().flat_map(|text| Allowed::parse(text)).collect();
    allowed::judge(&allowed, &url).is_some()
}

impl WasiHttpHooks for OutboundClient {
    /// The HTTP client sets `Host` from the URL, and only in the HTTP versions that have that header.
    fn set_host_header(&mut self) -> bool {
        false
    }

    /// Buffers enough chunks that a guest can write a short response without waiting for its reader.
    fn p2_outgoing_body_buffer_chunks(&mut self) -> usize {
        16
    }

    fn p2_outgoing_body_chunk_size(&mut self) -> usize {
        64 << 10
    }

    fn p3_outgoing_body_chunk_size(&mut self) -> usize {
        64 << 10
    }

    fn send_request(
        &mut self,
        request: Request<WasiBody>,
        options: Option<RequestOptions>,
        _: Transfer,
    ) -> Box<dyn Future<Output = Result<(Response<WasiBody>, Transfer), Error>> + Send> {
        let options = options.unwrap_or_default();
        let is_gone = Arc::clone(self.is_gone.get_or_insert_default());
        let mut request = request.map(|body| upload::guard(body, is_gone));
        let done = || Box::new(async { Ok(()) }) as Transfer;
        let note_outcome = match &self.tape {
            Some(Tape::Playing(player)) => {
                let playing =
                    recorded::play(Arc::clone(player), request, sending::head_timeout(options));
                return Box::new(async move { Ok((playing.await?, done())) });
            }
            Some(Tape::Recording(recorder)) => Some(recorded::record(recorder, &mut request)),
            None => None,
        };
        let admitted = self.admit(&request);
        // The span leaves out the path and the query, which often contain an API key.
        let mut span = Span::start(self.trace.as_ref(), Role::Client, request.method());
        span.text("http.request.method", request.method());
        span.text("server.address", request.uri().host().unwrap_or_default());
        let trace = span.as_parent().cloned();
        if let Some(parent) = &trace {
            parent.pass_on(request.headers_mut());
        }
        let handler = Arc::clone(&self.handler);
        Box::new(async move {
            let sending = async {
                match admitted? {
                    Destination::Handler(calls, name) => {
                        calls.send(name, request, options, trace).await
                    }
                    Destination::Network(clients, scope) => {
                        let origin = Origin::of(request.uri());
                        let connections = clients.connections(handler, origin, scope).await?;
                        Box::pin(sending::send(&connections, request, options)).await
                    }
                }
            };
            let mut outcome = sending.await;
            if let Some(note) = note_outcome {
                outcome = note(outcome);
            }
            let status = outcome.as_ref().map(Response::status);
            if let Ok(status) = status {
                span.number("http.response.status_code", status.as_u16());
            }
            span.conclude(match status {
                Ok(status) => (status.as_u16() >= 400).then(|| status.to_string()),
                Err(error) => Some(error.to_string()),
            });
            Ok((outcome?, done()))
        })
    }
}

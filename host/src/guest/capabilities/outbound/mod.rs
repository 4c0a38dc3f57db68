//! Outbound `wasi:http` requests, to the origins in `allow_hosts`.
//!
//! The host follows no redirects. A guest that follows one makes a new request, which is checked like
//! any other.

mod allowed;
mod client;
mod public;
mod recorded;

use std::sync::Arc;
use std::time::Duration;

use futures_util::stream;
use http::{Method, Request, Response};
use http_body_util::{BodyExt, StreamBody};
use hyper::body::Incoming;
use tokio::time::timeout;
use wasmtime_wasi_http::{Error, RequestOptions, WasiBody, WasiHttpHooks};

use self::allowed::AddressScope;
pub(crate) use self::allowed::Allowed;
pub(crate) use self::client::HttpClients;
use super::{GrantedResources, RequestResources};
use crate::diagnostics::recording::Tape;
use crate::observe::trace::{Parent, Role, Span};

type Transfer = Box<dyn Future<Output = Result<(), Error>> + Send>;

/// Sends one instance's outbound HTTP requests, if its handler's `allow_hosts` permits them.
pub(super) struct OutboundClient {
    permission: Option<(Arc<HttpClients>, Arc<[Allowed]>)>,
    pub(super) trace: Option<Parent>,
    pub(super) tape: Option<Tape>,
}

impl OutboundClient {
    pub(super) fn new(granted: &GrantedResources, request: &RequestResources) -> Self {
        let permission = granted.outbound.clone().map(|(clients, allowed)| (clients.0, allowed));
        Self { permission, trace: request.trace.clone(), tape: request.tape.clone() }
    }

    /// Checks a request against `allow_hosts`, before any DNS lookup.
    fn admit(
        &self,
        request: &Request<WasiBody>,
    ) -> Result<(Arc<HttpClients>, AddressScope), Error> {
        let (clients, allowed) = self.permission.as_ref().ok_or(Error::HttpRequestDenied)?;
        let scope = allowed::judge(allowed, request.uri()).ok_or(Error::HttpRequestDenied)?;
        if request.method() == Method::CONNECT {
            return Err(Error::HttpRequestDenied);
        }
        // A literal IP address never goes through the resolver, so it has to be checked here.
        if let Some(address) = request.uri().host().and_then(allowed::literal_address)
            && scope == AddressScope::Public
            && !public::is_public(address)
        {
            return Err(Error::DestinationIpProhibited);
        }
        Ok((Arc::clone(clients), scope))
    }
}

/// Whether the entries of an `allow_hosts` take a URL.
pub(super) fn is_allowed(allow_hosts: &[String], url: &str) -> bool {
    let allowed: Vec<_> = allow_hosts.iter().flat_map(|text| Allowed::parse(text)).collect();
    url.parse().is_ok_and(|url| allowed::judge(&allowed, &url).is_some())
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
        mut request: Request<WasiBody>,
        options: Option<RequestOptions>,
        _: Transfer,
    ) -> Box<dyn Future<Output = Result<(Response<WasiBody>, Transfer), Error>> + Send> {
        let options = options.unwrap_or_default();
        let done = || Box::new(async { Ok(()) }) as Transfer;
        let note_outcome = match &self.tape {
            Some(Tape::Playing(player)) => {
                let playing = recorded::play(Arc::clone(player), request, head_timeout(options));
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
        if let Some(parent) = span.as_parent() {
            parent.pass_on(request.headers_mut());
        }
        Box::new(async move {
            let mut outcome = async { send(admitted?, request, options).await }.await;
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

async fn send(
    (clients, scope): (Arc<HttpClients>, AddressScope),
    request: Request<WasiBody>,
    options: RequestOptions,
) -> Result<Response<WasiBody>, Error> {
    let response =
        timeout(head_timeout(options), clients.client(scope).await?.request(request)).await;
    let response = response
        .map_err(|_| Error::HttpResponseTimeout)?
        .map_err(|error| client::explain(&error))?;
    Ok(response.map(|body| {
        with_read_timeout(body, options.between_bytes_timeout.unwrap_or(Duration::MAX))
    }))
}

/// How long the guest waits for a response's head. Connections are pooled, so connecting cannot be timed
/// separately, and the two timeouts are added up.
fn head_timeout(
    RequestOptions { connect_timeout, first_byte_timeout, .. }: RequestOptions,
) -> Duration {
    first_byte_timeout
        .map_or(Duration::MAX, |first| first.saturating_add(connect_timeout.unwrap_or_default()))
}

/// Wraps a body so that it fails once the server has been silent for `limit`.
fn with_read_timeout(body: Incoming, limit: Duration) -> WasiBody {
    let frames = stream::try_unfold(body, move |mut body| async move {
        let frame = timeout(limit, body.frame()).await.map_err(|_| Error::ConnectionReadTimeout)?;
        let frame = frame.transpose().map_err(|_| Error::HttpResponseIncomplete)?;
        Ok(frame.map(|frame| (frame, body)))
    });
    StreamBody::new(frames).boxed_unsync()
}

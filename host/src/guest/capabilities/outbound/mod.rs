//! Outbound `wasi:http` requests, to the origins in `allow_hosts`.
//!
//! The host follows no redirects. A guest that follows one makes a new request, which is checked like
//! any other.

mod allowed;
mod client;
mod public;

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
use super::GrantedResources;
use crate::observe::trace::{Parent, Role, Span};

type Transfer = Box<dyn Future<Output = Result<(), Error>> + Send>;

/// Sends one instance's outbound HTTP requests, if its handler's `allow_hosts` permits them.
pub(super) struct OutboundClient {
    permission: Option<(Arc<HttpClients>, Arc<[Allowed]>)>,
    pub(super) trace: Option<Parent>,
}

impl OutboundClient {
    pub(super) fn new(granted: &GrantedResources, trace: Option<&Parent>) -> Self {
        let permission = granted.outbound.clone().map(|(clients, allowed)| (clients.0, allowed));
        Self { permission, trace: trace.cloned() }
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
        let admitted = self.admit(&request);
        // The span leaves out the path and the query, which often contain an API key.
        let mut span = Span::start(self.trace.as_ref(), Role::Client, request.method());
        span.text("http.request.method", request.method());
        span.text("server.address", request.uri().host().unwrap_or_default());
        if let Some(parent) = span.as_parent() {
            parent.pass_on(request.headers_mut());
        }
        Box::new(async move {
            let outcome =
                async { send(admitted?, request, options.unwrap_or_default()).await }.await;
            let status = outcome.as_ref().map(Response::status);
            if let Ok(status) = status {
                span.number("http.response.status_code", status.as_u16());
            }
            span.conclude(match status {
                Ok(status) => (status.as_u16() >= 400).then(|| status.to_string()),
                Err(error) => Some(error.to_string()),
            });
            Ok((outcome?, Box::new(async { Ok(()) }) as Transfer))
        })
    }
}

async fn send(
    (clients, scope): (Arc<HttpClients>, AddressScope),
    request: Request<WasiBody>,
    RequestOptions { connect_timeout, first_byte_timeout, between_bytes_timeout }: RequestOptions,
) -> Result<Response<WasiBody>, Error> {
    // Connections are pooled, so connecting cannot be timed separately. The two timeouts are added up.
    let limit = first_byte_timeout
        .map_or(Duration::MAX, |first| first.saturating_add(connect_timeout.unwrap_or_default()));
    let response = timeout(limit, clients.client(scope).await?.request(request)).await;
    let response = response
        .map_err(|_| Error::HttpResponseTimeout)?
        .map_err(|error| client::explain(&error))?;
    Ok(response.map(|body| with_read_timeout(body, between_bytes_timeout.unwrap_or(Duration::MAX))))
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

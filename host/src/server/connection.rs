//! One connection, from its first byte to its close.

use std::convert::Infallible;
use std::io;
use std::net::SocketAddr;
use std::pin::{Pin, pin};
use std::sync::Arc;
use std::task::{self, Poll};
use std::time::Duration;

use bytes::Bytes;
use futures_util::future::BoxFuture;
use http::header::{CONNECTION, HOST};
use http::{HeaderValue, Request, Response, StatusCode, Version};
use http_body::{Body as HttpBody, Frame, SizeHint};
use hyper::body::Incoming;
use hyper::service::service_fn;
use hyper_util::rt::{TokioExecutor, TokioIo};
use hyper_util::server::conn::auto;
use tokio::sync::OwnedSemaphorePermit;
use tokio_util::sync::CancellationToken;

use super::activity::{Activity, BusyGuard};
use super::listener::Stream;
use super::request_body::RequestBody;
use super::socket::Socket;
use crate::http::failure::Failure;
use crate::{Body, BoxError, Context, Host, Peer, ServerBuilder};

/// How long a connection that timed out gets to close cleanly, as HTTP/2 does with GOAWAY.
const CLOSE_GRACE: Duration = Duration::from_millis(500);

/// What all the connections of one server share.
pub(super) struct Connections {
    host: Host,
    settings: ServerBuilder,
    http: auto::Builder<TokioExecutor>,
    #[cfg(feature = "tls")]
    tls: Option<super::tls::Tls>,
}

impl Connections {
    pub(super) fn new(host: Host, settings: ServerBuilder) -> Self {
        // hyper's limit is set well above the host's own, because its refusals carry no request id.
        let limits = host.0.registry.configuration.load().stack.limits;
        let max_head = limits.max_url.saturating_add(limits.max_headers).saturating_add(256 << 10);
        let mut http = auto::Builder::new(TokioExecutor::new());
        http.http1().header_read_timeout(None).max_buf_size(max_head);
        http.http2().max_header_list_size(max_head.try_into().unwrap_or(u32::MAX));
        Self {
            host,
            settings,
            http,
            #[cfg(feature = "tls")]
            tls: None,
        }
    }

    #[cfg(feature = "tls")]
    pub(super) fn with_tls(self, tls: Option<super::tls::Tls>) -> Self {
        Self { tls, ..self }
    }

    pub(super) fn serve(
        self: Arc<Self>,
        accepted: (Stream, SocketAddr),
        permit: OwnedSemaphorePermit,
        draining: CancellationToken,
    ) -> BoxFuture<'static, ()> {
        Box::pin(self.serve_to_close(accepted, permit, draining))
    }

    async fn serve_to_close(
        self: Arc<Self>,
        (stream, address): (Stream, SocketAddr),
        permit: OwnedSemaphorePermit,
        draining: CancellationToken,
    ) {
        let activity = Activity::new();
        let socket = Socket::new(stream, activity.clone(), permit);
        let (socket, peer) = match self.secure(socket, Peer::new(address)).await {
            Ok(secured) => secured,
            Err(cause) => {
                return tracing::debug!(client = %address, "the TLS handshake failed: {cause}");
            }
        };
        let service = service_fn(|request| self.answer(request, &activity, &peer));
        let mut connection =
            pin!(self.http.serve_connection_with_upgrades(TokioIo::new(socket), service));

        let ServerBuilder { header_timeout, idle_timeout, .. } = self.settings;
        let mut expired = pin!(activity.expired(header_timeout, idle_timeout));
        let mut draining = pin!(async {
            draining.cancelled().await;
            Box::pin(tokio::time::sleep(activity.start_leaving())).await;
        });
        let mut is_draining = false;
        let outcome = loop {
            tokio::select! {
                biased;
                outcome = &mut connection => break outcome,
                () = &mut draining, if !is_draining => {
                    is_draining = true;
                    connection.as_mut().graceful_shutdown();
                }
                () = &mut expired => {
                    connection.as_mut().graceful_shutdown();
                    let closed = tokio::time::timeout(CLOSE_GRACE, connection).await;
                    break closed.unwrap_or_else(|_| Err("the client was too slow".into()));
                }
            }
        };
        if let Err(cause) = outcome {
            tracing::debug!(
                client = %address,
                "the connection failed: {cause}"
            );
        }
    }

    #[cfg(feature = "tls")]
    async fn secure(
        &self,
        socket: Socket,
        peer: Peer,
    ) -> io::Result<(
        tokio_util::either::Either<Socket, Box<tokio_rustls::server::TlsStream<Socket>>>,
        Peer,
    )> {
        use tokio_util::either::Either;
        let Some(tls) = &self.tls else { return Ok((Either::Left(socket), peer)) };
        // The handshake and its stream are large. Unboxed, they would enlarge plain connections too.
        let handshake = Box::pin(async { tls.acceptor.accept(socket).await.map(Box::new) });
        let stream = tokio::time::timeout(self.settings.header_timeout, handshake).await??;
        Ok((Either::Right(stream), peer.tls()))
    }

    #[cfg(not(feature = "tls"))]
    fn secure(
        &self,
        socket: Socket,
        peer: Peer,
    ) -> impl Future<Output = io::Result<(Socket, Peer)>> {
        std::future::ready(Ok((socket, peer)))
    }

    fn answer(
        &self,
        request: Request<Incoming>,
        activity: &Activity,
        peer: &Peer,
    ) -> impl Future<Output = Result<Response<ResponseBody>, Infallible>> + use<> {
        let busy = activity.note_request(request.version() == Version::HTTP_2);
        let configuration = self.host.0.registry.configuration.load_full();
        let peer = Some(peer.clone());
        let (mut head, body) = request.into_parts();
        let body = Body::new(RequestBody::new(body, self.settings.body_timeout));
        // The future is boxed because hyper reserves its size in every connection, and most are idle.
        Box::pin(async move {
            // HTTP/1.1 requires a Host header (RFC 9112, section 3.2). That is a rule of the wire
            // protocol, so it is checked here and not for an embedding program's requests.
            let mut response =
                if head.version == Version::HTTP_11 && !head.headers.contains_key(HOST) {
                    Failure::bad_request("the request has no Host header")
                        .respond(Context::new(None).id)
                } else {
                    configuration.stack.answer(&mut head, body, peer).await
                };
            if busy.is_last() && response.status() != StatusCode::SWITCHING_PROTOCOLS {
                response.headers_mut().insert(CONNECTION, HeaderValue::from_static("close"));
            }
            // Lets the other ready requests run first. Guests then run back to back and the writes
            // leave in a burst, which keeps each kind of work in the CPU's cache. Under load, that
            // serves a fifth more requests.
            tokio::task::yield_now().await;
            Ok(response.map(|body| ResponseBody { body, _busy: busy }))
        })
    }
}

/// Keeps the connection busy for as long as a response is being produced.
struct ResponseBody {
    body: Body,
    _busy: BusyGuard,
}

impl HttpBody for ResponseBody {
    type Data = Bytes;
    type Error = BoxError;

    fn poll_frame(
        mut self: Pin<&mut Self>,
        cx: &mut task::Context<'_>,
    ) -> Poll<Option<Result<Frame<Bytes>, BoxError>>> {
        Pin::new(&mut self.body).poll_frame(cx)
    }

    fn is_end_stream(&self) -> bool {
        self.body.is_end_stream()
    }

    fn size_hint(&self) -> SizeHint {
        self.body.size_hint()
    }
}

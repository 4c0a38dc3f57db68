//! One connection, from its first byte to its close.

use std::convert::Infallible;
use std::io;
use std::net::SocketAddr;
use std::pin::{Pin, pin};
use std::sync::Arc;
use std::time::Duration;

use futures_util::future::BoxFuture;
use http::header::CONNECTION;
use http::{HeaderValue, Request, Response, StatusCode, Version};
use hyper::body::Incoming;
use hyper::service::service_fn;
use hyper_util::rt::TokioIo;
use hyper_util::server::conn::auto;
use tokio::sync::OwnedSemaphorePermit;
use tokio_util::sync::CancellationToken;

use super::activity::Activity;
use super::framing;
use super::listener::Stream;
use super::request_body::RequestBody;
use super::response_body::ResponseBody;
use super::socket::Socket;
use super::streams::StreamExecutor;
use crate::{Body, BoxError, Context, Host, Peer, ServerBuilder};

/// An HTTP/2 connection has room for a full window of every stream, or an upload that waits its turn would stall
/// the others. What is held unread is still bounded, by the handlers' `max_concurrency` and `max_queue`.
const MAX_STREAMS: u32 = 200;
const STREAM_WINDOW: u32 = 1 << 20;

/// How long a connection that timed out gets to close cleanly, as HTTP/2 does with GOAWAY.
const CLOSE_GRACE: Duration = Duration::from_millis(500);

/// What all the connections of one server share.
pub(super) struct Connections {
    host: Host,
    settings: ServerBuilder,
    http: auto::Builder<StreamExecutor>,
    /// For a client that has chosen HTTP/2 in its TLS handshake.
    only_http2: auto::Builder<StreamExecutor>,
    #[cfg(feature = "tls")]
    tls: Option<super::tls::Tls>,
}

/// A client's socket, after its TLS handshake if there is one.
struct Secured {
    #[cfg(feature = "tls")]
    socket: tokio_util::either::Either<Socket, Box<tokio_rustls::server::TlsStream<Socket>>>,
    #[cfg(not(feature = "tls"))]
    socket: Socket,
    peer: Peer,
    has_chosen_http2: bool,
}

impl Connections {
    pub(super) fn new(host: Host, settings: ServerBuilder) -> Self {
        // hyper's limit is set well above the host's own, because its refusals carry no request id.
        let limits = host.0.registry.configuration.load().stack.limits;
        let max_head = limits.max_url.saturating_add(limits.max_headers).saturating_add(256 << 10);
        let mut http = auto::Builder::new(StreamExecutor { idle_timeout: settings.idle_timeout });
        http.http1().header_read_timeout(None).max_buf_size(max_head);
        http.http2()
            .max_header_list_size(max_head.try_into().unwrap_or(u32::MAX))
            .max_concurrent_streams(MAX_STREAMS)
            .initial_stream_window_size(STREAM_WINDOW)
            .initial_connection_window_size(MAX_STREAMS * STREAM_WINDOW);
        Self {
            host,
            settings,
            only_http2: http.clone().http2_only(),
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
        let mut leaving = pin!(async {
            draining.cancelled().await;
            Box::pin(tokio::time::sleep(activity.start_leaving())).await;
        });
        let secured = tokio::select! {
            biased;
            secured = self.secure(socket, Peer::new(address)) => secured,
            () = &mut leaving => return,
        };
        let Secured { socket, peer, has_chosen_http2 } = match secured {
            Ok(secured) => secured,
            Err(cause) => {
                return tracing::debug!(client = %address, "the TLS handshake failed: {cause}");
            }
        };
        let socket = TokioIo::new(socket);
        let service = service_fn(|request| self.answer(request, &activity, &peer));
        let outcome = if has_chosen_http2 {
            let connection = pin!(self.only_http2.serve_connection(socket, service));
            self.drive(connection, auto::Connection::graceful_shutdown, &activity, leaving).await
        } else {
            let connection = pin!(self.http.serve_connection_with_upgrades(socket, service));
            self.drive(
                connection,
                auto::UpgradeableConnection::graceful_shutdown,
                &activity,
                leaving,
            )
            .await
        };
        if let Err(cause) = outcome {
            tracing::debug!(client = %address, "the connection failed: {cause}");
        }
    }

    /// Runs a connection until it ends, its client is too slow, or the server is `leaving` and it is at rest.
    /// `wind_down` has it take no more requests.
    async fn drive<C: Future<Output = Result<(), BoxError>>>(
        &self,
        mut connection: Pin<&mut C>,
        wind_down: impl Fn(Pin<&mut C>),
        activity: &Activity,
        leaving: Pin<&mut impl Future<Output = ()>>,
    ) -> Result<(), BoxError> {
        let ServerBuilder { header_timeout, idle_timeout, .. } = self.settings;
        let mut expired = pin!(activity.expired(header_timeout, idle_timeout));
        let has_expired = tokio::select! {
            biased;
            outcome = &mut connection => return outcome,
            () = leaving => false,
            () = &mut expired => true,
        };
        wind_down(connection.as_mut());
        if !has_expired {
            // HTTP/2 would wait here for the answer to a ping, which an idle client may never read.
            tokio::select! {
                biased;
                outcome = &mut connection => return outcome,
                () = Box::pin(activity.at_rest(CLOSE_GRACE)) => return Ok(()),
                () = expired => {}
            }
        }
        let closed = Box::pin(tokio::time::timeout(CLOSE_GRACE, connection)).await;
        closed.unwrap_or_else(|_| Err("the client was too slow".into()))
    }

    #[cfg(feature = "tls")]
    async fn secure(&self, socket: Socket, peer: Peer) -> io::Result<Secured> {
        use tokio_util::either::Either;
        let Some(tls) = &self.tls else {
            return Ok(Secured { socket: Either::Left(socket), peer, has_chosen_http2: false });
        };
        // The handshake and its stream are large. Unboxed, they would enlarge plain connections too.
        let handshake = Box::pin(async { tls.acceptor.accept(socket).await.map(Box::new) });
        let stream = tokio::time::timeout(self.settings.header_timeout, handshake).await??;
        let has_chosen_http2 = stream.get_ref().1.alpn_protocol() == Some(b"h2");
        Ok(Secured { socket: Either::Right(stream), peer: peer.tls(), has_chosen_http2 })
    }

    #[cfg(not(feature = "tls"))]
    fn secure(&self, socket: Socket, peer: Peer) -> impl Future<Output = io::Result<Secured>> {
        std::future::ready(Ok(Secured { socket, peer, has_chosen_http2: false }))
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
            let version = head.version;
            let has_body = body.whole().is_none();
            let mut response = match framing::check(&mut head) {
                Ok(()) => configuration.stack.answer(&mut head, body, peer).await,
                Err(failure) => failure.respond(Context::new(None).id),
            };
            // A client that has timed out has had its time.
            if has_body
                && response.status().as_u16() >= 400
                && response.status() != StatusCode::REQUEST_TIMEOUT
            {
                busy.note_refused_body();
            }
            if busy.is_last() && response.status() != StatusCode::SWITCHING_PROTOCOLS {
                response.headers_mut().insert(CONNECTION, HeaderValue::from_static("close"));
            }
            // Lets the other ready requests run first. Guests then run back to back and the writes
            // leave in a burst, which keeps each kind of work in the CPU's cache. Under load, that
            // serves a fifth more requests.
            tokio::task::yield_now().await;
            Ok(ResponseBody::wrap(response, version, busy))
        })
    }
}

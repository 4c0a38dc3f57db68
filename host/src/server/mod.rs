//! Serves a host over HTTP/1.1 and cleartext HTTP/2.

mod activity;
mod connection;
mod request_body;
mod socket;

use std::io;
use std::net::SocketAddr;
use std::pin::pin;
use std::sync::Arc;
use std::time::Duration;

use tokio::net::{TcpListener, TcpSocket, TcpStream, lookup_host};
use tokio::task::JoinSet;
use tokio::time::{sleep, timeout};
use tokio_util::sync::CancellationToken;

use self::connection::Connections;
use crate::{Error, Host};

/// Longer than anyone waits, and short enough to add to any instant.
const FOREVER: Duration = Duration::from_secs(10 * 365 * 24 * 60 * 60);

/// A listening socket, ready to serve a [`Host`].
///
/// ```no_run
/// # async fn run(host: wrack::Host) -> Result<(), wrack::Error> {
/// let server = wrack::Server::builder().max_connections(500).bind("127.0.0.1:9292").await?;
/// server.serve(host, async { tokio::signal::ctrl_c().await.unwrap() }).await;
/// # Ok(()) }
/// ```
#[derive(Debug)]
pub struct Server {
    listener: TcpListener,
    address: SocketAddr,
    settings: ServerBuilder,
}

/// The timeouts and limits of a [`Server`].
#[derive(Clone, Debug)]
#[must_use]
pub struct ServerBuilder {
    header_timeout: Duration,
    body_timeout: Duration,
    idle_timeout: Duration,
    drain_timeout: Duration,
    max_connections: usize,
}

impl ServerBuilder {
    /// Limits the time from a connection's start, or a request's first byte, to the end of its
    /// headers. The default is 10 seconds.
    pub fn header_timeout(self, timeout: Duration) -> Self {
        Self { header_timeout: timeout.min(FOREVER), ..self }
    }

    /// Limits how long a request's body may stall, or lag behind a kilobyte a second, before the
    /// client gets 408. The default is 30 seconds.
    pub fn body_timeout(self, timeout: Duration) -> Self {
        Self { body_timeout: timeout.min(FOREVER), ..self }
    }

    /// Limits how long a connection stays open with no request, or with a client that does not
    /// read. The default is 75 seconds, which outlasts the 60 of common load balancers.
    pub fn idle_timeout(self, timeout: Duration) -> Self {
        Self { idle_timeout: timeout.min(FOREVER), ..self }
    }

    /// Limits how long a shutdown waits for requests in flight. The default is 30 seconds.
    pub fn drain_timeout(self, timeout: Duration) -> Self {
        Self { drain_timeout: timeout, ..self }
    }

    /// Limits open connections; more wait in the kernel's backlog. The default is 10,000.
    pub fn max_connections(self, connections: usize) -> Self {
        Self { max_connections: connections.max(1), ..self }
    }

    /// Listens on `HOST:PORT`. Port 0 takes any free one, and a port alone means loopback.
    pub async fn bind(self, address: &str) -> Result<Server, Error> {
        let bound =
            listen(address).await.and_then(|listener| Ok((listener.local_addr()?, listener)));
        match bound {
            Ok((address, listener)) => Ok(Server { listener, address, settings: self }),
            Err(cause) => Err(Error::Listen { address: address.into(), cause }),
        }
    }
}

async fn listen(address: &str) -> io::Result<TcpListener> {
    let address = match address.parse() {
        Ok(port) => SocketAddr::from(([127, 0, 0, 1], port)),
        // Where a name has both kinds of address, more clients can reach the IPv4 one.
        Err(_) => (lookup_host(address).await?.min_by_key(SocketAddr::is_ipv6))
            .ok_or(io::ErrorKind::AddrNotAvailable)?,
    };
    let socket = if address.is_ipv4() { TcpSocket::new_v4() } else { TcpSocket::new_v6() }?;
    socket.set_reuseaddr(true)?;
    socket.bind(address)?;
    socket.listen(4096)
}

impl Server {
    /// Starts from the default timeouts and limits.
    pub fn builder() -> ServerBuilder {
        ServerBuilder {
            header_timeout: Duration::from_secs(10),
            body_timeout: Duration::from_secs(30),
            idle_timeout: Duration::from_secs(75),
            drain_timeout: Duration::from_secs(30),
            max_connections: 10_000,
        }
    }

    /// The address that the server listens on.
    pub fn local_addr(&self) -> SocketAddr {
        self.address
    }

    /// Serves until `shutdown` completes, then stops listening and finishes the requests in flight.
    pub async fn serve(self, host: Host, shutdown: impl Future<Output = ()>) {
        let Self { listener, settings, .. } = self;
        let connections = Arc::new(Connections::new(host, settings.clone()));
        let draining = CancellationToken::new();
        let mut open = JoinSet::new();
        let mut shutdown = pin!(shutdown);
        loop {
            tokio::select! {
                biased;
                () = &mut shutdown => break,
                Some(_) = open.join_next() => {}
                (stream, peer) = accept(&listener), if open.len() < settings.max_connections => {
                    // A token each, so that connections do not contend for one lock.
                    open.spawn(Arc::clone(&connections).serve(stream, peer, draining.child_token()));
                }
            }
        }

        drop(listener);
        draining.cancel();
        let drained = async { while open.join_next().await.is_some() {} };
        if timeout(settings.drain_timeout, drained).await.is_err() {
            tracing::warn!("cut off {} connections that outlasted `drain_timeout`", open.len());
            open.shutdown().await;
        }
    }
}

/// Accepts the next connection, however many tries that takes.
async fn accept(listener: &TcpListener) -> (TcpStream, SocketAddr) {
    use io::ErrorKind::{ConnectionAborted, ConnectionReset};
    loop {
        match listener.accept().await {
            Ok(accepted) => return accepted,
            Err(cause) if matches!(cause.kind(), ConnectionAborted | ConnectionReset) => {}
            // Most likely file descriptors ran out, and some will be closed soon.
            Err(cause) => {
                tracing::error!("cannot accept a connection: {cause}");
                sleep(Duration::from_millis(100)).await;
            }
        }
    }
}

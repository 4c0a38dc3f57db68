//! Serves a host over HTTP/1.1 and cleartext HTTP/2.

mod activity;
mod connection;
mod listener;
mod request_body;
mod socket;

use std::io;
use std::net::SocketAddr;
use std::path::Path;
use std::pin::pin;
use std::sync::Arc;
use std::time::Duration;

use tokio::task::JoinSet;
use tokio::time::timeout;
use tokio_util::sync::CancellationToken;

pub(crate) use listener::connect_unix;

use self::connection::Connections;
use self::listener::Listener;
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
    listener: Listener,
    settings: ServerBuilder,
}

/// The timeouts and limits of a [`Server`].
#[derive(Clone, Debug, PartialEq, Eq)]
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
        self.finish(Listener::tcp(address).await, address)
    }

    /// Listens on a Unix socket, in place of a dead one that is at `path`. The path may be longer
    /// than a socket address can hold.
    pub async fn bind_unix(self, path: impl AsRef<Path>) -> Result<Server, Error> {
        let path = path.as_ref();
        self.finish(Listener::unix(path).await, &path.to_string_lossy())
    }

    fn finish(self, listener: io::Result<Listener>, address: &str) -> Result<Server, Error> {
        let listener =
            listener.map_err(|cause| Error::Listen { address: address.into(), cause })?;
        Ok(Server { listener, settings: self })
    }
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

    /// The address that the server listens on, unless that is a Unix socket.
    pub fn local_addr(&self) -> Option<SocketAddr> {
        self.listener.address()
    }

    /// Serves until `shutdown` completes, then stops listening and finishes the requests in flight.
    pub async fn serve(self, host: Host, shutdown: impl Future<Output = ()>) {
        let Self { listener, settings } = self;
        let connections = Arc::new(Connections::new(host, settings.clone()));
        let draining = CancellationToken::new();
        let mut open = JoinSet::new();
        let mut shutdown = pin!(shutdown);
        loop {
            tokio::select! {
                biased;
                () = &mut shutdown => break,
                Some(_) = open.join_next() => {}
                (stream, peer) = listener.accept(), if open.len() < settings.max_connections => {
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

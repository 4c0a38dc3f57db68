//! A listening socket, and the loop that accepts its connections until a shutdown.

use std::io;
use std::net::SocketAddr;
use std::os::fd::OwnedFd;
use std::path::Path;
use std::sync::Arc;

use tokio::sync::Semaphore;
use tokio::task::JoinSet;
use tokio::time::timeout;
use tokio_util::sync::CancellationToken;

use super::connection::Connections;
use super::listener::Listener;
use crate::{Error, Host, ServerBuilder};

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
    pub(super) listener: Listener,
    settings: ServerBuilder,
    #[cfg(feature = "tls")]
    tls: Option<super::tls::Tls>,
}

impl ServerBuilder {
    /// Listens on `HOST:PORT`. Port 0 takes any free one, and a port alone means loopback.
    ///
    /// `unix:PATH` is a Unix socket, which anyone who can reach its folder may use.
    pub async fn bind(self, address: &str) -> Result<Server, Error> {
        let listener = match address.strip_prefix("unix:") {
            Some(path) => Listener::public_unix(Path::new(path)).await,
            None => Listener::tcp(address).await,
        };
        self.finish(listener, address).await
    }

    /// Takes over a TCP or Unix socket that is listening already, such as one from systemd.
    pub async fn adopt(self, socket: OwnedFd) -> Result<Server, Error> {
        self.finish(Listener::adopt(socket), "the inherited socket").await
    }

    /// Listens on a Unix socket, in place of a dead one that is at `path`. The path may be longer
    /// than a socket address can hold.
    pub(crate) async fn bind_unix(self, path: impl AsRef<Path>) -> Result<Server, Error> {
        let path = path.as_ref();
        self.finish(Listener::unix(path).await, &path.to_string_lossy()).await
    }

    #[cfg_attr(not(feature = "tls"), allow(clippy::unused_async))]
    async fn finish(self, listener: io::Result<Listener>, address: &str) -> Result<Server, Error> {
        let listener =
            listener.map_err(|cause| Error::Listen { address: address.into(), cause })?;
        Ok(Server {
            listener,
            #[cfg(feature = "tls")]
            tls: if self.tls.is_empty() {
                None
            } else {
                Some(super::tls::Tls::start(self.tls.clone()).await?)
            },
            settings: self,
        })
    }
}

impl Server {
    /// Starts from the default timeouts and limits.
    pub fn builder() -> ServerBuilder {
        ServerBuilder::new()
    }

    /// The address that the server listens on, unless that is a Unix socket.
    pub fn local_addr(&self) -> Option<SocketAddr> {
        self.listener.address()
    }

    /// Where clients reach it, such as `https://127.0.0.1:9292` or `unix:/run/wrack.sock`.
    pub fn url(&self) -> String {
        #[cfg(feature = "tls")]
        if let (Some(address), Some(_)) = (self.local_addr(), &self.tls) {
            return format!("https://{address}");
        }
        let unix = || format!("unix:{}", self.listener.path().unwrap_or_default().display());
        self.local_addr().map_or_else(unix, |address| format!("http://{address}"))
    }

    /// Serves until `shutdown` completes, then stops listening, and finishes the requests in flight
    /// and the schedules that are running.
    pub async fn serve(self, host: Host, shutdown: impl Future<Output = ()>) {
        *host.0.served_at.lock() =
            self.local_addr().map(|address| (address, self.url().starts_with("https")));
        let listener = self.listener;
        let settings = self.settings;
        let connections = Connections::new(host.clone(), settings.clone());
        #[cfg(feature = "tls")]
        let connections = connections.with_tls(self.tls);
        let connections = Arc::new(connections);
        let permits = Arc::new(Semaphore::new(settings.max_connections));
        let draining = CancellationToken::new();
        let mut open = JoinSet::new();
        let accepting = async {
            while let Ok(permit) = Arc::clone(&permits).acquire_owned().await {
                let accepted = listener.accept().await;
                while open.try_join_next().is_some() {}
                // Each connection gets a child token, so that they do not contend for one token's lock.
                let token = draining.child_token();
                open.spawn(Arc::clone(&connections).serve(accepted, permit, token));
            }
        };
        host.hub().set_closed(false);
        tokio::select! {
            biased;
            () = shutdown => {}
            () = accepting => {}
        }

        drop(listener);
        draining.cancel();
        host.drain();
        let finishing = async {
            let _all_closed = permits.acquire_many(settings.max_connections as u32).await;
            host.finish().await;
        };
        if timeout(settings.drain_timeout, finishing).await.is_err() {
            for name in host.running_schedules() {
                tracing::warn!(schedule = %name, "cut off a run that outlasted `drain_timeout`");
            }
            if host.0.jobs.is_busy() {
                tracing::warn!("cut off jobs that outlasted `drain_timeout`; they will run again");
            }
            while open.try_join_next().is_some() {}
            if !open.is_empty() {
                tracing::warn!("cut off {} connections that outlasted `drain_timeout`", open.len());
            }
            open.shutdown().await;
        }
        host.flush().await;
    }
}

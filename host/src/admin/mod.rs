//! The admin API: JSON over a Unix socket, and over TCP behind a token.

mod answer;
mod api;
mod query;
mod stores;

use std::convert::Infallible;
use std::net::SocketAddr;
use std::path::{Path, PathBuf};
use std::{fmt, io};

use tokio::net::UnixStream;
use tokio::task::JoinSet;
use tokio_util::sync::CancellationToken;

use self::api::Api;
use crate::{Error, Host, Server};

const SOCKET: &str = "admin.sock";

/// Where the admin API listens. Whoever reaches it can deploy, but cannot grant anything.
///
/// ```no_run
/// # async fn run(host: wrack::Host) -> Result<(), wrack::Error> {
/// let admin = wrack::Admin::builder().socket_in(".wrack").bind(host).await?;
/// tokio::spawn(admin.serve(std::future::pending()));
/// # Ok(()) }
/// ```
#[derive(Clone, PartialEq, Eq)]
#[must_use]
pub struct AdminBuilder {
    folder: Option<PathBuf>,
    /// The address to listen on, and the token that it requires.
    tcp: Option<(String, String)>,
    max_upload: usize,
}

impl AdminBuilder {
    /// Listens on `admin.sock` in a state folder, with no token. The folder's permissions guard it.
    pub fn socket_in(self, folder: impl Into<PathBuf>) -> Self {
        Self { folder: Some(folder.into()), ..self }
    }

    /// Listens on a TCP address of its own, for clients that send `Authorization: Bearer TOKEN`.
    pub fn listen(self, address: impl Into<String>, token: impl Into<String>) -> Self {
        Self { tcp: Some((address.into(), token.into())), ..self }
    }

    /// Limits the size of an uploaded component. The default is 256 MiB.
    pub fn max_upload(self, bytes: usize) -> Self {
        Self { max_upload: bytes, ..self }
    }

    /// Opens the sockets, to manage `host`.
    pub async fn bind(self, host: Host) -> Result<Admin, Error> {
        let mut servers = Vec::new();
        if let Some((address, token)) = self.tcp {
            if token.trim().is_empty() {
                return Err(Error::Listen {
                    address,
                    cause: io::Error::other("the admin API needs a token"),
                });
            }
            let server = Server::builder().max_connections(100).bind(&address).await?;
            servers.push((server, Some(token)));
        }
        if let Some(folder) = self.folder {
            servers.push((Server::builder().bind_unix(folder.join(SOCKET)).await?, None));
        }

        // Each socket serves the API as the only service of a host, to get a host's limits and timeouts.
        let mut bound = Vec::new();
        for (server, token) in servers {
            let api = Api::new(host.clone(), token.as_deref(), self.max_upload);
            let service = tower::service_fn(move |request| {
                let api = api.clone();
                async move { Ok::<_, Infallible>(api.answer(request).await) }
            });
            let api_host =
                Host::builder().service("admin", service).route("/", "admin").build().await?;
            bound.push((server, api_host));
        }
        Ok(Admin(bound))
    }
}

impl fmt::Debug for AdminBuilder {
    /// Leaves out the token.
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        let address = self.tcp.as_ref().map(|(address, _)| address);
        f.debug_struct("AdminBuilder")
            .field("folder", &self.folder)
            .field("listen", &address)
            .finish_non_exhaustive()
    }
}

/// The admin API, with its sockets open.
#[derive(Debug)]
pub struct Admin(Vec<(Server, Host)>);

impl Admin {
    /// Starts from an API that listens nowhere.
    pub fn builder() -> AdminBuilder {
        AdminBuilder { folder: None, tcp: None, max_upload: 256 << 20 }
    }

    /// Connects to the admin socket in a state folder, however long the folder's path is.
    pub async fn connect(folder: impl AsRef<Path>) -> io::Result<UnixStream> {
        crate::server::connect_unix(&folder.as_ref().join(SOCKET)).await
    }

    /// The TCP address that it listens on, if it has one.
    pub fn local_addr(&self) -> Option<SocketAddr> {
        self.0.iter().find_map(|(server, _)| server.local_addr())
    }

    /// Serves until `shutdown` completes, then finishes the requests in flight.
    pub async fn serve(self, shutdown: impl Future<Output = ()>) {
        let stop = CancellationToken::new();
        let serve =
            |(server, api): (Server, Host)| server.serve(api, stop.clone().cancelled_owned());
        let serving: JoinSet<_> = self.0.into_iter().map(serve).collect();
        shutdown.await;
        stop.cancel();
        serving.join_all().await;
    }
}

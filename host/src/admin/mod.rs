//! The admin API: JSON over a Unix socket, and over TCP behind a token.

mod answer;
mod api;
mod query;
mod stores;

use std::convert::Infallible;
use std::io;
use std::net::SocketAddr;
use std::path::Path;

use tokio::net::UnixStream;
use tokio::task::JoinSet;
use tokio_util::sync::CancellationToken;

use self::api::Api;
use crate::{AdminBuilder, Error, Host, Server};

const SOCKET: &str = "admin.sock";

impl AdminBuilder {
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

/// The admin API, with its sockets open.
#[derive(Debug)]
pub struct Admin(Vec<(Server, Host)>);

impl Admin {
    /// Starts from an API that listens nowhere.
    pub fn builder() -> AdminBuilder {
        AdminBuilder::new()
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

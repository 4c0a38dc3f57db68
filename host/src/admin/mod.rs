//! The admin API: JSON over a Unix socket, and over TCP or TLS behind tokens.

mod access;
mod answer;
mod api;
mod dashboard;
mod failures;
mod handlers;
mod jobs;
mod query;
mod stores;
mod upload;

use std::io;
use std::net::SocketAddr;
use std::path::Path;

use futures_util::future::BoxFuture;
use tokio::net::UnixStream;
use tokio::task::JoinSet;
use tokio_util::sync::CancellationToken;

use self::access::{Entrance, Keys};
use self::api::Api;
use crate::server::Purpose;
use crate::{AdminBuilder, Error, Handover, Host, RecentLog, Server};

const SOCKET: &str = "admin.sock";

impl AdminBuilder {
    /// Opens the sockets, to manage `host`.
    pub async fn bind(self, host: Host) -> Result<Admin, Error> {
        self.open(&mut Handover::default()).await?.manage(host).await
    }

    /// Opens the sockets before there is a host, or takes those of the process that this one replaces. A
    /// client that connects meanwhile waits.
    pub async fn open(self, handover: &mut Handover) -> Result<AdminSockets, Error> {
        let mut servers = Vec::new();
        let mut keys = None;
        if let Some((address, token)) = self.tcp {
            if token.trim().is_empty() {
                return Err(Error::Listen {
                    address,
                    cause: io::Error::other("the admin API needs a token"),
                });
            }
            let server = handover.open(Purpose::AdminAddress, self.server, &address).await?;
            servers.push((server, Entrance::Address));
            keys = Some(Keys::new(&token, &self.read_tokens));
        }
        if let Some(folder) = self.folder {
            let path = folder.join(SOCKET);
            servers
                .push((handover.open_unix(Purpose::AdminSocket, &path).await?, Entrance::Socket));
        }
        Ok(AdminSockets { servers, keys, max_upload: self.max_upload, recent_log: self.recent_log })
    }
}

/// The admin API's sockets, with no host behind them yet.
#[derive(Debug)]
pub struct AdminSockets {
    servers: Vec<(Server, Entrance)>,
    keys: Option<Keys>,
    max_upload: usize,
    recent_log: Option<RecentLog>,
}

impl AdminSockets {
    /// Has them manage `host`.
    pub async fn manage(self, host: Host) -> Result<Admin, Error> {
        self.manage_boxed(host).await
    }

    fn manage_boxed(self, host: Host) -> BoxFuture<'static, Result<Admin, Error>> {
        Box::pin(async move {
            let api = Api::new(host, self.keys, self.max_upload, self.recent_log);
            let mut servers = Vec::new();
            for (server, entrance) in self.servers {
                servers.push((server, api.as_host(entrance).await?));
            }
            Ok(Admin(Listeners { servers, stop: api.stop.clone() }))
        })
    }
}

/// The admin API, with its sockets open.
#[derive(Debug)]
pub struct Admin(Listeners);

#[derive(Debug)]
struct Listeners {
    servers: Vec<(Server, Host)>,
    stop: CancellationToken,
}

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
        self.0.servers.iter().find_map(|(server, _)| server.local_addr())
    }

    /// Where clients reach it over TCP, such as `https://127.0.0.1:9293`.
    pub fn url(&self) -> Option<String> {
        self.0
            .servers
            .iter()
            .find(|(server, _)| server.local_addr().is_some())
            .map(|(server, _)| server.url())
    }

    /// Serves until `shutdown` completes, then finishes the requests in flight.
    pub async fn serve(self, shutdown: impl Future<Output = ()>) {
        let Listeners { servers, stop } = self.0;
        // The dashboard's listener is not among these, and must stop even if this future is dropped.
        let _stops = stop.clone().drop_guard();
        let serve =
            |(server, api): (Server, Host)| server.serve(api, stop.clone().cancelled_owned());
        let serving: JoinSet<_> = servers.into_iter().map(serve).collect();
        shutdown.await;
        stop.cancel();
        serving.join_all().await;
    }
}

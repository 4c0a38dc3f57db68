//! The admin API: JSON over a Unix socket, and over TCP or TLS behind tokens.

mod access;
mod answer;
mod api;
mod query;
mod stores;
mod upload;

use std::convert::Infallible;
use std::io;
use std::net::SocketAddr;
use std::path::Path;

use futures_util::future::BoxFuture;
use tokio::net::UnixStream;
use tokio::task::JoinSet;
use tokio_util::sync::CancellationToken;

use self::access::Keys;
use self::api::Api;
use crate::server::Purpose;
use crate::{AdminBuilder, Error, Handover, Host, Server};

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
        if let Some((address, token)) = self.tcp {
            if token.trim().is_empty() {
                return Err(Error::Listen {
                    address,
                    cause: io::Error::other("the admin API needs a token"),
                });
            }
            let server = handover.open(Purpose::AdminAddress, self.server, &address).await?;
            servers.push((server, Some(Keys::new(&token, &self.read_tokens))));
        }
        if let Some(folder) = self.folder {
            let path = folder.join(SOCKET);
            servers.push((handover.open_unix(Purpose::AdminSocket, &path).await?, None));
        }
        Ok(AdminSockets { servers, max_upload: self.max_upload })
    }
}

/// The admin API's sockets, with no host behind them yet.
#[derive(Debug)]
pub struct AdminSockets {
    /// Each with the tokens that it asks for, if any.
    servers: Vec<(Server, Option<Keys>)>,
    max_upload: usize,
}

impl AdminSockets {
    /// Has them manage `host`.
    pub async fn manage(self, host: Host) -> Result<Admin, Error> {
        self.manage_boxed(host).await
    }

    fn manage_boxed(self, host: Host) -> BoxFuture<'static, Result<Admin, Error>> {
        Box::pin(async move {
            // Each socket serves the API as the only service of a host, to get a host's limits and timeouts.
            let mut bound = Vec::new();
            for (server, keys) in self.servers {
                let api = Api::new(host.clone(), keys, self.max_upload);
                let service = tower::service_fn(move |request| {
                    let api = api.clone();
                    async move { Ok::<_, Infallible>(api.answer(request).await) }
                });
                let api_host =
                    Host::builder().service("admin", service).route("/", "admin").build().await?;
                bound.push((server, api_host));
            }
            Ok(Admin(bound))
        })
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

    /// Where clients reach it over TCP, such as `https://127.0.0.1:9293`.
    pub fn url(&self) -> Option<String> {
        self.0
            .iter()
            .find(|(server, _)| server.local_addr().is_some())
            .map(|(server, _)| server.url())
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

//! Lets one process take another's place on a state folder, with no connection refused or kept waiting.
//!
//! The old process passes its listening sockets and its lock on the folder to the new one, and goes on
//! serving while that starts. Then:
//!
//! 1. The new process says `ready`. The old one finishes its changes, refuses any more, and says `stopped`.
//! 2. The new one takes in what the old one has changed meanwhile, and says `serving`.
//! 3. The old one stops accepting, and finishes its requests.
//!
//! If the new process ends before it has said `serving`, the old one goes on as if nothing had happened.

mod link;

use std::collections::BTreeMap;
use std::fs::File;
use std::io;
use std::os::fd::{AsFd, OwnedFd};
use std::path::{Path, PathBuf};
use std::sync::Arc;
use std::sync::atomic::Ordering;

use futures_util::future::BoxFuture;
use serde::{Deserialize, Serialize};
use tokio_util::either::Either;

use self::link::Link;
use super::listener::{Listener, connect_unix};
use crate::store::state::{StateLocation, folder};
use crate::{Error, Host, HostBuilder, Server, ServerBuilder};

const SOCKET: &str = "handover.sock";

/// What a socket is listening for. These names pass between releases, so they never change.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord, Serialize, Deserialize)]
#[serde(rename_all = "snake_case")]
pub(crate) enum Purpose {
    Requests,
    AdminAddress,
    AdminSocket,
    Handover,
    /// One that a later release has added.
    #[serde(other)]
    Unknown,
}

/// Listening sockets, each with the address that it was asked to listen on.
type Sockets = BTreeMap<Purpose, (String, OwnedFd)>;

/// A process's hold on a state folder and on its listening sockets, which it can take from the process
/// before it and pass to the next. The default has no folder, and only opens sockets.
///
/// ```no_run
/// # async fn run(builder: wrack::HostBuilder) -> Result<(), wrack::Error> {
/// let mut handover = wrack::Handover::replace(".wrack").await?;
/// let server = handover.bind(wrack::Server::builder(), "127.0.0.1:9292").await?;
/// let host = handover.describe(builder).build().await?;
/// let successor = handover.take_over(&host).await?;
/// server.serve(host, successor.arrived()).await;
/// # Ok(()) }
/// ```
#[derive(Debug, Default)]
pub struct Handover {
    state: Option<(PathBuf, Arc<File>)>,
    predecessor: Option<Link>,
    inherited: Sockets,
    own: Sockets,
}

fn failed(problem: impl std::fmt::Display) -> Error {
    Error::Handover { problem: problem.to_string() }
}

impl Handover {
    /// Makes and locks a state folder that no other host is using.
    pub fn claim(state_folder: impl Into<PathBuf>) -> Result<Self, Error> {
        let path = state_folder.into();
        match folder::claim(&path) {
            Ok(lock) => Ok(Self { state: Some((path, Arc::new(lock))), ..Self::default() }),
            Err(cause) => Err(StateLocation::Folder(path).error(cause)),
        }
    }

    /// Begins to replace the process that is using a state folder. If there is none, it claims the folder.
    pub async fn replace(state_folder: impl Into<PathBuf>) -> Result<Self, Error> {
        Self::approach(state_folder.into()).await
    }

    fn approach(path: PathBuf) -> BoxFuture<'static, Result<Self, Error>> {
        Box::pin(async move {
            if let Ok(alone) = Self::claim(&path) {
                return Ok(alone);
            }
            let receiving = async {
                let mut link = Link(connect_unix(&path.join(SOCKET)).await?);
                let mut descriptors = link.receive_descriptors().await?.into_iter();
                let lock = descriptors.next().ok_or(io::ErrorKind::UnexpectedEof)?;
                let names: Vec<(Purpose, String)> = serde_json::from_str(&link.receive().await?)?;
                let sockets = names.into_iter().zip(descriptors);
                Ok::<_, io::Error>(Self {
                    state: Some((path.clone(), Arc::new(lock.into()))),
                    predecessor: Some(link),
                    inherited: sockets
                        .map(|((purpose, address), socket)| (purpose, (address, socket)))
                        .collect(),
                    own: Sockets::new(),
                })
            };
            match receiving.await {
                Ok(handover) => Ok(handover),
                // It may have ended meanwhile.
                Err(cause) => Self::claim(&path).map_err(|_| {
                    failed(format_args!(
                        "the process on {} hands nothing over ({cause}); if it is starting or stopping, try \
                         again, and if it is Wrack 0.1.0, stop it first",
                        path.display()
                    ))
                }),
            }
        })
    }

    /// The address that the process being replaced was told to serve on.
    pub fn address(&self) -> Option<&str> {
        self.inherited.get(&Purpose::Requests).map(|(address, _)| &**address)
    }

    /// As [`ServerBuilder::bind`], but takes the socket of the process being replaced if that is at `address`.
    pub async fn bind(&mut self, server: ServerBuilder, address: &str) -> Result<Server, Error> {
        self.open(Purpose::Requests, server, address).await
    }

    /// Has a server that was opened in another way passed to the next process.
    pub fn keep(&mut self, server: &Server) -> Result<(), Error> {
        self.note(Purpose::Requests, &server.url(), &server.listener)
    }

    pub(crate) async fn open(
        &mut self,
        purpose: Purpose,
        server: ServerBuilder,
        address: &str,
    ) -> Result<Server, Error> {
        let inherited = self
            .inherited
            .remove(&purpose)
            .filter(|(asked, socket)| asked == address || listens_at(socket, address));
        let server = match inherited {
            Some((_, socket)) => server.adopt(socket).await?,
            None => server.bind(address).await?,
        };
        self.note(purpose, address, &server.listener).map(|()| server)
    }

    /// Opens a socket in the state folder, or takes the one that is there.
    pub(crate) async fn open_unix(
        &mut self,
        purpose: Purpose,
        path: &Path,
    ) -> Result<Server, Error> {
        let server = match self.inherited.remove(&purpose) {
            Some((_, socket)) => Server::builder().adopt(socket).await?,
            None => Server::builder().bind_unix(path).await?,
        };
        self.note(purpose, "", &server.listener).map(|()| server)
    }

    fn note(&mut self, purpose: Purpose, address: &str, listener: &Listener) -> Result<(), Error> {
        let socket = listener
            .duplicate()
            .map_err(|cause| Error::Listen { address: address.into(), cause })?;
        self.own.insert(purpose, (address.into(), socket));
        Ok(())
    }

    /// Gives a host this state folder.
    pub fn describe(&self, mut builder: HostBuilder) -> HostBuilder {
        if let Some((folder, lock)) = self.state.as_ref().filter(|_| cfg!(feature = "sqlite")) {
            builder.state = Some(folder.clone());
            builder.is_state_borrowed = false;
            builder.state_lock = Some(Arc::clone(lock));
            builder.has_predecessor = self.predecessor.is_some();
        }
        builder
    }

    /// Has the process being replaced stop accepting connections, so serve at once after this.
    ///
    /// It fails, and that process goes on, unless `host` runs every live version.
    pub async fn take_over(self, host: &Host) -> Result<Successor, Error> {
        self.take_over_boxed(host).await
    }

    fn take_over_boxed(mut self, host: &Host) -> BoxFuture<'_, Result<Successor, Error>> {
        Box::pin(async move {
            let Some((folder, lock)) = self.state.take() else { return Ok(Successor(None)) };
            let listener = self.listen(&folder.join(SOCKET)).await.map_err(failed)?;
            self.note(Purpose::Handover, "", &listener)?;
            if let Some(mut link) = self.predecessor.take() {
                // An error on the link means that the old process has ended, which leaves this one in charge.
                let _ = async { link.send("ready").await.and(link.expect("stopped").await) }.await;
                let registry = &host.0.registry;
                registry.catch_up().await?;
                if !host.is_ready() {
                    return Err(failed(
                        "this process cannot run every live version, as its log says",
                    ));
                }
                let _ = link.send("serving").await;
                registry.services.has_predecessor.store(false, Ordering::Relaxed);
            }
            Ok(Successor(Some(Offer { listener, lock, sockets: self.own, host: host.clone() })))
        })
    }

    async fn listen(&mut self, path: &Path) -> io::Result<Listener> {
        match self.inherited.remove(&Purpose::Handover) {
            Some((_, socket)) => Listener::adopt(socket),
            None => Listener::unix(path).await,
        }
    }
}

/// Whether a TCP socket has this address, or this port if that is all that `address` is.
fn listens_at(socket: &OwnedFd, address: &str) -> bool {
    let local =
        socket.try_clone().and_then(|socket| std::net::TcpListener::from(socket).local_addr());
    local.is_ok_and(|local| {
        address.parse() == Ok(local)
            || (local.ip().is_loopback() && address.parse() == Ok(local.port()))
    })
}

/// The process that may one day replace this one. Drop this at a shutdown, since it keeps the sockets open.
#[derive(Debug)]
pub struct Successor(Option<Offer>);

#[derive(Debug)]
struct Offer {
    listener: Listener,
    lock: Arc<File>,
    sockets: Sockets,
    host: Host,
}

impl Successor {
    /// Completes when another process has taken over. This one must then stop accepting, and its host
    /// refuses every change.
    pub async fn arrived(self) {
        self.arrived_boxed().await;
    }

    fn arrived_boxed(self) -> BoxFuture<'static, ()> {
        Box::pin(async move {
            let Some(offer) = self.0 else { return std::future::pending().await };
            loop {
                let (Either::Right(stream), _) = offer.listener.accept().await else { continue };
                tracing::info!("another process is starting, to replace this one");
                match offer.hand_over(Link(stream)).await {
                    Ok(()) => {
                        return tracing::info!(
                            "it has taken over; finishing the requests in flight"
                        );
                    }
                    Err(_) => {
                        tracing::warn!("the other process did not start, so this one goes on");
                        // It may have stored a version first.
                        if let Err(error) = offer.host.0.registry.catch_up().await {
                            tracing::error!("{error}");
                        }
                    }
                }
            }
        })
    }
}

impl Offer {
    async fn hand_over(&self, mut link: Link) -> io::Result<()> {
        let sockets = self.sockets.values().map(|(_, socket)| socket.as_fd());
        let descriptors: Vec<_> = [self.lock.as_fd()].into_iter().chain(sockets).collect();
        link.send_descriptors(&descriptors).await?;
        let names: Vec<_> =
            self.sockets.iter().map(|(purpose, (address, _))| (purpose, address)).collect();
        link.send(&serde_json::to_string(&names)?).await?;

        link.expect("ready").await?;
        let stopped = self.host.0.registry.repository.stop_changes().await;
        link.send("stopped").await?;
        link.expect("serving").await?;
        // The state folder is the other process's from now on.
        std::mem::forget(stopped);
        Ok(())
    }
}

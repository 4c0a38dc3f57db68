//! Running under systemd: taking the socket that it passes, and telling it when the host is ready.

use std::os::fd::OwnedFd;
use std::os::unix::net::{SocketAddr, UnixDatagram};

use anyhow::{Context, ensure};
use listenfd::ListenFd;
use wrack::{Handover, Server, ServerBuilder};

/// The socket that systemd has passed to this process, if it has.
pub(crate) struct InheritedSocket(Option<OwnedFd>);

impl InheritedSocket {
    /// Takes the socket. This changes the environment, so call it before any thread starts.
    pub(crate) fn take() -> anyhow::Result<Self> {
        let mut sockets = ListenFd::from_env();
        ensure!(
            sockets.len() <= 1,
            "systemd has passed {} sockets, and Wrack listens on one",
            sockets.len()
        );
        let socket = match sockets.take_tcp_listener(0) {
            Ok(tcp) => tcp.map(Into::into),
            Err(_) => sockets
                .take_unix_listener(0)
                .context("systemd's socket is not a ListenStream")?
                .map(Into::into),
        };
        Ok(Self(socket))
    }

    /// Listens on the inherited socket, or at `address` if there is none.
    pub(crate) async fn adopt_or_bind(
        self,
        address: &str,
        server: ServerBuilder,
        handover: &mut Handover,
    ) -> Result<Server, wrack::Error> {
        match self.0 {
            Some(socket) => {
                let server = server.adopt(socket).await?;
                handover.keep(&server).map(|()| server)
            }
            None => handover.bind(server, address).await,
        }
    }
}

/// Tells systemd that the host is ready, which a unit with `Type=notify` waits for.
pub(crate) fn notify_ready() {
    let Some(path) = std::env::var_os("NOTIFY_SOCKET") else { return };
    let address = match path.as_encoded_bytes().strip_prefix(b"@") {
        #[cfg(target_os = "linux")]
        Some(name) => <SocketAddr as std::os::linux::net::SocketAddrExt>::from_abstract_name(name),
        _ => SocketAddr::from_pathname(&path),
    };
    let sent =
        address.and_then(|address| UnixDatagram::unbound()?.send_to_addr(b"READY=1", &address));
    if let Err(cause) = sent {
        tracing::warn!("cannot tell systemd that the host is ready: {cause}");
    }
}

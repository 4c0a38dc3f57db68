//! The sockets that a server can listen on.

use std::fs::{self, File};
use std::io::{self, ErrorKind};
use std::net::SocketAddr;
use std::os::fd::{AsFd, AsRawFd, OwnedFd};
use std::os::unix::fs::{FileTypeExt, PermissionsExt};
use std::path::{Path, PathBuf};
use std::time::Duration;

use tokio::net::{TcpListener, TcpSocket, TcpStream, UnixListener, UnixStream, lookup_host};
use tokio_util::either::Either;

/// The longest path that fits a socket address on every Unix.
const MAX_SOCKET_PATH: usize = 100;

pub(super) type Stream = Either<TcpStream, UnixStream>;

#[derive(Debug)]
pub(super) enum Listener {
    Tcp(TcpListener),
    Unix(UnixListener),
}

impl Listener {
    pub(super) async fn tcp(address: &str) -> io::Result<Self> {
        let address = match address.parse() {
            Ok(port) => SocketAddr::from(([127, 0, 0, 1], port)),
            // Where a name has both kinds of address, more clients can reach the IPv4 one.
            Err(_) => (lookup_host(address).await?.min_by_key(SocketAddr::is_ipv6))
                .ok_or(ErrorKind::AddrNotAvailable)?,
        };
        let socket = if address.is_ipv4() { TcpSocket::new_v4() } else { TcpSocket::new_v6() }?;
        socket.set_reuseaddr(true)?;
        socket.bind(address)?;
        socket.listen(4096).map(Self::Tcp)
    }

    /// Listens on a Unix socket, first removing one at `path` that nothing listens on any more.
    pub(super) async fn unix(path: &Path) -> io::Result<Self> {
        let is_socket = path.symlink_metadata().is_ok_and(|file| file.file_type().is_socket());
        if is_socket
            && connect_unix(path).await.is_err_and(|e| e.kind() == ErrorKind::ConnectionRefused)
        {
            fs::remove_file(path)?;
        }
        let (short, _folder) = shorten(path)?;
        UnixListener::bind(short).map(Self::Unix)
    }

    /// Listens on a Unix socket that other users, such as a proxy, may connect to. The permissions
    /// of its folder decide who can reach it.
    pub(super) async fn public_unix(path: &Path) -> io::Result<Self> {
        let listener = Self::unix(path).await?;
        fs::set_permissions(path, fs::Permissions::from_mode(0o666))?;
        Ok(listener)
    }

    pub(super) fn adopt(socket: OwnedFd) -> io::Result<Self> {
        let socket = std::net::TcpListener::from(socket);
        socket.set_nonblocking(true)?;
        match socket.local_addr() {
            Ok(_) => TcpListener::from_std(socket).map(Self::Tcp),
            Err(_) => UnixListener::from_std(OwnedFd::from(socket).into()).map(Self::Unix),
        }
    }

    /// Another descriptor of the same socket.
    pub(super) fn duplicate(&self) -> io::Result<OwnedFd> {
        match self {
            Self::Tcp(listener) => listener.as_fd(),
            Self::Unix(listener) => listener.as_fd(),
        }
        .try_clone_to_owned()
    }

    pub(super) fn path(&self) -> Option<PathBuf> {
        let Self::Unix(listener) = self else { return None };
        listener.local_addr().ok()?.as_pathname().map(Into::into)
    }

    pub(super) fn address(&self) -> Option<SocketAddr> {
        match self {
            Self::Tcp(listener) => listener.local_addr().ok(),
            Self::Unix(_) => None,
        }
    }

    /// Accepts the next connection, however many tries that takes. The client of a Unix socket
    /// counts as one on loopback.
    pub(super) async fn accept(&self) -> (Stream, SocketAddr) {
        loop {
            let accepted = match self {
                Self::Tcp(listener) => listener.accept().await.map(|(stream, address)| {
                    // This fails only if the client has gone, which the first read will report.
                    let _ = stream.set_nodelay(true);
                    (Either::Left(stream), address)
                }),
                Self::Unix(listener) => listener
                    .accept()
                    .await
                    .map(|(stream, _)| (Either::Right(stream), ([127, 0, 0, 1], 0).into())),
            };
            match accepted {
                Ok(accepted) => return accepted,
                Err(cause)
                    if matches!(
                        cause.kind(),
                        ErrorKind::ConnectionAborted | ErrorKind::ConnectionReset
                    ) => {}
                // Most likely file descriptors ran out, and some will be closed soon.
                Err(cause) => {
                    tracing::error!("cannot accept a connection: {cause}");
                    tokio::time::sleep(Duration::from_millis(100)).await;
                }
            }
        }
    }
}

pub(crate) async fn connect_unix(path: &Path) -> io::Result<UnixStream> {
    let (short, _folder) = shorten(path)?;
    UnixStream::connect(short).await
}

/// Turns a path that is too long for a socket address into `/proc/self/fd/N/NAME`, where `N` is its
/// opened folder. The short path is valid only while the returned `File` stays open.
fn shorten(path: &Path) -> io::Result<(PathBuf, Option<File>)> {
    match path.parent().zip(path.file_name()) {
        Some((folder, name)) if path.as_os_str().len() > MAX_SOCKET_PATH => {
            let folder = File::open(folder)?;
            let short = Path::new(&format!("/proc/self/fd/{}", folder.as_raw_fd())).join(name);
            Ok((short, Some(folder)))
        }
        _ => Ok((path.into(), None)),
    }
}

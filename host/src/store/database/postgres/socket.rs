//! The socket under a connection, which stops reading at a limit.
//!
//! The limit is needed because the client library buffers a whole row before it returns any of it, and a
//! row can be a gigabyte long.

use std::io;
use std::path::PathBuf;
use std::pin::Pin;
use std::sync::Arc;
use std::sync::atomic::{AtomicUsize, Ordering};
use std::task::{Context, Poll, ready};
use std::time::Duration;

use rustix::net::sockopt;
use tokio::io::{AsyncRead, AsyncWrite, ReadBuf};
use tokio::net::{TcpStream, UnixStream};
use tokio_util::either::Either;

/// How long a server may leave keepalive probes and data unacknowledged before the connection counts as
/// lost.
const TCP_TIMEOUT: Duration = Duration::from_secs(30);

/// Where one server listens.
#[derive(Clone)]
pub(super) enum Endpoint {
    /// `address` is the same as `name`, unless the URL has `hostaddr`.
    Tcp {
        name: String,
        address: String,
        port: u16,
    },
    Unix(PathBuf),
}

impl Endpoint {
    /// The name that the server's certificate must have.
    pub(super) fn name(&self) -> &str {
        match self {
            Self::Tcp { name, .. } => name,
            Self::Unix(_) => "localhost",
        }
    }

    pub(super) async fn connect(&self) -> io::Result<Socket> {
        let stream = match self {
            Self::Unix(path) => Either::Right(UnixStream::connect(path).await?),
            Self::Tcp { address, port, .. } => {
                let stream = TcpStream::connect((&**address, *port)).await?;
                stream.set_nodelay(true)?;
                sockopt::set_socket_keepalive(&stream, true)?;
                sockopt::set_tcp_keepidle(&stream, TCP_TIMEOUT / 2)?;
                sockopt::set_tcp_keepintvl(&stream, TCP_TIMEOUT / 6)?;
                #[cfg(target_os = "linux")]
                sockopt::set_tcp_user_timeout(&stream, TCP_TIMEOUT.as_millis() as u32)?;
                Either::Left(stream)
            }
        };
        let meter = Arc::new(TrafficMeter { allowance: usize::MAX.into(), moved: 0.into() });
        Ok(Socket { stream, meter })
    }
}

pub(super) struct Socket {
    stream: Either<TcpStream, UnixStream>,
    pub(super) meter: Arc<TrafficMeter>,
}

/// Counts the bytes that pass through a socket, and limits how many may be read.
pub(super) struct TrafficMeter {
    /// How many more bytes may be read.
    allowance: AtomicUsize,
    moved: AtomicUsize,
}

impl TrafficMeter {
    /// Lets this many more bytes be read, and returns how many were left of the last allowance.
    pub(super) fn allow(&self, bytes: usize) -> usize {
        self.allowance.swap(bytes, Ordering::Relaxed)
    }

    /// The total of bytes read and written. A change in it shows that the connection is active.
    pub(super) fn moved(&self) -> usize {
        self.moved.load(Ordering::Relaxed)
    }
}

impl AsyncRead for Socket {
    fn poll_read(
        mut self: Pin<&mut Self>,
        cx: &mut Context<'_>,
        buffer: &mut ReadBuf<'_>,
    ) -> Poll<io::Result<()>> {
        if self.meter.allowance.load(Ordering::Relaxed) == 0 {
            return Poll::Ready(Err(io::ErrorKind::QuotaExceeded.into()));
        }
        let before = buffer.filled().len();
        ready!(Pin::new(&mut self.stream).poll_read(cx, buffer))?;
        let read = buffer.filled().len() - before;
        self.meter.moved.fetch_add(read, Ordering::Relaxed);
        self.meter
            .allowance
            .update(Ordering::Relaxed, Ordering::Relaxed, |left| left.saturating_sub(read));
        Poll::Ready(Ok(()))
    }
}

impl AsyncWrite for Socket {
    fn poll_write(
        mut self: Pin<&mut Self>,
        cx: &mut Context<'_>,
        bytes: &[u8],
    ) -> Poll<io::Result<usize>> {
        let written = ready!(Pin::new(&mut self.stream).poll_write(cx, bytes))?;
        self.meter.moved.fetch_add(written, Ordering::Relaxed);
        Poll::Ready(Ok(written))
    }

    fn poll_flush(mut self: Pin<&mut Self>, cx: &mut Context<'_>) -> Poll<io::Result<()>> {
        Pin::new(&mut self.stream).poll_flush(cx)
    }

    fn poll_shutdown(mut self: Pin<&mut Self>, cx: &mut Context<'_>) -> Poll<io::Result<()>> {
        Pin::new(&mut self.stream).poll_shutdown(cx)
    }
}

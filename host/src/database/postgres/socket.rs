//! The socket under a connection, which stops reading at a limit.
//!
//! The client library holds a whole row before it shows any of it, and a row can have a gigabyte.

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
use tokio_postgres::Config;
use tokio_postgres::config::Host;
use tokio_util::either::Either;

/// How long a server may be silent to probes and data before its connection counts as lost.
const SILENCE: Duration = Duration::from_secs(30);

#[derive(Clone)]
pub(super) enum Endpoint {
    Tcp(String, u16),
    Unix(PathBuf),
}

impl Endpoint {
    pub(super) fn all(config: &Config) -> impl Iterator<Item = Self> {
        config.get_hosts().iter().enumerate().map(|(index, host)| {
            let ports = config.get_ports();
            let port = ports.get(index).or(ports.first()).copied().unwrap_or(5432);
            match host {
                Host::Tcp(name) => Self::Tcp(name.clone(), port),
                Host::Unix(folder) => Self::Unix(folder.join(format!(".s.PGSQL.{port}"))),
            }
        })
    }

    /// The name that its certificate must have.
    pub(super) fn name(&self) -> &str {
        match self {
            Self::Tcp(name, _) => name,
            Self::Unix(_) => "localhost",
        }
    }

    pub(super) async fn connect(&self) -> io::Result<Socket> {
        let stream = match self {
            Self::Unix(path) => Either::Right(UnixStream::connect(path).await?),
            Self::Tcp(name, port) => {
                let stream = TcpStream::connect((&**name, *port)).await?;
                stream.set_nodelay(true)?;
                sockopt::set_socket_keepalive(&stream, true)?;
                sockopt::set_tcp_keepidle(&stream, SILENCE / 2)?;
                sockopt::set_tcp_keepintvl(&stream, SILENCE / 6)?;
                #[cfg(target_os = "linux")]
                sockopt::set_tcp_user_timeout(&stream, SILENCE.as_millis() as u32)?;
                Either::Left(stream)
            }
        };
        Ok(Socket { stream, allowance: Arc::new(usize::MAX.into()) })
    }
}

pub(super) struct Socket {
    stream: Either<TcpStream, UnixStream>,
    /// How many more bytes may be read.
    pub(super) allowance: Arc<AtomicUsize>,
}

impl AsyncRead for Socket {
    fn poll_read(
        mut self: Pin<&mut Self>,
        cx: &mut Context<'_>,
        buffer: &mut ReadBuf<'_>,
    ) -> Poll<io::Result<()>> {
        if self.allowance.load(Ordering::Relaxed) == 0 {
            return Poll::Ready(Err(io::ErrorKind::QuotaExceeded.into()));
        }
        let before = buffer.filled().len();
        ready!(Pin::new(&mut self.stream).poll_read(cx, buffer))?;
        let read = buffer.filled().len() - before;
        self.allowance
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
        Pin::new(&mut self.stream).poll_write(cx, bytes)
    }

    fn poll_flush(mut self: Pin<&mut Self>, cx: &mut Context<'_>) -> Poll<io::Result<()>> {
        Pin::new(&mut self.stream).poll_flush(cx)
    }

    fn poll_shutdown(mut self: Pin<&mut Self>, cx: &mut Context<'_>) -> Poll<io::Result<()>> {
        Pin::new(&mut self.stream).poll_shutdown(cx)
    }
}

//! A client's socket, which reports its traffic and closes without losing the last response.

use std::io::{self, IoSlice};
use std::pin::Pin;
use std::task::{Context, Poll, ready};
use std::time::Duration;

use rustix::net::sockopt::set_socket_linger;
use tokio::io::{AsyncRead, AsyncWrite, ReadBuf};
use tokio::sync::OwnedSemaphorePermit;
use tokio::time::{Instant, Sleep, sleep};
use tokio_util::either::Either;

use super::activity::Activity;
use super::listener::Stream;

/// Closing a socket with unread input resets it, which can destroy a 413 on its way to a client that is still
/// sending. So input is discarded for a while, and each byte earns more time, up to the longest pause. The
/// connection's `idle_timeout` bounds the whole.
const LINGER: Duration = Duration::from_millis(250);
const LINGER_PER_BYTE: Duration = Duration::from_millis(1);
const MAX_LINGER_PAUSE: Duration = Duration::from_secs(5);

pub(super) struct Socket {
    stream: Stream,
    activity: Activity,
    /// While closing: the time to stop discarding input.
    lingering: Option<Pin<Box<Sleep>>>,
    /// Whether closing it sends a reset. The kernel keeps this, so it holds even if the process is killed.
    resets: bool,
    /// Counts against `max_connections`. The socket holds the permit, since it outlives its HTTP
    /// connection when it becomes a WebSocket.
    _permit: OwnedSemaphorePermit,
}

impl Socket {
    pub(super) fn new(stream: Stream, activity: Activity, permit: OwnedSemaphorePermit) -> Self {
        Self { stream, activity, lingering: None, resets: false, _permit: permit }
    }

    fn write<T>(&mut self, write: impl FnOnce(Pin<&mut Stream>) -> Poll<T>) -> Poll<T> {
        self.set_resets(self.resets || self.activity.is_open_ended());
        let outcome = write(Pin::new(&mut self.stream));
        self.activity.note_write(outcome.is_pending());
        outcome
    }

    fn set_resets(&mut self, resets: bool) {
        if let (Either::Left(stream), true) = (&self.stream, resets != self.resets) {
            // This fails only if the client has gone.
            let _ = set_socket_linger(stream, resets.then_some(Duration::ZERO));
        }
        self.resets = resets;
    }
}

impl AsyncRead for Socket {
    fn poll_read(
        mut self: Pin<&mut Self>,
        cx: &mut Context<'_>,
        buffer: &mut ReadBuf<'_>,
    ) -> Poll<io::Result<()>> {
        let outcome = Pin::new(&mut self.stream).poll_read(cx, buffer);
        self.activity.note_read(outcome.is_pending());
        outcome
    }
}

impl AsyncWrite for Socket {
    fn poll_write(
        mut self: Pin<&mut Self>,
        cx: &mut Context<'_>,
        bytes: &[u8],
    ) -> Poll<io::Result<usize>> {
        self.write(|stream| stream.poll_write(cx, bytes))
    }

    fn poll_write_vectored(
        mut self: Pin<&mut Self>,
        cx: &mut Context<'_>,
        slices: &[IoSlice<'_>],
    ) -> Poll<io::Result<usize>> {
        self.write(|stream| stream.poll_write_vectored(cx, slices))
    }

    fn is_write_vectored(&self) -> bool {
        self.stream.is_write_vectored()
    }

    fn poll_flush(mut self: Pin<&mut Self>, cx: &mut Context<'_>) -> Poll<io::Result<()>> {
        Pin::new(&mut self.stream).poll_flush(cx)
    }

    fn poll_shutdown(mut self: Pin<&mut Self>, cx: &mut Context<'_>) -> Poll<io::Result<()>> {
        if self.lingering.is_none() {
            self.activity.note_closing();
            let is_open_ended = self.activity.is_open_ended();
            self.set_resets(is_open_ended);
            if is_open_ended {
                return Poll::Ready(Ok(()));
            }
            ready!(Pin::new(&mut self.stream).poll_shutdown(cx))?;
        }
        let Self { stream, lingering, activity, .. } = self.get_mut();
        let first_pause = || if activity.may_be_sending() { MAX_LINGER_PAUSE } else { LINGER };
        let timer = lingering.get_or_insert_with(|| Box::pin(sleep(first_pause())));
        let mut scratch = [0; 16 << 10];
        loop {
            let mut discarded = ReadBuf::new(&mut scratch);
            match Pin::new(&mut *stream).poll_read(cx, &mut discarded) {
                Poll::Ready(Ok(())) if !discarded.filled().is_empty() => {
                    let earned =
                        timer.deadline() + LINGER_PER_BYTE * discarded.filled().len() as u32;
                    timer.as_mut().reset(earned.min(Instant::now() + MAX_LINGER_PAUSE));
                }
                Poll::Ready(_) => return Poll::Ready(Ok(())),
                Poll::Pending => return timer.as_mut().poll(cx).map(Ok),
            }
        }
    }
}

//! A client's socket, which reports its traffic and closes without losing the last response.

use std::io::{self, IoSlice};
use std::pin::Pin;
use std::task::{Context, Poll, ready};
use std::time::Duration;

use tokio::io::{AsyncRead, AsyncWrite, ReadBuf};
use tokio::sync::OwnedSemaphorePermit;
use tokio::time::{Instant, Sleep, sleep};

use super::activity::Activity;
use super::listener::Stream;

/// Closing a socket with unread input resets it, which can destroy a 413 on its way to a client
/// that is still sending. So input is discarded until it pauses this long, or for `MAX_LINGER`.
const LINGER_PAUSE: Duration = Duration::from_millis(250);
const MAX_LINGER: Duration = Duration::from_secs(5);

pub(super) struct Socket {
    stream: Stream,
    activity: Activity,
    /// While closing: the end of the present pause, and the time to give up.
    lingering: Option<(Pin<Box<Sleep>>, Instant)>,
    /// Counts against `max_connections`. The socket holds the permit, since it outlives its HTTP
    /// connection when it becomes a WebSocket.
    _permit: OwnedSemaphorePermit,
}

impl Socket {
    pub(super) fn new(stream: Stream, activity: Activity, permit: OwnedSemaphorePermit) -> Self {
        Self { stream, activity, lingering: None, _permit: permit }
    }

    fn noting_write<T>(&self, outcome: Poll<T>) -> Poll<T> {
        self.activity.note_write(outcome.is_pending());
        outcome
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
        let outcome = Pin::new(&mut self.stream).poll_write(cx, bytes);
        self.noting_write(outcome)
    }

    fn poll_write_vectored(
        mut self: Pin<&mut Self>,
        cx: &mut Context<'_>,
        slices: &[IoSlice<'_>],
    ) -> Poll<io::Result<usize>> {
        let outcome = Pin::new(&mut self.stream).poll_write_vectored(cx, slices);
        self.noting_write(outcome)
    }

    fn is_write_vectored(&self) -> bool {
        self.stream.is_write_vectored()
    }

    fn poll_flush(mut self: Pin<&mut Self>, cx: &mut Context<'_>) -> Poll<io::Result<()>> {
        Pin::new(&mut self.stream).poll_flush(cx)
    }

    fn poll_shutdown(self: Pin<&mut Self>, cx: &mut Context<'_>) -> Poll<io::Result<()>> {
        let Self { stream, lingering, .. } = self.get_mut();
        if lingering.is_none() {
            ready!(Pin::new(&mut *stream).poll_shutdown(cx))?;
        }
        let (pause, give_up) = lingering
            .get_or_insert_with(|| (Box::pin(sleep(LINGER_PAUSE)), Instant::now() + MAX_LINGER));

        let mut scratch = [0; 16 << 10];
        while Instant::now() < *give_up {
            let mut discarded = ReadBuf::new(&mut scratch);
            match Pin::new(&mut *stream).poll_read(cx, &mut discarded) {
                Poll::Ready(Ok(())) if !discarded.filled().is_empty() => {
                    pause.as_mut().reset(Instant::now() + LINGER_PAUSE);
                }
                Poll::Ready(_) => break,
                Poll::Pending => return pause.as_mut().poll(cx).map(Ok),
            }
        }
        Poll::Ready(Ok(()))
    }
}

//! A body that another task writes, and that is complete only if its writer says so.

use std::pin::Pin;
use std::task::{Context, Poll, ready};

use bytes::Bytes;
use http_body::{Body as HttpBody, Frame, SizeHint};
use tokio::sync::mpsc;

use crate::{Body, BoxError};

/// How many frames may wait for the reader.
const CAPACITY: usize = 4;

/// Makes a body and its writer. `length` is the size of the whole body, if that is known.
pub(crate) fn new(length: Option<u64>) -> (Writer, Body) {
    let (sender, receiver) = mpsc::channel(CAPACITY);
    (Writer(sender), Body::new(Reader { receiver: Some(receiver), left: length }))
}

/// The writing end of a body. Dropping it without [`finish`](Self::finish) makes the body fail.
pub(crate) struct Writer(mpsc::Sender<Option<Frame<Bytes>>>);

/// `send` and `finish` wait for room in the queue, and return false if the reader has been dropped.
impl Writer {
    pub(crate) async fn send(&self, frame: Frame<Bytes>) -> bool {
        self.0.send(Some(frame)).await.is_ok()
    }

    pub(crate) async fn finish(self) -> bool {
        self.0.send(None).await.is_ok()
    }

    /// Completes once the reader has been dropped.
    pub(crate) async fn abandoned(&self) {
        self.0.closed().await;
    }
}

struct Reader {
    receiver: Option<mpsc::Receiver<Option<Frame<Bytes>>>>,
    left: Option<u64>,
}

impl HttpBody for Reader {
    type Data = Bytes;
    type Error = BoxError;

    fn poll_frame(
        mut self: Pin<&mut Self>,
        cx: &mut Context<'_>,
    ) -> Poll<Option<Result<Frame<Bytes>, BoxError>>> {
        let Some(receiver) = &mut self.receiver else { return Poll::Ready(None) };
        let frame = ready!(receiver.poll_recv(cx)).ok_or("the body was broken off")?;
        let bytes = frame.as_ref().and_then(Frame::data_ref).map_or(0, Bytes::len);
        self.left = self.left.map(|left| left.saturating_sub(bytes as u64));
        if frame.is_none() {
            self.receiver = None;
        }
        Poll::Ready(frame.map(Ok))
    }

    fn size_hint(&self) -> SizeHint {
        self.left.map_or_else(SizeHint::default, SizeHint::with_exact)
    }
}

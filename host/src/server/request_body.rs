//! A request's body, cut off when the client sends it too slowly.

use std::io;
use std::pin::Pin;
use std::task::{Context, Poll, ready};
use std::time::Duration;

use bytes::Bytes;
use http_body::{Body, Frame, SizeHint};
use hyper::body::Incoming;
use tokio::time::{Instant, Sleep, sleep};

use crate::BoxError;

/// Each byte received adds this much to the client's credit. A client that sends more slowly than
/// that runs out of time, so a trickle cannot go on for ever.
const TIME_PER_BYTE: Duration = Duration::from_millis(1);

pub(super) struct RequestBody {
    body: Incoming,
    timeout: Duration,
    /// How long the client may still keep the reader waiting. At most `timeout`.
    credit: Duration,
    /// A timer that runs only while the reader waits, so that a slow reader uses up no credit.
    waiting: Option<Pin<Box<Sleep>>>,
}

impl RequestBody {
    pub(super) fn new(body: Incoming, timeout: Duration) -> Self {
        Self { body, timeout, credit: timeout, waiting: None }
    }
}

impl Body for RequestBody {
    type Data = Bytes;
    type Error = BoxError;

    fn poll_frame(
        self: Pin<&mut Self>,
        cx: &mut Context<'_>,
    ) -> Poll<Option<Result<Frame<Bytes>, BoxError>>> {
        let Self { body, timeout, credit, waiting } = self.get_mut();
        let Poll::Ready(frame) = Pin::new(body).poll_frame(cx)? else {
            let timer = waiting.get_or_insert_with(|| Box::pin(sleep(*credit)));
            ready!(timer.as_mut().poll(cx));
            let problem = "the request body arrives too slowly (`body_timeout`)";
            return Poll::Ready(Some(Err(io::Error::new(io::ErrorKind::TimedOut, problem).into())));
        };
        if let Some(waited) = waiting.take() {
            *credit = waited.deadline().saturating_duration_since(Instant::now());
        }
        let bytes = frame.as_ref().and_then(Frame::data_ref).map_or(0, Bytes::len);
        *credit = (*credit + TIME_PER_BYTE * bytes.try_into().unwrap_or(u32::MAX)).min(*timeout);
        Poll::Ready(frame.map(Ok))
    }

    fn is_end_stream(&self) -> bool {
        self.body.is_end_stream()
    }

    fn size_hint(&self) -> SizeHint {
        self.body.size_hint()
    }
}

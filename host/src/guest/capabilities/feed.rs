//! The request body of a streaming call, and the time of that call's last progress.

use std::pin::Pin;
use std::sync::Arc;
use std::task::{Context, Poll, ready};
use std::time::Instant;

use bytes::Bytes;
use http_body::{Body as HttpBody, Frame};
use parking_lot::Mutex;
use wasmtime_wasi_http::Error;

use crate::Body;
use crate::http::failure::Failure;

/// A shared handle on a request's body. The guest reads from it, within `max_body`, and the host checks
/// it for faults and for progress.
#[derive(Clone)]
pub(crate) struct StreamingRequestBody(Arc<Mutex<Inner>>);

struct Inner {
    body: Body,
    /// How many more bytes are within `max_body`.
    allowance: usize,
    failure: Option<Failure>,
    is_closed: bool,
    last_progress: Instant,
}

impl StreamingRequestBody {
    pub(crate) fn new(body: Body, max_body: usize) -> Self {
        Self(Arc::new(Mutex::new(Inner {
            body,
            allowance: max_body,
            failure: None,
            is_closed: false,
            last_progress: Instant::now(),
        })))
    }

    /// Records that a piece of the request or the response has been transferred, which restarts the
    /// timeout.
    pub(crate) fn note_progress(&self) {
        self.0.lock().last_progress = Instant::now();
    }

    pub(crate) fn last_progress(&self) -> Instant {
        self.0.lock().last_progress
    }

    /// Fails if the client's body was too large or unreadable, however the guest handled that error.
    pub(crate) fn check(&self) -> Result<(), Failure> {
        self.0.lock().failure.clone().map_or(Ok(()), Err)
    }

    /// Drops the body, so that a reused instance cannot hold on to the client's connection.
    pub(crate) fn close(&self) {
        let mut inner = self.0.lock();
        inner.body = Body::empty();
        inner.is_closed = true;
    }
}

impl HttpBody for StreamingRequestBody {
    type Data = Bytes;
    type Error = Error;

    fn poll_frame(
        self: Pin<&mut Self>,
        cx: &mut Context<'_>,
    ) -> Poll<Option<Result<Frame<Bytes>, Error>>> {
        let inner = &mut *self.0.lock();
        if inner.is_closed || inner.failure.is_some() {
            return Poll::Ready(Some(Err(Error::ConnectionTerminated)));
        }
        let (failure, error) = match ready!(Pin::new(&mut inner.body).poll_frame(cx)).transpose() {
            Ok(frame) => {
                let bytes = frame.as_ref().and_then(Frame::data_ref).map_or(0, Bytes::len);
                if let Some(left) = inner.allowance.checked_sub(bytes) {
                    inner.allowance = left;
                    // Reading the end of the body again and again must not count as progress.
                    if bytes > 0 {
                        inner.last_progress = Instant::now();
                    }
                    return Poll::Ready(frame.map(Ok));
                }
                (Failure::body_too_large(), Error::HttpRequestBodySize(None))
            }
            Err(cause) => (Failure::unreadable_body(&cause), Error::ConnectionTerminated),
        };
        inner.failure = Some(failure);
        Poll::Ready(Some(Err(error)))
    }
}

//! The body of an outbound request, which can be sent again, and which never looks whole if it is not.

use std::pin::Pin;
use std::sync::Arc;
use std::sync::atomic::{AtomicBool, Ordering};
use std::task::{Context, Poll, ready};

use bytes::Bytes;
use http_body::{Body, Frame, SizeHint};
use http_body_util::BodyExt;
use parking_lot::Mutex;
use wasmtime_wasi_http::{Error, WasiBody};

/// Once more than this has been sent, a request is not tried again.
const MAX_KEPT: usize = 2 << 20;

type Polled = Poll<Option<Result<Frame<Bytes>, Error>>>;

/// Makes a guest's body fail, and not end, once its instance `is_gone`. WASI 0.2 would end it cleanly.
pub(super) fn guard(body: WasiBody, is_gone: Arc<AtomicBool>) -> WasiBody {
    if body.is_end_stream() { body } else { Guarded { body, is_gone }.boxed_unsync() }
}

struct Guarded {
    body: WasiBody,
    is_gone: Arc<AtomicBool>,
}

impl Body for Guarded {
    type Data = Bytes;
    type Error = Error;

    fn poll_frame(mut self: Pin<&mut Self>, cx: &mut Context<'_>) -> Polled {
        let frame = ready!(Pin::new(&mut self.body).poll_frame(cx));
        let broken =
            || self.is_gone.load(Ordering::Acquire).then_some(Err(Error::ConnectionTerminated));
        Poll::Ready(frame.or_else(broken))
    }

    fn size_hint(&self) -> SizeHint {
        self.body.size_hint()
    }
}

/// A body that keeps what has been read of it, so that each try of its request can start from the beginning.
pub(super) struct Resendable(Arc<Mutex<Source>>);

struct Source {
    body: WasiBody,
    /// Those of the whole body.
    size: SizeHint,
    is_empty: bool,
    /// Nothing, once it cannot be sent again.
    kept: Option<Vec<Bytes>>,
    kept_bytes: usize,
    has_ended: bool,
    /// The number of the latest try. An earlier one may still be polled, and must get nothing more.
    latest: u32,
}

impl Resendable {
    pub(super) fn new(body: WasiBody) -> Self {
        let size = body.size_hint();
        let is_empty = body.is_end_stream();
        let source = Source {
            body,
            size,
            is_empty,
            kept: Some(Vec::new()),
            kept_bytes: 0,
            has_ended: false,
            latest: 0,
        };
        Self(Arc::new(source.into()))
    }

    /// The body from its beginning, unless too much of it has gone.
    pub(super) fn next_try(&self) -> Option<WasiBody> {
        let mut source = self.0.lock();
        let resent = source.kept.clone()?.into_iter();
        source.latest += 1;
        Some(Try { source: Arc::clone(&self.0), number: source.latest, resent }.boxed_unsync())
    }
}

struct Try {
    source: Arc<Mutex<Source>>,
    number: u32,
    resent: std::vec::IntoIter<Bytes>,
}

impl Body for Try {
    type Data = Bytes;
    type Error = Error;

    fn poll_frame(mut self: Pin<&mut Self>, cx: &mut Context<'_>) -> Polled {
        if let Some(bytes) = self.resent.next() {
            return Poll::Ready(Some(Ok(Frame::data(bytes))));
        }
        let source = &mut *self.source.lock();
        if source.latest != self.number {
            return Poll::Ready(Some(Err(Error::ConnectionTerminated)));
        }
        if source.has_ended {
            return Poll::Ready(None);
        }
        let frame = ready!(Pin::new(&mut source.body).poll_frame(cx));
        match (
            frame.as_ref().map(|frame| frame.as_ref().ok().and_then(Frame::data_ref)),
            &mut source.kept,
        ) {
            (None, _) => source.has_ended = true,
            (Some(Some(data)), Some(kept)) if source.kept_bytes + data.len() <= MAX_KEPT => {
                source.kept_bytes += data.len();
                kept.push(data.clone());
            }
            (Some(_), kept) => *kept = None,
        }
        Poll::Ready(frame)
    }

    fn is_end_stream(&self) -> bool {
        self.source.lock().is_empty
    }

    fn size_hint(&self) -> SizeHint {
        self.source.lock().size
    }
}

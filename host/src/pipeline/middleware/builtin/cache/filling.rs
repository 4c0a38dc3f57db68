//! Stores a response as its body passes on to the client.

use std::collections::VecDeque;
use std::pin::Pin;
use std::sync::Arc;
use std::task::{Context, Poll, ready};
use std::time::Duration;

use bytes::Bytes;
use http_body::{Body as HttpBody, Frame, SizeHint};
use http_body_util::BodyExt;
use parking_lot::Mutex;

use super::responses::{ResponseStore, Stored};
use crate::{Body, BoxError};

/// A body that ends within this time is stored before it is sent, so that the requests that wait for it share it.
const GATHER_TIME: Duration = Duration::from_millis(10);

/// A fetch of a URL, whose answer is not stored if the URL is written to meanwhile.
pub(super) struct Fetch {
    responses: Arc<Mutex<ResponseStore>>,
    url: Arc<str>,
    writes_before: u64,
}

impl Fetch {
    pub(super) fn begin(responses: &Arc<Mutex<ResponseStore>>, url: &Arc<str>) -> Self {
        let writes_before = responses.lock().begin_fetch(url);
        Self { responses: Arc::clone(responses), url: Arc::clone(url), writes_before }
    }

    /// Stores the answer, or notes that it could not be stored.
    pub(super) fn conclude(self, stored: Option<Stored>) {
        self.responses.lock().put(&self.url, stored, self.writes_before);
    }
}

impl Drop for Fetch {
    fn drop(&mut self) {
        self.responses.lock().end_fetch(&self.url);
    }
}

/// A body that completes a [`Stored`] as it is read.
pub(super) struct Filling {
    body: Body,
    /// The frames that have been read ahead of the client.
    ahead: VecDeque<Result<Frame<Bytes>, BoxError>>,
    has_ended: bool,
    /// Nothing, once the response is stored or cannot be.
    entry: Option<(Fetch, Stored)>,
    content: Vec<u8>,
    /// A server stops reading a body when it has sent this much.
    length: Option<u64>,
    limit: usize,
}

impl Filling {
    /// Returns the body for the client. The response is stored if that has at most `limit` bytes.
    pub(super) async fn start(
        body: Body,
        length: Option<u64>,
        entry: (Fetch, Stored),
        limit: usize,
    ) -> Body {
        let mut filling = Self {
            body,
            ahead: VecDeque::new(),
            has_ended: false,
            entry: Some(entry),
            content: Vec::new(),
            length,
            limit,
        };
        let gathering = async {
            while filling.entry.is_some() {
                let frame = filling.body.frame().await;
                let stored = filling.note(frame.as_ref());
                filling.ahead.extend(frame);
                if stored.is_some() {
                    return stored;
                }
            }
            None
        };
        match tokio::time::timeout(GATHER_TIME, gathering).await {
            Ok(Some(whole)) => whole.into(),
            _ => Body::new(filling),
        }
    }

    /// Returns the whole body, if this has completed and stored it.
    fn note(&mut self, frame: Option<&Result<Frame<Bytes>, BoxError>>) -> Option<Bytes> {
        self.has_ended = frame.is_none();
        let (fetch, stored) = self.entry.take()?;
        if let Some(frame) = frame {
            // Neither a broken body nor one with trailers can be given again.
            let data = frame.as_ref().ok().and_then(Frame::data_ref);
            let Some(data) = data.filter(|data| self.content.len() + data.len() <= self.limit)
            else {
                self.content = Vec::new();
                fetch.conclude(None);
                return None;
            };
            self.content.extend_from_slice(data);
            if self.length != Some(self.content.len() as u64) {
                self.entry = Some((fetch, stored));
                return None;
            }
        }
        let whole = Bytes::from(std::mem::take(&mut self.content).into_boxed_slice());
        // A file that has shrunk ends early, and without an error.
        let is_whole = self.length.is_none_or(|length| length == whole.len() as u64);
        fetch.conclude(is_whole.then(|| stored.with_body(whole.clone())));
        is_whole.then_some(whole)
    }
}

impl HttpBody for Filling {
    type Data = Bytes;
    type Error = BoxError;

    fn poll_frame(
        mut self: Pin<&mut Self>,
        cx: &mut Context<'_>,
    ) -> Poll<Option<Result<Frame<Bytes>, BoxError>>> {
        if self.has_ended || !self.ahead.is_empty() {
            return Poll::Ready(self.ahead.pop_front());
        }
        let frame = ready!(Pin::new(&mut self.body).poll_frame(cx));
        self.note(frame.as_ref());
        Poll::Ready(frame)
    }

    fn size_hint(&self) -> SizeHint {
        self.length.map_or_else(SizeHint::default, SizeHint::with_exact)
    }
}

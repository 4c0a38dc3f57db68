//! A response's body on its way out, which tells its connection how far it has come.

use std::pin::Pin;
use std::task::{Context, Poll, ready};

use bytes::Bytes;
use http::header::CONTENT_LENGTH;
use http::{Response, Version};
use http_body::{Body as HttpBody, Frame, SizeHint};

use super::activity::{BusyGuard, UnsentGuard};
use super::streams;
use crate::{Body, BoxError};

/// HTTP/2 is given a body in pieces of at most this size, so that a slow reader can be told from one that has
/// stopped.
const MAX_PIECE: usize = 64 << 10;

/// A first piece this short goes out with the headers, and is not worth keeping track of.
const MAX_UNTRACKED: usize = 4 << 10;

/// Keeps the connection busy for as long as a response is being produced.
pub(super) struct ResponseBody {
    body: Body,
    /// What is left of a frame that is being given out in pieces.
    rest: Bytes,
    has_begun: bool,
    version: Version,
    busy: BusyGuard,
}

impl ResponseBody {
    /// `version` is the request's.
    pub(super) fn wrap(
        response: Response<Body>,
        version: Version,
        busy: BusyGuard,
    ) -> Response<Self> {
        if version == Version::HTTP_10
            && response.body().size_hint().exact().is_none()
            && !response.headers().contains_key(CONTENT_LENGTH)
            && !matches!(response.status().as_u16(), 204 | 304)
        {
            busy.note_open_ended(true);
        }
        response.map(|body| Self { body, rest: Bytes::new(), has_begun: false, version, busy })
    }

    fn poll_piece(&mut self, cx: &mut Context<'_>) -> Poll<Option<Result<Frame<Bytes>, BoxError>>> {
        streams::note_waiting_for_body();
        if self.rest.is_empty() {
            let frame = ready!(Pin::new(&mut self.body).poll_frame(cx)?);
            match frame.map(Frame::into_data) {
                Some(Ok(data)) => self.rest = data,
                other => return Poll::Ready(other.and_then(Result::err).map(Ok)),
            }
        }
        streams::note_piece_given();
        let bytes = self.rest.split_to(self.rest.len().min(MAX_PIECE));
        if !std::mem::replace(&mut self.has_begun, true) && bytes.len() <= MAX_UNTRACKED {
            return Poll::Ready(Some(Ok(Frame::data(bytes))));
        }
        let piece =
            Bytes::from_owner(Piece { _unsent: self.busy.note_unsent(bytes.len() as u32), bytes });
        Poll::Ready(Some(Ok(Frame::data(piece))))
    }
}

/// Bytes that count as unsent until HTTP/2, which may have to wait for the client's leave, drops them.
struct Piece {
    bytes: Bytes,
    _unsent: UnsentGuard,
}

impl AsRef<[u8]> for Piece {
    fn as_ref(&self) -> &[u8] {
        &self.bytes
    }
}

impl HttpBody for ResponseBody {
    type Data = Bytes;
    type Error = BoxError;

    fn poll_frame(
        mut self: Pin<&mut Self>,
        cx: &mut Context<'_>,
    ) -> Poll<Option<Result<Frame<Bytes>, BoxError>>> {
        if self.version == Version::HTTP_2 {
            return self.poll_piece(cx);
        }
        let frame = ready!(Pin::new(&mut self.body).poll_frame(cx));
        if self.version == Version::HTTP_10
            && frame.as_ref().is_none_or(|frame| frame.is_ok() && self.body.is_end_stream())
        {
            self.busy.note_open_ended(false);
        }
        Poll::Ready(frame)
    }

    fn is_end_stream(&self) -> bool {
        self.rest.is_empty() && self.body.is_end_stream()
    }

    /// hyper asks for this only before the first frame.
    fn size_hint(&self) -> SizeHint {
        self.body.size_hint()
    }
}

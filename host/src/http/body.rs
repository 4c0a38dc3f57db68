//! The body of a request or a response.

use std::any::Any;
use std::pin::Pin;
use std::sync::Arc;
use std::task::{Context, Poll};
use std::{fmt, mem};

use bytes::Bytes;
use http_body::{Body as HttpBody, Frame, SizeHint};
use http_body_util::BodyExt;
use http_body_util::combinators::UnsyncBoxBody;

use crate::BoxError;
use crate::limits::budget::{Account, Claim};

/// The body of a request or a response: bytes in memory, or any other body behind a box.
pub struct Body(Content);

enum Content {
    Whole(Bytes),
    Stream(UnsyncBoxBody<Bytes, BoxError>),
}

impl Body {
    /// A body with nothing in it.
    pub fn empty() -> Self {
        Bytes::new().into()
    }

    /// Wraps any other body.
    pub fn new<B>(mut body: B) -> Self
    where
        B: HttpBody<Data = Bytes, Error: Into<BoxError>> + Send + 'static,
    {
        if let Some(ours) = <dyn Any>::downcast_mut::<Self>(&mut body) {
            mem::take(ours)
        } else if body.is_end_stream() {
            Self::empty()
        } else {
            Self(Content::Stream(body.map_err(Into::into).boxed_unsync()))
        }
    }

    /// The content, if it is all in memory already.
    pub(crate) fn whole(&self) -> Option<&Bytes> {
        match &self.0 {
            Content::Whole(bytes) => Some(bytes),
            Content::Stream(_) => None,
        }
    }

    /// Counts a large body against an account, for as long as its client takes to read it.
    pub(crate) fn charge(&mut self, account: &Arc<Account>) {
        if let Content::Whole(bytes) = &mut self.0
            && bytes.len() >= 16 << 10
        {
            let mut claim = Claim::new(account);
            claim.force_grow(bytes.len());
            *bytes = claim.attach(mem::take(bytes));
        }
    }

    /// Reads the whole body into memory.
    ///
    /// Fails with [`http_body_util::LengthLimitError`] once it passes `limit` bytes.
    pub async fn into_bytes(self, limit: usize) -> Result<Bytes, BoxError> {
        match self.0 {
            Content::Whole(bytes) if bytes.len() <= limit => Ok(bytes),
            _ => {
                // Chunks are copied as they arrive, since keeping one would keep alive the whole buffer
                // that it was read into.
                let mut body = http_body_util::Limited::new(self, limit);
                let mut bytes = Vec::new();
                while let Some(frame) = body.frame().await {
                    bytes.extend_from_slice(&frame?.into_data().unwrap_or_default());
                }
                Ok(bytes.into())
            }
        }
    }
}

impl HttpBody for Body {
    type Data = Bytes;
    type Error = BoxError;

    fn poll_frame(
        mut self: Pin<&mut Self>,
        cx: &mut Context<'_>,
    ) -> Poll<Option<Result<Frame<Bytes>, BoxError>>> {
        match &mut self.0 {
            Content::Whole(bytes) if bytes.is_empty() => Poll::Ready(None),
            Content::Whole(bytes) => Poll::Ready(Some(Ok(Frame::data(mem::take(bytes))))),
            Content::Stream(body) => Pin::new(body).poll_frame(cx),
        }
    }

    fn is_end_stream(&self) -> bool {
        match &self.0 {
            Content::Whole(bytes) => bytes.is_empty(),
            Content::Stream(body) => body.is_end_stream(),
        }
    }

    fn size_hint(&self) -> SizeHint {
        match &self.0 {
            Content::Whole(bytes) => SizeHint::with_exact(bytes.len() as u64),
            Content::Stream(body) => body.size_hint(),
        }
    }
}

impl Default for Body {
    fn default() -> Self {
        Self::empty()
    }
}

impl fmt::Debug for Body {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("Body").field("size", &self.size_hint()).finish()
    }
}

macro_rules! body_from {
    ($($source:ty),*) => {$(
        impl From<$source> for Body {
            fn from(bytes: $source) -> Self {
                Self(Content::Whole(bytes.into()))
            }
        }
    )*};
}

body_from!(Bytes, Vec<u8>, String, &'static str, &'static [u8]);

/// In a response's extensions, the whole body that it had before compression made a stream of it.
#[derive(Clone)]
#[cfg_attr(not(feature = "compression"), allow(dead_code))]
pub(crate) struct Uncompressed(pub(crate) Bytes);

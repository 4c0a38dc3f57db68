//! Reads a request's body into memory, within a size limit and the host's memory budget.

use std::mem;
use std::sync::Arc;

use bytes::Bytes;
use futures_util::{StreamExt, stream};
use http_body::{Body as _, Frame};
use http_body_util::{BodyExt, BodyStream, StreamBody};

use crate::limits::budget::{Account, Claim};
use crate::{Body, Failure};

impl Body {
    /// Reads more than `limit` bytes, or to the end, and leaves the body to be read from its start.
    /// Returns the bytes that were read, and whether they are the whole body.
    pub(crate) async fn peek(
        &mut self,
        limit: usize,
        account: &Arc<Account>,
    ) -> Result<(Bytes, bool), Failure> {
        if let Some(bytes) = self.whole() {
            return Ok((bytes.clone(), true));
        }
        let mut start = Vec::new();
        let mut claim = Claim::new(account);
        let mut is_all = false;
        while start.len() <= limit && !is_all {
            let expected = self
                .size_hint()
                .exact()
                .map_or(limit, |left| start.len().saturating_add(left as usize));
            let frame =
                self.frame().await.transpose().map_err(|error| Failure::unreadable_body(&error))?;
            is_all = frame.is_none();
            // Pieces are copied as they arrive, since keeping one would keep alive the whole buffer
            // that it was read into.
            let piece = frame.and_then(|frame| frame.into_data().ok()).unwrap_or_default();
            let needed = start.len() + piece.len();
            // Memory is claimed only as bytes arrive, since a client can declare any length at no cost.
            if needed > start.capacity() {
                let capacity = (start.capacity() * 2).min(expected).min(limit).max(needed);
                claim.grow(capacity - start.capacity())?;
                start.reserve_exact(capacity - start.len());
            }
            start.extend_from_slice(&piece);
        }
        let start = claim.attach(start);
        let rest = BodyStream::new(mem::take(self));
        *self = if is_all {
            start.clone().into()
        } else {
            let frames = stream::iter([Ok(Frame::data(start.clone()))]).chain(rest);
            Self::new(StreamBody::new(frames))
        };
        Ok((start, is_all))
    }

    /// Reads all of a request's body, so that it is [whole](Self::whole).
    pub(crate) async fn buffer(
        mut self,
        limit: usize,
        account: &Arc<Account>,
    ) -> Result<Self, Failure> {
        // A body that declares too great a length is refused unread, so that a client that waits for
        // `100 Continue` never sends it.
        if self.size_hint().lower() > limit as u64 {
            return Err(Failure::body_too_large());
        }
        let (_, is_all) = self.peek(limit, account).await?;
        if is_all { Ok(self) } else { Err(Failure::body_too_large()) }
    }
}

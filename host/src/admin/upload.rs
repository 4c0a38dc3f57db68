//! Reads an uploaded component or bundle, within `max_upload`.

use std::collections::HashMap;
use std::sync::{Arc, Weak};

use bytes::Bytes;
use bytesize::ByteSize;
use http::StatusCode;
use http_body::Body as _;
use http_body_util::BodyExt;
use tokio::sync::{Mutex, OwnedMutexGuard};

use super::answer::{Rejection, read_body, reject};
use crate::supply::bundle::format::Head;
use crate::{Body, Error};

pub(super) struct Uploads {
    limit: usize,
    /// A lock for each app that is being sent a bundle.
    turns: parking_lot::Mutex<HashMap<String, Weak<Mutex<()>>>>,
}

impl Uploads {
    pub(super) fn new(limit: usize) -> Self {
        Self { limit, turns: parking_lot::Mutex::default() }
    }

    fn too_large(&self, what: &str) -> String {
        format!("the {what} is over the limit of {} (`max_upload`)", ByteSize(self.limit as u64))
    }

    pub(super) async fn component(&self, body: Body) -> Result<Bytes, Rejection> {
        read_body(body, self.limit, &self.too_large("component")).await
    }

    /// Waits until no other bundle for an app is in memory, so that one token cannot fill the host's.
    pub(super) async fn take_turn(&self, app: &str) -> OwnedMutexGuard<()> {
        let lock = {
            let mut turns = self.turns.lock();
            turns.retain(|_, lock| lock.strong_count() > 0);
            let lock = turns.get(app).and_then(Weak::upgrade).unwrap_or_default();
            turns.insert(app.into(), Arc::downgrade(&lock));
            lock
        };
        lock.lock_owned().await
    }

    /// Reads a bundle. Its index comes first, so one that is malformed or too large is refused before the rest
    /// is read, and no more is read than the index allows for.
    pub(super) async fn bundle(&self, mut body: Body) -> Result<Bytes, Rejection> {
        let too_large = || reject(StatusCode::PAYLOAD_TOO_LARGE, self.too_large("bundle"));
        if body.size_hint().lower() > self.limit as u64 {
            return Err(too_large());
        }
        let mut bytes = Vec::new();
        let mut full_length = None;
        while let Some(frame) = body.frame().await {
            let cut_short = |cause| {
                reject(StatusCode::BAD_REQUEST, format_args!("the upload was cut short: {cause}"))
            };
            bytes.extend_from_slice(&frame.map_err(cut_short)?.into_data().unwrap_or_default());
            // The app says what it takes in place of a component.
            if bytes.starts_with(b"\0asm") {
                break;
            }
            if full_length.is_none()
                && let Some(head) = Head::parse(&bytes).map_err(Error::bundle)?
            {
                if head.index.unpacked_bytes() > self.limit as u64 {
                    return Err(too_large());
                }
                full_length = Some(head.full_length());
            }
            if bytes.len() > self.limit {
                return Err(too_large());
            }
            if full_length.is_some_and(|most| bytes.len() as u64 > most) {
                break;
            }
        }
        Ok(bytes.into())
    }
}

//! Shows how far an upload has come, and then how long the host has been working on it.

use std::convert::Infallible;
use std::sync::Arc;
use std::sync::atomic::AtomicUsize;
use std::sync::atomic::Ordering::Relaxed;
use std::time::{Duration, Instant};

use bytes::Bytes;
use bytesize::ByteSize;
use futures_util::{StreamExt, stream};
use http_body::Frame;
use http_body_util::StreamBody;
use wrack::Body;

const PIECE: usize = 64 << 10;

pub(super) struct Progress {
    total: usize,
    sent: Arc<AtomicUsize>,
}

impl Progress {
    /// Makes a body of `content`, and something to follow it with.
    pub(super) fn of(content: Bytes) -> (Body, Self) {
        let progress = Self { total: content.len(), sent: Arc::default() };
        let sent = Arc::clone(&progress.sent);
        let pieces = stream::iter((0..content.len()).step_by(PIECE)).map(move |start| {
            let end = content.len().min(start + PIECE);
            sent.store(end, Relaxed);
            Ok::<_, Infallible>(Frame::data(content.slice(start..end)))
        });
        (Body::new(StreamBody::new(pieces)), progress)
    }

    /// Prints a line each second while `what` is on its way, and then one every five seconds.
    pub(super) async fn show(&self, what: &str) -> Infallible {
        let start = Instant::now();
        let total = ByteSize(self.total as u64);
        let mut pauses_once_sent = [4].into_iter();
        let mut pause = 1;
        loop {
            tokio::time::sleep(Duration::from_secs(pause)).await;
            let sent = self.sent.load(Relaxed);
            if sent < self.total {
                eprintln!(
                    "Uploading {what}: {} of {total} ({}%)",
                    ByteSize(sent as u64),
                    100 * sent / self.total
                );
            } else {
                eprintln!("Compiling and trying {what} ({total}): {} s", start.elapsed().as_secs());
                pause = pauses_once_sent.next().unwrap_or(5);
            }
        }
    }
}

//! What a connection is waiting for, and so how long it may go on waiting.
//!
//! Reads and writes only make a note here. One timer for each connection checks the notes now and
//! then, which is far cheaper than a timer for each request.

use std::sync::Arc;
use std::time::Duration;

use parking_lot::Mutex;
use tokio::time::{Instant, sleep};

#[derive(Clone)]
pub(super) struct Activity(Arc<Mutex<Notes>>);

struct Notes {
    /// Requests whose responses are not complete.
    requests: usize,
    /// Whether the client has begun a request and not finished its headers.
    in_headers: bool,
    /// HTTP/2 has traffic between requests, so there a read does not mean that one has begun.
    multiplexed: bool,
    /// Whether the client has stopped taking what is written to it.
    write_blocked: bool,
    /// When the present wait began.
    since: Instant,
}

impl Activity {
    pub(super) fn new() -> Self {
        Self(Arc::new(Mutex::new(Notes {
            requests: 0,
            in_headers: true,
            multiplexed: false,
            write_blocked: false,
            since: Instant::now(),
        })))
    }

    pub(super) fn note_read(&self) {
        let mut notes = self.0.lock();
        if notes.requests == 0 && !(notes.in_headers || notes.multiplexed || notes.write_blocked) {
            notes.in_headers = true;
            notes.since = Instant::now();
        }
    }

    pub(super) fn note_write(&self, blocked: bool) {
        let mut notes = self.0.lock();
        let progress = !blocked && !notes.in_headers;
        if progress || blocked != notes.write_blocked {
            notes.since = Instant::now();
        }
        notes.write_blocked = blocked;
    }

    /// Marks the connection as busy until the guard is dropped.
    pub(super) fn note_request(&self, multiplexed: bool) -> Busy {
        let mut notes = self.0.lock();
        notes.requests += 1;
        notes.in_headers = false;
        notes.multiplexed = multiplexed;
        Busy(self.clone())
    }

    /// Completes once the client has kept the server waiting too long.
    pub(super) async fn expired(&self, header_timeout: Duration, idle_timeout: Duration) {
        // No wait that begins during a sleep of this length can run out before the sleep ends.
        let shortest = header_timeout.min(idle_timeout).max(Duration::from_millis(1));
        let mut left = shortest;
        while !left.is_zero() {
            sleep(left.min(shortest)).await;
            left = match *self.0.lock() {
                Notes { write_blocked: false, requests: 1.., .. } => shortest,
                Notes { write_blocked: false, in_headers: true, since, .. } => {
                    header_timeout.saturating_sub(since.elapsed())
                }
                Notes { since, .. } => idle_timeout.saturating_sub(since.elapsed()),
            };
        }
    }
}

pub(super) struct Busy(Activity);

impl Drop for Busy {
    fn drop(&mut self) {
        let mut notes = self.0.0.lock();
        notes.requests -= 1;
        if !notes.write_blocked {
            notes.since = Instant::now();
        }
    }
}

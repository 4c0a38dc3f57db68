//! Tracks what a connection is waiting for, which decides the timeout that applies to it.
//!
//! Reads and writes only make a note here. One timer for each connection checks the notes now and
//! then, which is far cheaper than a timer for each request.

use std::sync::Arc;
use std::time::Duration;

use parking_lot::Mutex;
use tokio::time::{Instant, sleep};

const LEAVING_TIME: Duration = Duration::from_secs(1);

/// How long an HTTP/2 client may need to read a byte that has been written, and all that has been. It goes on
/// sending while it reads, so closing the socket before then would reset it, and lose the rest.
const READING_TIME_PER_BYTE: Duration = Duration::from_micros(30);
const MAX_READING_TIME: Duration = Duration::from_secs(30);

/// A connection's progress, shared by its socket, its requests and its timer.
#[derive(Clone)]
pub(super) struct Activity(Arc<Mutex<Progress>>);

struct Progress {
    /// Requests whose responses are not complete.
    requests: usize,
    /// Pieces of HTTP/2 responses that have not been written yet.
    unsent: usize,
    /// When even a slow client will have read those that have been.
    read_by: Instant,
    /// Whether the client may still be sending the body of a request that has been refused.
    may_be_sending: bool,
    /// Whether a response is unfinished that only the connection's end can delimit.
    is_open_ended: bool,
    headers: Headers,
    /// Whether this is HTTP/2. That has traffic between requests, so a read need not begin a request.
    multiplexed: bool,
    /// Whether the client has stopped taking what is written to it.
    write_blocked: bool,
    /// Whether the server is draining.
    is_leaving: bool,
    /// When the present wait began.
    since: Instant,
}

/// How far the next request's headers have come.
#[derive(Clone, Copy)]
enum Headers {
    NotBegun,
    /// Some have been read. Usually that is all of them, so the clock is not read yet.
    Begun,
    /// The server is waiting for the client to send them, and `header_timeout` applies.
    Awaited,
}

impl Activity {
    pub(super) fn new() -> Self {
        Self(Arc::new(Mutex::new(Progress {
            requests: 0,
            unsent: 0,
            read_by: Instant::now(),
            may_be_sending: false,
            is_open_ended: false,
            headers: Headers::Awaited,
            multiplexed: false,
            write_blocked: false,
            is_leaving: false,
            since: Instant::now(),
        })))
    }

    pub(super) fn note_read(&self, blocked: bool) {
        let mut progress = self.0.lock();
        match progress.headers {
            _ if progress.requests > 0 || progress.multiplexed || progress.write_blocked => {}
            Headers::NotBegun if !blocked => progress.headers = Headers::Begun,
            Headers::Begun if blocked => {
                progress.headers = Headers::Awaited;
                progress.since = Instant::now();
            }
            _ => {}
        }
    }

    pub(super) fn note_write(&self, blocked: bool) {
        let mut progress = self.0.lock();
        // HTTP/2 holds a finished response back for a slow reader without the socket blocking.
        if blocked != progress.write_blocked || (progress.multiplexed && !blocked) {
            progress.since = Instant::now();
        }
        progress.write_blocked = blocked;
    }

    /// Whether an [open-ended](BusyGuard::note_open_ended) response is unfinished.
    pub(super) fn is_open_ended(&self) -> bool {
        self.0.lock().is_open_ended
    }

    /// Notes that the server has said all it has to, so that only `idle_timeout` applies from now on.
    pub(super) fn note_closing(&self) {
        let mut progress = self.0.lock();
        progress.headers = Headers::NotBegun;
        progress.since = Instant::now();
    }

    /// Marks the connection as busy until the guard is dropped.
    pub(super) fn note_request(&self, multiplexed: bool) -> BusyGuard {
        let mut progress = self.0.lock();
        progress.requests += 1;
        progress.headers = Headers::NotBegun;
        progress.multiplexed = multiplexed;
        BusyGuard(self.clone())
    }

    pub(super) fn may_be_sending(&self) -> bool {
        self.0.lock().may_be_sending
    }

    /// Returns how long to let the client learn from a response that the server is going, before the connection
    /// is closed. An HTTP/1 client that has just connected or been answered may be sending a request right now,
    /// and would lose it. HTTP/2 has its own way to say which requests were taken.
    pub(super) fn start_leaving(&self) -> Duration {
        let mut progress = self.0.lock();
        progress.is_leaving = true;
        match *progress {
            Progress { multiplexed: true, .. } => Duration::ZERO,
            Progress { requests: 1.., .. } => LEAVING_TIME,
            Progress { since, .. } => LEAVING_TIME.saturating_sub(since.elapsed()),
        }
    }

    /// Completes once the connection has had no request and nothing to send, at both ends of `time`.
    pub(super) async fn at_rest(&self, time: Duration) {
        let is_at_rest = || matches!(*self.0.lock(), Progress { requests: 0, unsent: 0, write_blocked: false, read_by, .. } if read_by <= Instant::now());
        loop {
            let was_at_rest = is_at_rest();
            sleep(time).await;
            if was_at_rest && is_at_rest() {
                return;
            }
        }
    }

    /// Completes once the client has kept the server waiting too long.
    pub(super) async fn expired(&self, header_timeout: Duration, idle_timeout: Duration) {
        // No wait that begins during a sleep of this length can run out before the sleep ends.
        let shortest = header_timeout.min(idle_timeout).max(Duration::from_millis(1));
        let mut left = shortest;
        while !left.is_zero() {
            sleep(left.min(shortest)).await;
            left = match *self.0.lock() {
                Progress { write_blocked: false, requests: 1.., .. } => shortest,
                Progress { write_blocked: false, headers: Headers::Awaited, since, .. } => {
                    header_timeout.saturating_sub(since.elapsed())
                }
                Progress { since, .. } => idle_timeout.saturating_sub(since.elapsed()),
            };
        }
    }
}

/// Counts one request as in progress until it is dropped.
pub(super) struct BusyGuard(Activity);

impl BusyGuard {
    /// Notes that a response with no length has begun for an HTTP/1.0 client, or that it is complete. Until
    /// then the connection must end in a reset, since a plain close would pass for the response's end.
    pub(super) fn note_open_ended(&self, is_open_ended: bool) {
        self.0.0.lock().is_open_ended = is_open_ended;
    }

    pub(super) fn note_refused_body(&self) {
        self.0.0.lock().may_be_sending = true;
    }

    pub(super) fn note_unsent(&self, bytes: u32) -> UnsentGuard {
        self.0.0.lock().unsent += 1;
        UnsentGuard(self.0.clone(), bytes)
    }

    /// Whether its response must tell the client that the connection will close.
    pub(super) fn is_last(&self) -> bool {
        let progress = self.0.0.lock();
        progress.is_leaving && !progress.multiplexed
    }
}

impl Drop for BusyGuard {
    fn drop(&mut self) {
        let mut progress = self.0.0.lock();
        progress.requests -= 1;
        if !progress.write_blocked {
            progress.since = Instant::now();
        }
    }
}

/// Counts a piece of a response, of so many bytes, as unsent until it is dropped.
pub(super) struct UnsentGuard(Activity, u32);

impl Drop for UnsentGuard {
    fn drop(&mut self) {
        let now = Instant::now();
        let mut progress = self.0.0.lock();
        progress.unsent -= 1;
        progress.read_by = (progress.read_by.max(now) + READING_TIME_PER_BYTE * self.1)
            .min(now + MAX_READING_TIME);
    }
}

//! Runs each HTTP/2 stream as a task, and ends one whose client has stopped reading it.
//!
//! Such a client only withholds the stream's window, so the socket never blocks, and the response's body is
//! simply not polled again. The body therefore leaves a note with its task, which keeps the time.

use std::cell::Cell;
use std::future::poll_fn;
use std::pin::Pin;
use std::task::Poll;
use std::time::Duration;

use tokio::time::Instant;

tokio::task_local! {
    /// When the body gave the piece that the stream has not taken yet.
    static HELD_SINCE: Cell<Option<Instant>>;
}

pub(super) fn note_piece_given() {
    let _ = HELD_SINCE.try_with(|since| since.set(Some(Instant::now())));
}

pub(super) fn note_waiting_for_body() {
    let _ = HELD_SINCE.try_with(|since| since.set(None));
}

#[derive(Clone)]
pub(super) struct StreamExecutor {
    pub(super) idle_timeout: Duration,
}

impl<F: Future<Output = ()> + Send + 'static> hyper::rt::Executor<F> for StreamExecutor {
    fn execute(&self, stream: F) {
        tokio::spawn(
            HELD_SINCE.scope(Cell::new(None), until_stalled(Box::pin(stream), self.idle_timeout)),
        );
    }
}

/// Dropping the stream's future resets the stream. It is boxed, since it is large and each wrapper would copy it.
fn until_stalled(
    mut stream: Pin<Box<impl Future<Output = ()>>>,
    timeout: Duration,
) -> impl Future<Output = ()> {
    let mut timer = None;
    poll_fn(move |cx| {
        if stream.as_mut().poll(cx).is_ready() {
            return Poll::Ready(());
        }
        let Some(deadline) =
            HELD_SINCE.with(Cell::get).and_then(|since| since.checked_add(timeout))
        else {
            return Poll::Pending;
        };
        let timer = timer.get_or_insert_with(|| Box::pin(tokio::time::sleep_until(deadline)));
        timer.as_mut().reset(deadline);
        timer.as_mut().poll(cx)
    })
}

//! Lets the code that polls a call tell a guest that has used up its slice from one that waits for something.

use std::cell::Cell;
use std::future::poll_fn;
use std::pin::pin;
use std::task::Poll;

/// Why a call is pending.
#[derive(Clone, Copy, PartialEq)]
pub(crate) enum Pause {
    /// It waits for a database, a client or the like.
    Waiting,
    /// It has used up a slice. It holds nothing that others wait for, so it may be left unpolled.
    Preempted,
    /// It waits for its turn at the next slice, and must be polled.
    InLine,
}

thread_local! {
    /// A guest runs on the thread that polls its call.
    static PAUSE: Cell<Pause> = const { Cell::new(Pause::Waiting) };
}

/// Polls a call, and says why it is pending, if it is.
pub(crate) fn observe<T>(poll: impl FnOnce() -> Poll<T>) -> Result<T, Pause> {
    PAUSE.set(Pause::Waiting);
    match poll() {
        Poll::Ready(outcome) => Ok(outcome),
        Poll::Pending => Err(PAUSE.get()),
    }
}

/// What a guest awaits at the end of a slice, before it waits for its `turn`. One that `holds_locks` is
/// never left waiting for other computations.
pub(super) async fn yield_for(turn: impl Future<Output = ()>, holds_locks: bool) {
    let mut turn = pin!(turn);
    let mut is_first = !holds_locks;
    poll_fn(|cx| {
        if std::mem::take(&mut is_first) {
            PAUSE.set(Pause::Preempted);
            cx.waker().wake_by_ref();
            return Poll::Pending;
        }
        let outcome = turn.as_mut().poll(cx);
        if outcome.is_pending() {
            PAUSE.set(Pause::InLine);
        }
        outcome
    })
    .await;
}

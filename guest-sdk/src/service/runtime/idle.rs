//! Lets a future wait until no other can run.

use std::cell::{Cell, RefCell};
use std::pin::Pin;
use std::task::{Context, Poll, Waker};

thread_local! {
    static WAKERS: RefCell<Vec<Waker>> = const { RefCell::new(Vec::new()) };
    /// How many times the runtime has woken them.
    static ROUND: Cell<u64> = const { Cell::new(0) };
}

/// A future that ends when the runtime next has nothing to run.
pub(crate) struct Idle {
    first_polled: Option<u64>,
}

impl Idle {
    pub(crate) fn new() -> Self {
        Self { first_polled: None }
    }
}

impl Future for Idle {
    type Output = ();

    fn poll(mut self: Pin<&mut Self>, cx: &mut Context<'_>) -> Poll<()> {
        if *self.first_polled.get_or_insert(ROUND.get()) < ROUND.get() {
            return Poll::Ready(());
        }
        WAKERS.with_borrow_mut(|wakers| wakers.push(cx.waker().clone()));
        Poll::Pending
    }
}

/// Ends each [`Idle`] that is waiting, and returns whether there was one.
pub(super) fn wake() -> bool {
    ROUND.set(ROUND.get() + 1);
    let wakers = WAKERS.take();
    let has_any = !wakers.is_empty();
    for waker in wakers {
        waker.wake();
    }
    has_any
}

//! Lets futures wait for WASI's pollables, so that one blocking call to the host waits for all of them.

#![cfg_attr(not(feature = "axum"), allow(dead_code, reason = "services use the rest"))]

use std::cell::{Cell, RefCell};
use std::pin::Pin;
use std::task::{Context, Poll, Waker};
use std::time::Duration;

use wasip2::clocks::monotonic_clock;
use wasip2::io::poll::{Pollable, poll};

thread_local! {
    static WAITERS: RefCell<Vec<Waiter>> = const { RefCell::new(Vec::new()) };
    static NEXT_ID: Cell<u64> = const { Cell::new(0) };
    /// Only [`ready`] points this at [`wait`], so a service that never waits does not import `wasi:io/poll`.
    static WAIT: Cell<fn()> = const { Cell::new(|| ()) };
}

struct Waiter {
    id: u64,
    pollable: Pollable,
    waker: Waker,
}

/// Returns a future that ends once `pollable` is ready.
pub(crate) fn ready(pollable: Pollable) -> Ready {
    WAIT.set(wait);
    let id = NEXT_ID.replace(NEXT_ID.get() + 1);
    let waiter = Waiter { id, pollable, waker: Waker::noop().clone() };
    WAITERS.with_borrow_mut(|waiters| waiters.push(waiter));
    Ready { id }
}

/// Returns a future that ends once `duration` has passed.
pub(crate) fn after(duration: Duration) -> Ready {
    ready(monotonic_clock::subscribe_duration(duration.as_nanos().try_into().unwrap_or(u64::MAX)))
}

/// The future of [`ready`]. Its pollable is ready once it is no longer among the waiters.
pub(crate) struct Ready {
    id: u64,
}

impl Future for Ready {
    type Output = ();

    fn poll(self: Pin<&mut Self>, cx: &mut Context<'_>) -> Poll<()> {
        WAITERS.with_borrow_mut(|waiters| {
            let Some(waiter) = waiters.iter_mut().find(|waiter| waiter.id == self.id) else {
                return Poll::Ready(());
            };
            waiter.waker.clone_from(cx.waker());
            Poll::Pending
        })
    }
}

/// The host traps if a stream or a response is dropped before a pollable of it.
impl Drop for Ready {
    fn drop(&mut self) {
        remove(self.id);
    }
}

/// Blocks until a pollable is ready, and wakes the future of each one that is. There must be a waiter.
pub(crate) fn wait() {
    let ready: Vec<u64> = WAITERS.with_borrow(|waiters| {
        let pollables = Vec::from_iter(waiters.iter().map(|waiter| &waiter.pollable));
        poll(&pollables).into_iter().map(|index| waiters[index as usize].id).collect()
    });
    for waiter in ready.into_iter().filter_map(remove) {
        waiter.waker.wake();
    }
}

/// Like [`wait`], but returns false at once if there is no waiter.
pub(crate) fn wait_if_any() -> bool {
    let has_any = has_waiters();
    if has_any {
        WAIT.get()();
    }
    has_any
}

/// Like [`wait`], but returns false once `limit` has passed.
pub(crate) fn wait_up_to(limit: Duration) -> bool {
    let timer = after(limit);
    wait();
    remove(timer.id).is_some()
}

pub(crate) fn has_waiters() -> bool {
    WAITERS.with_borrow(|waiters| !waiters.is_empty())
}

fn remove(id: u64) -> Option<Waiter> {
    WAITERS.with_borrow_mut(|waiters| {
        let index = waiters.iter().position(|waiter| waiter.id == id)?;
        Some(waiters.remove(index))
    })
}

//! Has Tokio wait for the host when it has nothing to run.
//!
//! In WebAssembly, Tokio parks by sleeping until its next timer, and panics if it has none. It cannot wait for
//! a pollable, and it does not tell when that timer is due. So while any pollable is awaited, the thread waits
//! here instead, in short turns between which Tokio fires its timers.

use std::cell::{Cell, RefCell};
use std::future::poll_fn;
use std::panic;
use std::sync::Once;
use std::task::{Poll, Waker};
use std::time::Duration;

use tokio::runtime::Builder;

use super::NEVER_WOKEN;
use crate::reactor;

/// A turn is an eighth of the wait so far, within these bounds. That keeps a short timeout accurate, and a
/// long wait cheap.
const SHORTEST_TURN: Duration = Duration::from_millis(1);
const LONGEST_TURN: Duration = Duration::from_millis(25);

thread_local! {
    /// Wakes the future that `block_on` runs, which is the only way to keep Tokio from parking.
    static MAIN: RefCell<Option<Waker>> = const { RefCell::new(None) };
    /// How long it is since a pollable was ready.
    static WAITED: Cell<Duration> = const { Cell::new(Duration::ZERO) };
    static IS_PARKED: Cell<bool> = const { Cell::new(false) };
}

/// Wraps the future that `block_on` runs, to learn its waker.
pub(super) async fn as_main<T>(future: impl Future<Output = T>) -> T {
    MAIN.set(Some(poll_fn(|cx| Poll::Ready(cx.waker().clone())).await));
    WAITED.set(Duration::ZERO);
    future.await
}

pub(super) fn before_park() {
    if !reactor::has_waiters() {
        IS_PARKED.set(true);
        return;
    }
    let turn = (WAITED.get() / 8).clamp(SHORTEST_TURN, LONGEST_TURN);
    let is_ready = reactor::wait_up_to(turn);
    WAITED.set(if is_ready { Duration::ZERO } else { WAITED.get() + turn });
    MAIN.with_borrow(|main| main.as_ref().map(Waker::wake_by_ref));
}

/// Adds the reason to the panics that come of having only one thread.
pub(super) fn explain_panics(builder: &mut Builder) {
    static HOOK: Once = Once::new();
    builder.on_thread_unpark(|| IS_PARKED.set(false));
    HOOK.call_once(|| {
        let report = panic::take_hook();
        panic::set_hook(Box::new(move |panic| {
            report(panic);
            if IS_PARKED.get() {
                eprintln!("{NEVER_WOKEN}");
            } else if panic
                .payload_as_str()
                .is_some_and(|text| text.contains("spawn worker thread"))
            {
                eprintln!(
                    "a handler has one thread, so call the function without `spawn_blocking`"
                );
            }
        }));
    });
}

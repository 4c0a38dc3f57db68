//! The timer that makes a busy guest yield to other tasks.

use std::sync::Arc;
use std::sync::atomic::Ordering::{Acquire, Relaxed, Release};
use std::sync::atomic::{AtomicBool, AtomicUsize};
use std::time::Duration;
use std::{io, thread};

/// How long a guest computes before it yields.
const SLICE: Duration = Duration::from_millis(4);

/// A thread that advances the engine's epoch while any guest runs, and sleeps otherwise.
///
/// The ticker cannot be a Tokio task, because the guest that it must interrupt may hold the only
/// worker.
pub(super) struct Ticker {
    shared: Arc<Shared>,
    thread: thread::Thread,
}

#[derive(Default)]
struct Shared {
    guests: AtomicUsize,
    stopped: AtomicBool,
}

impl Ticker {
    pub(super) fn start(engine: wasmtime::Engine) -> io::Result<Self> {
        let shared = Arc::new(Shared::default());
        let state = Arc::clone(&shared);
        let handle = thread::Builder::new().name("wrack-ticker".into()).spawn(move || {
            while !state.stopped.load(Acquire) {
                if state.guests.load(Relaxed) == 0 {
                    thread::park();
                }
                thread::sleep(SLICE);
                engine.increment_epoch();
            }
        })?;
        Ok(Self { shared, thread: handle.thread().clone() })
    }

    /// Keeps the clock going until the guard is dropped.
    pub(super) fn keep_ticking(&self) -> Ticking<'_> {
        if self.shared.guests.fetch_add(1, Relaxed) == 0 {
            self.thread.unpark();
        }
        Ticking(&self.shared.guests)
    }
}

impl Drop for Ticker {
    fn drop(&mut self) {
        self.shared.stopped.store(true, Release);
        self.thread.unpark();
    }
}

/// A guard that counts one guest as running.
pub(super) struct Ticking<'a>(&'a AtomicUsize);

impl Drop for Ticking<'_> {
    fn drop(&mut self) {
        self.0.fetch_sub(1, Relaxed);
    }
}

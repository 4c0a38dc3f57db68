//! What the tests share: components to serve, apps to serve them from, and a client.

mod app;
mod assembled;
mod browser;
mod client;
pub(crate) mod components;
mod load;

use std::sync::{Mutex, MutexGuard, PoisonError};
use std::thread;
use std::time::{Duration, Instant};

pub(crate) use app::{App, Finished, SHARED_TARGET, Served};
pub(crate) use browser::Browser;
pub(crate) use client::{Connection, Reply};
pub(crate) use load::Load;

/// How long a test waits for something that should take a moment, before it fails.
pub(crate) const PATIENCE: Duration = Duration::from_secs(60);

/// Held by each test that runs cargo. They share a target folder, and one that waited for another's
/// lock on it could run out of patience.
pub(crate) fn cargo_turn() -> MutexGuard<'static, ()> {
    static CARGO: Mutex<()> = Mutex::new(());
    CARGO.lock().unwrap_or_else(PoisonError::into_inner)
}

/// Polls until `condition` holds.
#[track_caller]
pub(crate) fn eventually(what: &str, mut condition: impl FnMut() -> bool) {
    let start = Instant::now();
    while !condition() {
        assert!(start.elapsed() < PATIENCE, "gave up waiting for {what}");
        thread::sleep(Duration::from_millis(5));
    }
}

/// Makes each function, which takes the name of an isolation mode, a test in both modes.
macro_rules! in_both_modes {
    ($($test:ident),+ $(,)?) => {
        mod request {
            $(#[test] fn $test() { super::$test("request") })+
        }
        mod reuse {
            $(#[test] fn $test() { super::$test("reuse") })+
        }
    };
}

/// Asserts that some text contains each of the others.
macro_rules! assert_contains {
    ($text:expr, $($part:expr),+ $(,)?) => {{
        let text = $text.to_string();
        $(assert!(text.contains(&*$part), "{:?} is not in:\n{text}", $part);)+
    }};
}

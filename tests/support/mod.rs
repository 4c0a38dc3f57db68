//! What the tests share: components to serve, apps to serve them from, and a client.

mod app;
mod assembled;
mod browser;
mod certificates;
mod client;
pub(crate) mod components;
mod load;
mod nginx;
mod postgres;
mod proxy;
mod served;
pub(crate) mod store;
mod upstream;

use std::io::{Seek, Write};
use std::path::Path;
use std::process::Command;
use std::sync::{Mutex, MutexGuard, PoisonError};
use std::thread;
use std::time::{Duration, Instant};

pub(crate) use app::{App, Code, Finished, SHARED_TARGET};
pub(crate) use browser::Browser;
pub(crate) use certificates::{Authority, Identity};
pub(crate) use client::{Connection, Reply};
pub(crate) use load::Load;
pub(crate) use nginx::Nginx;
pub(crate) use postgres::Postgres;
pub(crate) use proxy::Proxy;
pub(crate) use served::Served;
pub(crate) use upstream::Upstream;

/// How long a test waits for something that should take a moment, before it fails.
pub(crate) const PATIENCE: Duration = Duration::from_secs(60);

/// Held by each test that runs cargo. They share a target folder, and one that waited for another's
/// lock on it could run out of patience.
pub(crate) fn cargo_turn() -> MutexGuard<'static, ()> {
    static CARGO: Mutex<()> = Mutex::new(());
    CARGO.lock().unwrap_or_else(PoisonError::into_inner)
}

/// Says that the running test lacks a program, and gives it nothing to go on with.
pub(crate) fn skip<T>(program: &str) -> Option<T> {
    assert!(std::env::var_os("WRACK_SKIP_NOTHING").is_none(), "there is no {program}");
    let line = format!("skipped {}: no {program}\n", thread::current().name().unwrap_or("a test"));
    // Not `eprintln!`, which the test harness would swallow.
    let _ = std::io::stderr().write_all(line.as_bytes());
    None
}

/// Gives nothing if there is no such program on the path.
pub(crate) fn program(name: &str) -> Option<()> {
    Command::new(name).arg("--version").output().ok().map(drop).or_else(|| skip(name))
}

/// A Python that has this module. Debian installs modules for its own, which may not be the first.
pub(crate) fn python_with(module: &str) -> Option<&'static str> {
    let has_it = |python: &&str| {
        Command::new(python)
            .args(["-c", &format!("import {module}")])
            .output()
            .is_ok_and(|run| run.status.success())
    };
    ["/usr/bin/python3", "python3"].into_iter().find(has_it).or_else(|| skip(module))
}

/// Has the `sqlite3` shell run a script, and returns what it printed.
#[track_caller]
pub(crate) fn sqlite3(file: &Path, script: &str) -> String {
    let mut input = tempfile::tempfile().unwrap();
    input.write_all(script.as_bytes()).and_then(|()| input.rewind()).unwrap();
    Finished::from(
        Command::new("sqlite3").args(["-bail", "-init", "/dev/null"]).arg(file).stdin(input),
    )
    .success()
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

/// Makes each function, which takes the URL of an empty database, a test on both engines.
macro_rules! on_both_engines {
    ($($test:ident),+ $(,)?) => {
        mod sqlite {
            $(#[test] fn $test() { super::$test("sqlite://db/test.sqlite3") })+
        }
        mod postgres {
            $(#[test] fn $test() {
                if let Some(server) = $crate::support::Postgres::shared() {
                    super::$test(&server.database());
                }
            })+
        }
    };
}

/// Makes each function a test twice: its apps keep their state in a folder, and then in PostgreSQL.
macro_rules! on_both_stores {
    ($($test:ident),+ $(,)?) => {
        mod own_state {
            $(#[test] fn $test() { super::$test() })+
        }
        mod shared_state {
            $(#[test] fn $test() { $crate::support::store::in_postgres(super::$test) })+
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

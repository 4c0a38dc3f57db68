//! Stops a Tokio server from taking the stand-ins for real storage.

use tokio::runtime::{Handle, RuntimeFlavor};

/// Panics if Tokio may run the next request on another thread, which would not have this one's `data`.
pub(super) fn refuse_threads(data: &str, advice: &str) {
    let Ok(runtime) = Handle::try_current() else { return };
    // Even a single-threaded runtime has threads for `spawn_blocking`.
    let is_pooled = std::thread::current().name().is_some_and(|name| name.starts_with("tokio-"));
    assert!(
        runtime.runtime_flavor() == RuntimeFlavor::CurrentThread && !is_pooled,
        "outside Wrack, each thread has its own stand-in for {data}, so Tokio's threads would lose \
         data. In a test, use a single thread. In a server, {advice}."
    );
}

/// Panics on any Tokio runtime unless a test's client has said who the visitor is.
pub(super) fn refuse_shared_session(has_visitor: bool) {
    assert!(
        has_visitor || Handle::try_current().is_err(),
        "outside Wrack, nothing tells one visitor's session from another's. In a test, use \
         `wrack_sdk::test::Client::serving`. In a server, use a session layer such as tower-sessions."
    );
}

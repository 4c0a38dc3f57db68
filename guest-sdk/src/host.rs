//! The host's capabilities: its real imports in a component, and their stand-ins in a native test.

use std::time::SystemTime;

use http::StatusCode;
use jiff::Timestamp;

use crate::Error;
pub(crate) use crate::export::bindings::wrack::http as wire;
#[cfg(target_family = "wasm")]
pub(crate) use crate::export::bindings::wrack::http as imports;
#[cfg(not(target_family = "wasm"))]
pub(crate) use crate::test::imports;
pub(crate) use wire::failures::Failure;

/// Returns the current time, to the microsecond, which is the precision that a database keeps.
pub fn now() -> Timestamp {
    #[cfg(not(target_family = "wasm"))]
    if let Some(recorded) = crate::test::replay::time() {
        return recorded;
    }
    let micros = SystemTime::UNIX_EPOCH.elapsed().unwrap_or_default().as_micros();
    Timestamp::from_microsecond(micros.try_into().unwrap_or(i64::MAX)).unwrap_or(Timestamp::MAX)
}

/// Returns one of the handler's variables. Unlike `std::env::var`, it sees what a native test has set with
/// `test::variable`, and gives the recorded value while a test replays a recording.
pub fn variable(name: &str) -> Option<String> {
    #[cfg(not(target_family = "wasm"))]
    if let Some(recorded) = crate::test::replay::variable(name) {
        return recorded;
    }
    #[cfg(not(target_family = "wasm"))]
    if let Some(value) = crate::test::stand_in::variables::get(name) {
        return Some(value);
    }
    std::env::var(name).ok()
}

/// Returns a function that converts a failure from the host to an [`Error`] about `what`.
pub(crate) fn failed(what: &str) -> impl Fn(Failure) -> Error {
    move |failure| match failure {
        Failure::Unavailable(cause) => {
            Error::hidden(StatusCode::SERVICE_UNAVAILABLE, format!("{what}: {cause}"), None)
        }
        Failure::Denied(cause) | Failure::Invalid(cause) | Failure::Failed(cause) => {
            Error::internal(format_args!("{what}: {cause}"))
        }
    }
}

/// Converts to milliseconds, rounding up so that a short duration does not become zero.
pub(crate) fn millis(duration: std::time::Duration) -> u64 {
    duration.as_micros().div_ceil(1000).try_into().unwrap_or(u64::MAX)
}

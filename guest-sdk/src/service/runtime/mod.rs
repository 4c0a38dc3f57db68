//! Runs a service's futures on the instance's one thread.

mod idle;
#[cfg(all(target_family = "wasm", not(target_feature = "atomics")))]
mod no_threads;
#[cfg(target_family = "wasm")]
mod parking;
#[cfg(target_family = "wasm")]
mod plain;
mod with_tokio;

pub(super) use idle::Idle;
#[cfg(target_family = "wasm")]
pub use plain::Plain;
pub use with_tokio::Tokio;
// A native build only checks what `service!` expands to, and never runs it.
#[cfg(not(target_family = "wasm"))]
pub use with_tokio::Tokio as Plain;

#[cfg(target_family = "wasm")]
const NEVER_WOKEN: &str = "the service waits for something that can never happen: no outbound call, timer \
    or task is left to wake it. Look for a channel whose sender is kept but unused, or a lock that is taken twice";

/// A way to run futures.
pub trait Runtime: 'static {
    /// Starts one.
    fn new() -> Self;

    /// Runs `future` to its end. In a component, it panics if that can never come.
    fn block_on<T>(&self, future: impl Future<Output = T>) -> T;

    /// Runs the spawned tasks until each has ended or is waiting, and returns how many are waiting.
    fn settle(&self) -> usize;
}

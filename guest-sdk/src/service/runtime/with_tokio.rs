//! Tokio's single-threaded runtime, for a service that spawns tasks or uses Tokio's timers.

use tokio::runtime::Builder;

#[cfg(target_family = "wasm")]
use super::parking;
use super::{Idle, Runtime, idle};

/// The runtime of a service with the option `tokio`, and of every native test.
#[derive(Debug)]
pub struct Tokio(tokio::runtime::Runtime);

impl Runtime for Tokio {
    fn new() -> Self {
        let mut builder = Builder::new_current_thread();
        builder.enable_time().on_thread_park(|| {
            if !idle::wake() {
                #[cfg(target_family = "wasm")]
                parking::before_park();
            }
        });
        #[cfg(target_family = "wasm")]
        parking::explain_panics(&mut builder);
        Self(builder.build().expect("a runtime with no I/O driver needs nothing from the system"))
    }

    fn block_on<T>(&self, future: impl Future<Output = T>) -> T {
        #[cfg(target_family = "wasm")]
        let future = parking::as_main(future);
        self.0.block_on(future)
    }

    fn settle(&self) -> usize {
        let alive = || self.0.metrics().num_alive_tasks();
        if alive() > 0 {
            self.block_on(Idle::new());
        }
        alive()
    }
}

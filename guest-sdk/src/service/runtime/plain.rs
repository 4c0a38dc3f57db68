//! The default runtime, which runs one future and has no tasks. It imports nothing from the host by itself.

use std::panic;
use std::pin::pin;
use std::sync::Arc;
use std::sync::atomic::{AtomicBool, Ordering};
use std::task::{Context, Poll, Wake, Waker};

use super::{NEVER_WOKEN, Runtime, idle};
use crate::reactor;

/// The runtime of a service without the option `tokio`.
#[derive(Debug)]
pub struct Plain(Arc<Woken>);

#[derive(Debug, Default)]
struct Woken(AtomicBool);

impl Wake for Woken {
    fn wake(self: Arc<Self>) {
        self.0.store(true, Ordering::Relaxed);
    }
}

impl Runtime for Plain {
    fn new() -> Self {
        explain_missing_tokio();
        Self(Arc::default())
    }

    fn block_on<T>(&self, future: impl Future<Output = T>) -> T {
        let Woken(is_woken) = &*self.0;
        let waker = Waker::from(Arc::clone(&self.0));
        let mut future = pin!(future);
        loop {
            if let Poll::Ready(output) = future.as_mut().poll(&mut Context::from_waker(&waker)) {
                return output;
            }
            while !is_woken.swap(false, Ordering::Relaxed) {
                assert!(idle::wake() || reactor::wait_if_any(), "{NEVER_WOKEN}");
            }
        }
    }

    fn settle(&self) -> usize {
        0
    }
}

/// Adds the fix to the panic with which Tokio says that it is not running.
fn explain_missing_tokio() {
    let report = panic::take_hook();
    panic::set_hook(Box::new(move |panic| {
        report(panic);
        if panic.payload_as_str().is_some_and(|message| message.contains("Tokio 1.x runtime")) {
            eprintln!("add the option `tokio`, as in `wrack_sdk::service!(app(), tokio)`");
        }
    }));
}

//! Runs an axum `Router`, or any other tower service, as a handler. It needs the feature `axum`.
//!
//! ```
//! use axum::{Router, routing::get};
//! use wrack_sdk::{Result, kv};
//!
//! wrack_sdk::service!(app());
//!
//! fn app() -> Router {
//!     Router::new().route("/visits", get(visits))
//! }
//!
//! async fn visits() -> Result<String> {
//!     Ok(kv::own().increment("visits", 1)?.to_string())
//! }
//!
//! # fn main() {
//! let client = wrack_sdk::test::Client::serving(app());
//! assert_eq!(client.get("/visits").send().text(), "1");
//! # }
//! ```

mod context;
mod current;
mod errors;
mod incoming;
pub(crate) mod instance;
mod outgoing;
pub(crate) mod runtime;
#[cfg(not(target_family = "wasm"))]
mod testing;
mod triggers;

use std::time::Duration;

pub use context::Context;
pub use current::respond;
pub use instance::HttpService;
pub use triggers::{Job, Schedule};

/// Makes a tower service the component's handler. Use it once in a crate, in place of [`handler!`](crate::handler).
///
/// The expression that builds the service runs at an instance's first request. It may use `.await` and `?`, as
/// in `service!(app().await?)`. Either or both of these options may follow it:
///
/// - `streaming` passes both bodies on in pieces, as server-sent events and large files need.
/// - `tokio` runs the service in a Tokio runtime, as `tokio::spawn` and `tokio::time` need.
#[macro_export]
macro_rules! service {
    (@ $service:expr, $runtime:ident, $streams:literal) => {
        $crate::__component!(|request| {
            let build = async || -> $crate::Result<_> {
                let service = $service;
                ::core::result::Result::Ok(service)
            };
            $crate::__private::serve::<$crate::__private::$runtime, _, $streams>(build, request)
        });
    };
    ($service:expr $(,)?) => {
        $crate::service!(@ $service, Plain, false);
    };
    ($service:expr, streaming $(,)?) => {
        $crate::service!(@ $service, Plain, true);
    };
    ($service:expr, tokio $(,)?) => {
        $crate::service!(@ $service, Tokio, false);
    };
    ($service:expr, streaming, tokio $(,)?) => {
        $crate::service!(@ $service, Tokio, true);
    };
    ($service:expr, tokio, streaming $(,)?) => {
        $crate::service!(@ $service, Tokio, true);
    };
}

/// Waits for `duration`, while other futures go on. Unlike Tokio's `sleep`, it needs no option of
/// [`service!`](crate::service!).
pub async fn sleep(duration: Duration) {
    #[cfg(target_family = "wasm")]
    crate::reactor::after(duration).await;
    #[cfg(not(target_family = "wasm"))]
    tokio::time::sleep(duration).await;
}

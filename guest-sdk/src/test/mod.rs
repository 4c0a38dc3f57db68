//! Sends requests to an app in a native test, with no component and no server.
//!
//! ```
//! use wrack_sdk::prelude::*;
//! use wrack_sdk::test::Client;
//!
//! fn app(r: &Request) -> Routing {
//!     r.post("greetings", || Ok(format!("Hello, {}!", r.params()?.require::<String>("name")?)))
//! }
//!
//! let reply = Client::new(app).post("/greetings").form(&[("name", "world")]).send();
//! assert_eq!(reply.text(), "Hello, world!");
//! ```
//!
//! The host's middleware and limits play no part here. `wrack::test::Client` runs the real component.
//!
//! Each capability has an in-memory stand-in, with separate state for each test. The key-value store and
//! sessions need no setup, and each [`Client`] is a different visitor. A [`Recording`] from a host
//! needs no setup at all.

mod client;
#[cfg(not(target_family = "wasm"))]
pub(crate) mod imports;
#[cfg(not(target_family = "wasm"))]
pub(crate) mod replay;
#[cfg(not(target_family = "wasm"))]
pub(crate) mod stand_in;
#[cfg(not(target_family = "wasm"))]
mod text;

pub use client::{Call, Client, Reply};
#[cfg(not(target_family = "wasm"))]
pub use replay::Recording;
#[cfg(all(feature = "test-sql", not(target_family = "wasm")))]
pub use stand_in::sql::{database, run_sql};
#[cfg(not(target_family = "wasm"))]
pub use stand_in::{
    channels::{published, subscribed},
    fetch::server,
    functions::function,
    handlers::handler,
    jobs::{Job, jobs},
    variables::variable,
};

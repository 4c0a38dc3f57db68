//! An embeddable host for request handlers that are WebAssembly components.
//!
//! A handler exports `call(request) -> response`. The [`Host`] routes requests to it, confines it,
//! and replaces it while traffic flows.
//!
//! ```no_run
//! use std::time::Duration;
//! use wrack::{Handler, Host, Server};
//!
//! # async fn run() -> Result<(), Box<dyn std::error::Error>> {
//! let host = Host::builder()
//!     .handler("blog", Handler::from_file("blog.wasm").timeout(Duration::from_secs(2)))
//!     .route("/blog", "blog")
//!     .build()
//!     .await?;
//!
//! let server = Server::builder().bind("127.0.0.1:9292").await?;
//! tokio::spawn(server.serve(host.clone(), std::future::pending()));
//!
//! host.deploy("blog", std::fs::read("blog-v2.wasm")?).await?;
//! # Ok(()) }
//! ```
//!
//! A `Host` is a [`tower::Service`], so axum or hyper can serve it in place of [`Server`]. It needs
//! a Tokio runtime and logs through [`tracing`]. It opens no socket, writes no file and watches
//! nothing unless asked to.

// Ways to set a host up and change it.
mod manifest;

mod admin;
mod builder;
#[cfg(feature = "telemetry")]
mod telemetry;
pub mod test;
mod watch;

// The path of a request. Each of these uses only those after it.
mod server;

mod stores;

mod host;

mod fleet;
mod schedule;

mod registry;

pub mod middleware;

mod routing;

mod live;

mod deployment;

#[cfg(feature = "oci")]
mod oci;
mod toolchain;

mod sandbox;

mod capabilities;

mod state;

mod channels;
mod database;

// What any of them may use.
mod authority;
mod blocking;
mod body;
mod budget;
mod context;
mod cookie;
mod disk;
mod error;
mod failure;
mod fair;
mod logging;
mod nearest;
mod pipe;
mod printable;
mod random;
mod service;
mod text;
mod token;
mod trace;
mod trail;
#[cfg(feature = "tls")]
mod trust;
mod values;

pub use admin::{Admin, AdminBuilder};
pub use body::Body;
pub use builder::HostBuilder;
pub use channels::Channels;
pub use context::{Context, Peer};
#[doc(hidden)]
pub use database::{Console, Printout, Typed};
pub use database::{Database, Migration, MigrationState};
pub use deployment::{
    CandidateStatus, Difference, Handler, HandlerStatus, ShadowReport, VersionStatus,
};
pub use error::{BoxError, Error, Refusal};
pub use failure::Failure;
pub use fleet::{HandlerOnHost, HostStatus};
pub use host::Host;
pub use logging::{LogFormat, LogSettings, LogWriter, Rotation};
pub use manifest::Manifest;
#[cfg(feature = "oci")]
pub use oci::pull;
pub use registry::{Deploy, HostFailure, Outcome};
pub use routing::{Matched, Route, RouteEntry};
pub use sandbox::{Interface, Isolation, Outline};
pub use schedule::Schedule;
pub use server::{Server, ServerBuilder};
pub use service::Next;
pub use state::{Action, Canary, Event, Rollout, Sticky, Version};
pub use stores::{Store, StoreStatus};
#[cfg(feature = "telemetry")]
pub use telemetry::Telemetry;
pub use toolchain::{Build, build_crate};
pub use values::List;

/// Settings that make a property test quick and the same on every run.
#[cfg(test)]
fn seeded() -> proptest::test_runner::Config {
    use proptest::test_runner::{Config, RngSeed};
    Config {
        cases: 1000,
        rng_seed: RngSeed::Fixed(9292),
        failure_persistence: None,
        ..Config::default()
    }
}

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

mod admin;
mod control;
mod deployment;
mod description;
mod diagnostics;
mod error;
mod guest;
mod http;
mod limits;
mod manifest;
mod notation;
mod observe;
mod pipeline;
mod server;
mod store;
mod supply;
mod system;
pub mod test;

pub use self::admin::{Admin, AdminSockets};
pub use self::control::deploy::Deploy;
pub use self::control::fleet::{HandlerOnHost, HostStatus};
pub use self::control::host::Host;
pub use self::control::jobs::{JobList, JobStatus, QueueStatus};
pub use self::control::outcome::{HostFailure, Outcome};
pub use self::control::stores::{Store, StoreStatus};
pub use self::deployment::{
    CandidateStatus, Handler, HandlerStatus, ShadowReport, Traffic, TrafficPoint, Usage,
    VersionStatus, VersionTraffic,
};
pub use self::description::admin::AdminBuilder;
pub use self::description::app::App;
pub use self::description::host::HostBuilder;
pub use self::description::schedule::Schedule;
pub use self::description::server::ServerBuilder;
pub use self::diagnostics::FailedRequest;
pub use self::diagnostics::journal::{Errors, RecordingSummary};
pub use self::diagnostics::recording::{
    Difference, RecordMode, Recording, Replay, Timeline, TimelineAnswer, TimelineRequest,
    TimelineStep,
};
pub use self::error::verification::{Verification, VerificationExample};
pub use self::error::{BoxError, Error, Refusal};
pub use self::guest::capabilities::Jobs;
pub use self::guest::sandbox::{Interface, Isolation, Outline};
pub use self::http::body::Body;
pub use self::http::context::{Context, Peer};
pub use self::http::failure::Failure;
pub use self::http::service::Next;
pub use self::manifest::Manifest;
pub use self::notation::values::List;
pub use self::observe::logging::{LogFormat, LogLine, LogSettings, LogWriter, RecentLog, Rotation};
#[cfg(feature = "telemetry")]
pub use self::observe::telemetry::Telemetry;
pub use self::pipeline::middleware;
pub use self::pipeline::routing::{Matched, Route, RouteEntry};
pub use self::server::{Handover, Server, Successor};
pub use self::store::channels::Channels;
#[doc(hidden)]
pub use self::store::database::{Console, Printout, Typed};
pub use self::store::database::{Database, Migration, MigrationState};
pub use self::store::state::{Action, Canary, Event, Rollout, Sticky, Version};
pub use self::supply::bundle::Bundle;
#[cfg(feature = "oci")]
pub use self::supply::oci::pull;
pub use self::supply::toolchain::{Build, build_crate};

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

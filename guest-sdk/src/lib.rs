//! Write request handlers for the Wrack host.
//!
//! A handler is a plain function of a [`Request`]. Name it in [`handler!`], in a crate whose
//! `crate-type` is `cdylib`, and `wrack build` makes the component.
//!
//! ```
//! use wrack_sdk::prelude::*;
//!
//! wrack_sdk::handler!(app);
//!
//! fn app(r: &Request) -> Routing {
//!     r.root(|| Ok("Hello!"))?;
//!     r.on("books", |id: u64| {
//!         let title = find_title(id).or_not_found()?;
//!         r.get("", || Ok(Json(json!({ "id": id, "title": title }))))?;
//!         r.delete("", || Ok(StatusCode::NO_CONTENT))
//!     })
//! }
//!
//! fn find_title(id: u64) -> Option<&'static str> {
//!     (id == 1).then_some("Dune")
//! }
//!
//! # fn main() {
//! let client = wrack_sdk::test::Client::new(app);
//! assert_eq!(client.get("/books/1").send().json()["title"], "Dune");
//! assert_eq!(client.get("/books/2").send().status(), 404);
//! assert_eq!(client.post("/books/1").send().status(), 405);
//! # }
//! ```
//!
//! The routes are code that runs for each request, and only along the branch that it takes. Nothing
//! is built at start-up, so a new instance of a large app starts as quickly as that of a small one.
//!
//! With the feature `axum`, `service!` makes a handler of an axum `Router` instead.

pub mod channels;
pub mod csrf;
mod error;
mod export;
pub mod fetch;
pub mod functions;
mod host;
pub mod jobs;
mod json;
pub mod kv;
pub mod log;
#[cfg(all(feature = "native", not(target_family = "wasm")))]
pub mod native;
mod packed;
mod page;
pub mod params;
mod path;
#[cfg(target_family = "wasm")]
mod reactor;
mod request;
mod response;
mod routing;
#[cfg(feature = "axum")]
pub mod service;
pub mod session;
pub mod sql;
mod stream;
pub mod test;
pub mod views;

pub use cookie::Cookie;
pub use error::{Error, FieldError, FieldErrors, OrNotFound, Result};
pub use host::{now, variable};
pub use page::{Page, Pages};
pub use path::Path;
pub use request::Request;
pub use response::{
    Download, Format, Formats, Html, IntoResponse, Json, Redirect, Response, View, With, Xml,
};
pub use routing::{
    Action, ActionOutput, ApiVersion, Block, FromSegment, Halt, NoMatch, Plural, Record, Records,
    Resource, Rest, Routing, Single, Slug, ToSegment, Word,
};
pub use serde_json::json;
pub use stream::{Reader, Writer};
pub use uuid::Uuid;
pub use {cookie, http};

/// All that most handlers need.
pub mod prelude {
    pub use http::{Method, StatusCode};

    pub use crate::channels::Subscribe;
    pub use crate::params::{All, Date, NonEmpty, Time, Timestamp, Upload};
    pub use crate::sql::{Checks, Database, Fields, Model};
    pub use crate::{
        Action, ApiVersion, Cookie, Download, Error, FieldErrors, Format, Formats, Html,
        IntoResponse, Json, OrNotFound, Path, Record, Records, Redirect, Request, Response, Rest,
        Result, Routing, Slug, Uuid, View, Word, Xml, branches, channels, csrf, fetch, jobs, json,
        kv, log, path, session, views,
    };
}

/// What the macros expand to. Not for direct use.
#[doc(hidden)]
pub mod __private {
    pub use crate::export::{Handler, answer, bindings};
    pub use crate::packed::pack;
    #[cfg(feature = "axum")]
    pub use crate::service::{
        instance::serve,
        runtime::{Plain, Tokio},
    };
}

#[cfg(doctest)]
#[doc = include_str!("../../docs/tutorial.md")]
struct Tutorial;

#[cfg(doctest)]
#[doc = include_str!("../../docs/sdk.md")]
struct Manual;

#[cfg(doctest)]
#[doc = include_str!("../../docs/sql.md")]
#[doc = include_str!("../../docs/key-value.md")]
#[doc = include_str!("../../docs/sessions.md")]
#[doc = include_str!("../../docs/schedules.md")]
#[doc = include_str!("../../docs/jobs.md")]
#[doc = include_str!("../../docs/calls.md")]
#[doc = include_str!("../../docs/outbound.md")]
#[doc = include_str!("../../docs/streaming.md")]
#[doc = include_str!("../../docs/channels.md")]
struct Capabilities;

#[cfg(all(doctest, feature = "axum"))]
#[doc = include_str!("../../docs/axum.md")]
struct Axum;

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

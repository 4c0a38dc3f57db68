//! Write request handlers for the Wrack host.
//!
//! A handler is a plain function from a [`Request`] to anything that is [`IntoResponse`]. Name it in
//! [`handler!`], in a crate whose `crate-type` is `cdylib`, and `wrack build` makes the component.
//!
//! ```
//! use wrack_sdk::http::StatusCode;
//! use wrack_sdk::{IntoResponse, Request};
//!
//! wrack_sdk::handler!(greet);
//!
//! fn greet(request: Request) -> impl IntoResponse {
//!     match request.capture("name") {
//!         Some(name) => Ok(format!("Hello, {name}!")),
//!         None => Err(StatusCode::NOT_FOUND),
//!     }
//! }
//! # fn main() {}
//! ```
//!
//! What a handler prints goes to the host's log. If it panics, the client gets 500.

mod export;
pub mod log;
mod request;
mod response;

pub use http;
pub use request::Request;
pub use response::{Html, IntoResponse, Json, Response};
pub use serde_json::json;

/// What [`handler!`] expands to. Not for direct use.
#[doc(hidden)]
pub mod __private {
    pub use crate::export::{answer, bindings};
}

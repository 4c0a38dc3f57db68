//! Host-side middleware: it serves handlers in every language, and what it refuses starts no guest.
//!
//! Each type here is a `[[middleware]]` entry of the manifest, with a method for each key. Give one
//! to [`HostBuilder::middleware`](crate::HostBuilder::middleware), or use it anywhere as a tower layer.
//!
//! ```
//! use wrack::middleware::{Cors, Middleware, Static, TokenAuth};
//!
//! let builder = wrack::Host::builder()
//!     .middleware(Cors::new().origins(["https://example.com"]))
//!     .middleware(Static::new().dir("public").path("/public"))
//!     .middleware(TokenAuth::new().tokens("secret").path("/admin"))
//!     .middleware(Middleware::from_fn("plan", async |mut request, next: wrack::Next| {
//!         wrack::Context::of(&mut request).insert("plan", "free");
//!         next.run(request).await
//!     }));
//! ```

#[macro_use]
mod options;

mod admission;
mod builtin;
mod conditional;
mod entry;
mod fields;
mod form;
mod forwarded;
mod head;
mod in_app;
mod login;
mod secret_cookie;
mod segment;
mod server_errors;
mod stack;
mod traced;

pub(crate) use admission::HeadLimits;
pub use builtin::*;
pub use entry::Middleware;
pub(crate) use fields::vary;
pub(crate) use forwarded::TrustedProxies;
pub(crate) use in_app::{InApp, OtherVersions};
pub(crate) use options::Options;
pub use options::Table;
pub(crate) use secret_cookie::{Delivery, SecretCookie};
pub(crate) use stack::Stack;

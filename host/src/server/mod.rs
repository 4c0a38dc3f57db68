//! Serves a host over HTTP/1.1 and HTTP/2, with or without TLS.

mod activity;
mod connection;
mod framing;
mod handover;
mod listener;
mod request_body;
mod response_body;
mod serve;
mod socket;
mod streams;
#[cfg(feature = "tls")]
mod tls;

pub(crate) use self::handover::Purpose;
pub use self::handover::{Handover, Successor};
pub(crate) use self::listener::connect_unix;
pub use self::serve::Server;

//! The way from a request to its handler: middleware, then routing, then live connections.

pub(crate) mod live;
pub mod middleware;
pub(crate) mod routing;

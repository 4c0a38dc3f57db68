//! The HTTP types and rules that every layer above uses.

pub(crate) mod authority;
pub(crate) mod body;
mod buffering;
pub(crate) mod context;
pub(crate) mod cookie;
pub(crate) mod failure;
pub(crate) mod path;
pub(crate) mod pipe;
pub(crate) mod provenance;
pub(crate) mod service;
pub(crate) mod token;
#[cfg(feature = "tls")]
pub(crate) mod trust;

//! What running a host for real takes: TLS and sockets, monitoring, and registries.

mod listening;
mod monitoring;
mod registry;

//! What a [`HostBuilder`](crate::HostBuilder) does with its description: check it, start a host from it, or
//! back up that host's state.

#[cfg(feature = "sqlite")]
mod backup;
mod check;
mod sources;
mod start;

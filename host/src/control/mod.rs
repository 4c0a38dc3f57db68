//! Sets a host up, and changes it while it runs.

pub(crate) mod builder;
pub(crate) mod fleet;
pub(crate) mod host;
mod names;
pub(crate) mod registry;
pub(crate) mod schedule;
pub(crate) mod stores;
pub(crate) mod watch;

//! Sets a host up, and changes it while it runs.

pub(crate) mod apps;
pub(crate) mod builder;
pub(crate) mod deploy;
pub(crate) mod fleet;
pub(crate) mod host;
pub(crate) mod jobs;
mod names;
pub(crate) mod outcome;
mod own_request;
pub(crate) mod registry;
pub(crate) mod schedule;
mod schema_change;
pub(crate) mod stores;
pub(crate) mod watch;

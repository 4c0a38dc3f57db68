//! All that keeps data: the host's own state, channels' messages, and SQL databases.

pub(crate) mod channels;
pub(crate) mod database;
pub(crate) mod state;

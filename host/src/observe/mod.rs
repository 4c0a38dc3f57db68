//! Logs and traces, and where they are sent.

pub(crate) mod logging;
#[cfg(feature = "telemetry")]
pub(crate) mod telemetry;
pub(crate) mod trace;

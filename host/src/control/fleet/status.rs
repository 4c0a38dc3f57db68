//! What each host reports about itself.

use std::collections::BTreeMap;
use std::time::Duration;

use serde::{Deserialize, Serialize};

use crate::store::state::HostRow;

/// A host that has been silent for this long is taken for dead.
pub(super) const HEARTBEAT_TIMEOUT: Duration = Duration::from_secs(5);

/// One of the hosts that share a state store.
#[derive(Clone, Debug, Serialize, Deserialize)]
#[non_exhaustive]
pub struct HostStatus {
    /// Its [name](crate::HostBuilder::name).
    pub name: String,
    /// Whether it has been heard from in the last five seconds.
    pub up: bool,
    /// What it runs, by the name of each handler and app.
    pub handlers: BTreeMap<String, HandlerOnHost>,
}

/// What one host runs of one handler or app.
#[derive(Clone, Debug, PartialEq, Eq, Serialize, Deserialize)]
#[non_exhaustive]
pub struct HandlerOnHost {
    /// The last change that the host has tried to take in. A later change has a higher number.
    pub(crate) revision: i64,
    /// False if the host's own description lacks the handler.
    pub(crate) defined: bool,
    /// The number of its live version.
    pub live: Option<u64>,
    /// The number of its canary or shadow.
    pub candidate: Option<u64>,
    /// Why the host could not take in the last change that it tried, and so runs what it had.
    pub failure: Option<String>,
}

impl From<HostRow> for HostStatus {
    fn from(row: HostRow) -> Self {
        Self {
            name: row.name,
            up: row.silence < HEARTBEAT_TIMEOUT,
            handlers: serde_json::from_str(&row.report).unwrap_or_default(),
        }
    }
}

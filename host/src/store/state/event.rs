//! The entries in the log of a handler's or an app's changes.

use std::fmt;
use std::time::SystemTime;

use serde::{Deserialize, Serialize};

use super::version::rfc3339;

/// One change in the history of a handler or an app.
#[derive(Clone, Debug, PartialEq, Eq, Serialize, Deserialize)]
#[non_exhaustive]
pub struct Event {
    /// When it happened, to the second.
    #[serde(with = "rfc3339")]
    pub time: SystemTime,
    /// What happened.
    pub action: Action,
    /// The number of the version that it put in service. A removal has none.
    pub version: Option<u64>,
    /// Why, or from where.
    pub note: Option<String>,
}

/// The kinds of [`Event`].
#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize)]
#[serde(rename_all = "snake_case")]
#[non_exhaustive]
pub enum Action {
    /// A version went live, from a deploy or a changed file.
    Deploy,
    /// A version began to answer a share of the requests, or its share changed.
    Canary,
    /// A version began to run on copies of requests.
    Shadow,
    /// The candidate went live.
    Promote,
    /// An earlier version went live, or the candidate was dropped.
    Rollback,
    /// The handler or app was taken out of service.
    Remove,
    /// A version began to answer those who have its secret link.
    Preview,
}

impl fmt::Display for Action {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        self.serialize(f)
    }
}

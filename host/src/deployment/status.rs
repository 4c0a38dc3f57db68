//! What a host reports about a handler. The admin API sends these types as JSON.

use serde::{Deserialize, Serialize};

use super::{ServingState, ShadowReport};
use crate::{Event, Rollout, Version};

/// A handler's versions, which of them are in service, and how it came to that.
#[derive(Clone, Debug, Serialize, Deserialize)]
#[non_exhaustive]
pub struct HandlerStatus {
    /// The handler's name.
    pub name: String,
    /// The number of the live version.
    pub live: Option<u64>,
    /// Whether the handler has been taken out of service.
    pub removed: bool,
    /// The version that is being tried beside the live one.
    pub candidate: Option<CandidateStatus>,
    /// The versions that are kept, oldest first.
    pub versions: Vec<VersionStatus>,
    /// The last hundred changes, oldest first.
    pub history: Vec<Event>,
}

/// A canary or a shadow.
#[derive(Clone, Debug, Serialize, Deserialize)]
#[non_exhaustive]
pub struct CandidateStatus {
    /// Its version's number.
    pub version: u64,
    /// How it is being tried.
    pub rollout: Rollout,
    /// For a shadow, how its answers compare.
    pub shadow: Option<ShadowReport>,
}

/// A version, and how it has done since the host started.
#[derive(Clone, Debug, Serialize, Deserialize)]
#[non_exhaustive]
pub struct VersionStatus {
    /// The version.
    #[serde(flatten)]
    pub version: Version,
    /// The requests that it has run.
    pub requests: u64,
    /// How many of them ended in 5xx, or with the client leaving after a second or more.
    pub errors: u64,
    /// The median latency, in milliseconds.
    pub p50_ms: Option<f64>,
    /// The 99th percentile of latency, in milliseconds.
    pub p99_ms: Option<f64>,
}

impl ServingState {
    pub(crate) fn status(&self) -> HandlerStatus {
        let shadow = self.shadow().map(|shadow| shadow.report.lock().clone());
        let candidate = self.history.candidate().map(|(version, rollout)| CandidateStatus {
            version: version.number,
            rollout: rollout.clone(),
            shadow,
        });
        let versions = self.history.versions.iter().map(|version| {
            let stats = self.stats.get(&version.number).cloned().unwrap_or_default();
            VersionStatus {
                version: version.clone(),
                requests: stats.requests(),
                errors: stats.errors(),
                p50_ms: stats.percentile(50),
                p99_ms: stats.percentile(99),
            }
        });
        HandlerStatus {
            name: self.settings.policy.handler.to_string(),
            live: self.live_version().map(|version| version.number),
            removed: self.history.removed,
            candidate,
            versions: versions.collect(),
            history: self.history.events.clone(),
        }
    }
}

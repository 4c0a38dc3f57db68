//! What a host reports about a handler or an app. The admin API sends these types as JSON.

use std::collections::BTreeMap;
use std::sync::Arc;

use serde::{Deserialize, Serialize};

use super::stats::Stats;
use super::{ServingState, ShadowReport};
use crate::store::state::History;
use crate::{Event, Rollout, Version};

/// The versions of a handler or an app, which of them are in service, and how it came to that.
#[derive(Clone, Debug, Serialize, Deserialize)]
#[non_exhaustive]
pub struct HandlerStatus {
    /// Its name.
    pub name: String,
    /// The number of the live version.
    pub live: Option<u64>,
    /// Whether it has been taken out of service.
    pub removed: bool,
    /// The version that is being tried beside the live one.
    pub candidate: Option<CandidateStatus>,
    /// The versions that are kept, oldest first.
    pub versions: Vec<VersionStatus>,
    /// The last hundred changes, oldest first.
    pub history: Vec<Event>,
    /// For an app, what it has used. A handler has none.
    #[serde(default, skip_serializing_if = "Option::is_none")]
    pub usage: Option<Usage>,
}

/// What an app has used of one host.
#[derive(Clone, Debug, Serialize, Deserialize)]
#[non_exhaustive]
pub struct Usage {
    /// The requests that it has had since the host started, those for static files included.
    pub requests: u64,
    /// The time that its handlers have computed for since the host started.
    pub cpu_seconds: f64,
    /// The memory of its instances and buffered bodies now.
    pub memory_bytes: u64,
    /// Its [ceiling](crate::App::memory) for that.
    pub memory_limit_bytes: Option<u64>,
    /// Its key-value stores, sessions, SQLite databases and writable folders, as last measured.
    /// [`Host::usage`](crate::Host::usage) measures them first.
    pub storage_bytes: u64,
    /// Its [ceiling](crate::App::storage) for those.
    pub storage_limit_bytes: Option<u64>,
}

/// A canary, a shadow or a preview.
#[derive(Clone, Debug, Serialize, Deserialize)]
#[non_exhaustive]
pub struct CandidateStatus {
    /// Its version's number.
    pub version: u64,
    /// How it is being tried.
    pub rollout: Rollout,
    /// For a shadow, how its answers compare.
    pub shadow: Option<ShadowReport>,
    /// Whether it is a shadow that gets requests of [every method](crate::Deploy::shadow_all_methods).
    #[serde(default, skip_serializing_if = "std::ops::Not::not")]
    pub all_methods: bool,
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
    /// The requests that it is running now, or that wait for it.
    #[serde(default)]
    pub in_flight: u64,
    /// The median latency, in milliseconds.
    pub p50_ms: Option<f64>,
    /// The 99th percentile of latency, in milliseconds.
    pub p99_ms: Option<f64>,
}

impl ServingState {
    pub(crate) fn status(&self) -> HandlerStatus {
        let live = self.live_version().map(|version| version.number);
        let shadow = self.shadow().map(|shadow| shadow.report());
        HandlerStatus::new(&self.settings.policy.handler, &self.history, live, &self.stats, shadow)
    }
}

impl HandlerStatus {
    pub(crate) fn new(
        name: &str,
        history: &History,
        live: Option<u64>,
        stats: &BTreeMap<u64, Arc<Stats>>,
        shadow: Option<ShadowReport>,
    ) -> Self {
        let candidate = history.candidate().map(|(version, rollout)| CandidateStatus {
            version: version.number,
            rollout: rollout.clone(),
            all_methods: history.shadows_all_methods && *rollout == Rollout::Shadow,
            shadow,
        });
        let versions = history.versions.iter().map(|version| {
            let stats = stats.get(&version.number).cloned().unwrap_or_default();
            VersionStatus {
                version: version.clone(),
                requests: stats.requests(),
                errors: stats.errors(),
                in_flight: stats.in_flight(),
                p50_ms: stats.percentile(50),
                p99_ms: stats.percentile(99),
            }
        });
        Self {
            name: name.into(),
            live,
            removed: history.removed,
            candidate,
            versions: versions.collect(),
            history: history.events.clone(),
            usage: None,
        }
    }

    /// Gives the counts, if the candidate has failed more often than the live version.
    pub(crate) fn doubt_about_candidate(&self) -> Option<String> {
        let of = |number| self.versions.iter().find(|kept| kept.version.number == number);
        let candidate = of(self.candidate.as_ref()?.version)?;
        let live = of(self.live?)?;
        let rate = |kept: &VersionStatus| kept.errors as f64 / kept.requests.max(1) as f64;
        (rate(candidate) > rate(live)).then(|| {
            format!(
                "version {} had failed {} of {} requests, and version {} {} of {}",
                candidate.version.number,
                candidate.errors,
                candidate.requests,
                live.version.number,
                live.errors,
                live.requests,
            )
        })
    }
}

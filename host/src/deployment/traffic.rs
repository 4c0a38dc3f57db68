//! Each version's requests, errors and latency over the last hour, for charts.

use std::collections::{BTreeMap, VecDeque};
use std::sync::Arc;
use std::time::{Duration, UNIX_EPOCH};

use serde::{Deserialize, Serialize};

use super::stats::{Counts, Stats};

const INTERVAL_SECONDS: u64 = 5;
const KEPT_SECONDS: u64 = 60 * 60;

/// What the versions of a handler or an app have answered on one host in the last hour.
#[derive(Clone, Debug, Serialize, Deserialize)]
#[non_exhaustive]
pub struct Traffic {
    /// How long a [point](TrafficPoint) covers.
    pub interval_seconds: u64,
    /// The host's time, in seconds since 1970.
    pub now: u64,
    /// The versions that have had requests.
    pub versions: Vec<VersionTraffic>,
}

/// One version's part of the [`Traffic`].
#[derive(Clone, Debug, Serialize, Deserialize)]
#[non_exhaustive]
pub struct VersionTraffic {
    /// The version's number.
    pub version: u64,
    /// The intervals in which it had requests, the oldest first. The last may not be over yet.
    pub points: Vec<TrafficPoint>,
}

/// The requests that ended in one interval.
#[derive(Clone, Debug, Serialize, Deserialize)]
#[non_exhaustive]
pub struct TrafficPoint {
    /// When the interval began, in seconds since 1970.
    pub time: u64,
    /// How many there were.
    pub requests: u64,
    /// How many of them ended in 5xx.
    pub errors: u64,
    /// Their median latency, in milliseconds.
    pub p50_ms: f64,
    /// Their 99th percentile of latency, in milliseconds.
    pub p99_ms: f64,
}

/// Turns a version's running counts into points.
#[derive(Default)]
struct Series {
    /// The counts at the end of the last point. A version that has had no requests needs none.
    counted: Option<Box<Counts>>,
    points: VecDeque<TrafficPoint>,
}

/// The series of every handler and app.
pub(crate) struct TrafficLog {
    /// When the interval that is not over yet began, in seconds since 1970.
    since: u64,
    /// By name, and then by version.
    series: BTreeMap<String, BTreeMap<u64, Series>>,
}

type StatsByVersion = BTreeMap<u64, Arc<Stats>>;

impl TrafficLog {
    pub(crate) fn new() -> Self {
        Self { since: start_of_interval(), series: BTreeMap::new() }
    }

    pub(crate) fn rest_of_interval() -> Duration {
        Duration::from_secs(start_of_interval() + INTERVAL_SECONDS).saturating_sub(now())
    }

    pub(crate) fn traffic(&self, name: &str, stats: &StatsByVersion) -> Traffic {
        let none = Series::default();
        let versions = stats.iter().map(|(&version, stats)| {
            let series = self.series.get(name).and_then(|all| all.get(&version)).unwrap_or(&none);
            let current = series.next_point(&stats.counts(), self.since);
            VersionTraffic {
                version,
                points: series.points.iter().cloned().chain(current).collect(),
            }
        });
        Traffic {
            interval_seconds: INTERVAL_SECONDS,
            now: now().as_secs(),
            versions: versions.filter(|version| !version.points.is_empty()).collect(),
        }
    }

    /// Ends the interval, if its time is up, and forgets the names and versions that are not in `all`.
    pub(crate) fn close_interval(&mut self, all: Vec<(StatsByVersion, String)>) {
        if start_of_interval() == self.since {
            return;
        }
        let mut old = std::mem::take(&mut self.series);
        for (versions, name) in all {
            let mut kept = old.remove(&name).unwrap_or_default();
            kept.retain(|number, _| versions.contains_key(number));
            for (number, stats) in versions {
                kept.entry(number).or_default().close_interval(&stats, self.since);
            }
            self.series.insert(name, kept);
        }
        self.since = start_of_interval();
    }
}

fn now() -> Duration {
    UNIX_EPOCH.elapsed().unwrap_or_default()
}

fn start_of_interval() -> u64 {
    now().as_secs() / INTERVAL_SECONDS * INTERVAL_SECONDS
}

impl Series {
    /// Ends the interval that began at `since`.
    fn close_interval(&mut self, stats: &Stats, since: u64) {
        let counts = stats.counts();
        if let Some(point) = self.next_point(&counts, since) {
            self.points.push_back(point);
            self.counted = Some(Box::new(counts));
        }
        while self.points.pop_front_if(|point| point.time + KEPT_SECONDS < since).is_some() {}
    }

    fn next_point(&self, counts: &Counts, time: u64) -> Option<TrafficPoint> {
        let new =
            self.counted.as_ref().map_or_else(|| counts.clone(), |counted| counts.since(counted));
        Some(TrafficPoint {
            time,
            requests: new.requests(),
            errors: new.errors,
            p50_ms: new.percentile(50)?,
            p99_ms: new.percentile(99)?,
        })
    }
}

//! Samples every version's counts at a steady interval, for the charts of traffic.

use std::collections::BTreeMap;
use std::sync::Arc;
use std::time::{Duration, UNIX_EPOCH};

use crate::deployment::{Series, Stats};
use crate::{Error, Host, Traffic};

/// The series of every handler and app.
pub(crate) struct TrafficLog {
    /// When the interval that is not over yet began, in seconds since 1970.
    since: u64,
    /// By name, and then by version.
    series: BTreeMap<String, BTreeMap<u64, Series>>,
}

impl TrafficLog {
    pub(crate) fn new() -> Self {
        Self { since: start_of_interval(), series: BTreeMap::new() }
    }
}

fn start_of_interval() -> u64 {
    let now = UNIX_EPOCH.elapsed().unwrap_or_default().as_secs();
    now - now % Traffic::INTERVAL_SECONDS
}

impl Host {
    /// The requests, errors and latency of each version of a handler or an app, over the last hour on this host.
    pub fn traffic(&self, name: &str) -> Result<Traffic, Error> {
        let stats = self.stats_of(name)?;
        let log = self.0.traffic.lock();
        Ok(Traffic::new(&stats, log.series.get(name).unwrap_or(&BTreeMap::new()), log.since))
    }

    fn stats_of(&self, name: &str) -> Result<BTreeMap<u64, Arc<Stats>>, Error> {
        match self.0.registry.app(name) {
            Some(app) => Ok(app.stats()),
            None => Ok(self.0.registry.slot(name)?.serving.load().stats.clone()),
        }
    }

    /// Starts the task that samples, which ends when the host is dropped.
    pub(crate) fn sample_traffic(&self) {
        let shared = Arc::downgrade(&self.0);
        tokio::spawn(async move {
            loop {
                let end = Duration::from_secs(start_of_interval() + Traffic::INTERVAL_SECONDS);
                tokio::time::sleep(end.saturating_sub(UNIX_EPOCH.elapsed().unwrap_or_default()))
                    .await;
                let Some(shared) = shared.upgrade() else { return };
                Self(shared).close_interval();
            }
        });
    }

    fn close_interval(&self) {
        let names = self.handlers().into_iter().chain(self.apps());
        let all: Vec<_> =
            names.filter_map(|name| Some((self.stats_of(&name).ok()?, name))).collect();
        let log = &mut *self.0.traffic.lock();
        if start_of_interval() == log.since {
            return;
        }
        // The series of handlers and versions that are gone are left behind here.
        let mut old = std::mem::take(&mut log.series);
        for (versions, name) in all {
            let mut kept = old.remove(&name).unwrap_or_default();
            kept.retain(|number, _| versions.contains_key(number));
            for (number, stats) in versions {
                kept.entry(number).or_default().close_interval(&stats, log.since);
            }
            log.series.insert(name, kept);
        }
        log.since = start_of_interval();
    }
}

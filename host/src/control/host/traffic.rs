//! Samples every version's counts at a steady interval, for the charts of traffic.

use std::collections::BTreeMap;
use std::sync::Arc;

use crate::deployment::{Stats, TrafficLog};
use crate::{Error, Host, Traffic};

impl Host {
    /// The requests, errors and latency of each version of a handler or an app, over the last hour on this host.
    pub fn traffic(&self, name: &str) -> Result<Traffic, Error> {
        let stats = self.stats_of(name)?;
        Ok(self.0.traffic.lock().traffic(name, &stats))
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
                tokio::time::sleep(TrafficLog::rest_of_interval()).await;
                let Some(shared) = shared.upgrade() else { return };
                Self(shared).close_interval();
            }
        });
    }

    fn close_interval(&self) {
        let names = self.handlers().into_iter().chain(self.apps());
        let all = names.filter_map(|name| Some((self.stats_of(&name).ok()?, name))).collect();
        self.0.traffic.lock().close_interval(all);
    }
}

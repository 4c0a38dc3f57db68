//! Counts one version's requests, errors and latency without a lock.

use std::sync::atomic::AtomicU64;
use std::sync::atomic::Ordering::Relaxed;
use std::time::Duration;

/// Four buckets to each doubling, from a microsecond to over an hour.
const BUCKETS: usize = 128;

pub(super) struct Stats {
    errors: AtomicU64,
    latencies: [AtomicU64; BUCKETS],
}

impl Default for Stats {
    fn default() -> Self {
        Self { errors: 0.into(), latencies: [const { AtomicU64::new(0) }; BUCKETS] }
    }
}

impl Stats {
    pub(super) fn record(&self, latency: Duration, failed: bool) {
        let micros = u32::try_from(latency.as_micros()).unwrap_or(u32::MAX).max(1);
        let doublings = micros.ilog2();
        let quarter = ((u64::from(micros) << 2) >> doublings) & 3;
        self.latencies[doublings as usize * 4 + quarter as usize].fetch_add(1, Relaxed);
        if failed {
            self.errors.fetch_add(1, Relaxed);
        }
    }

    pub(super) fn requests(&self) -> u64 {
        self.latencies.iter().map(|count| count.load(Relaxed)).sum()
    }

    pub(super) fn errors(&self) -> u64 {
        self.errors.load(Relaxed)
    }

    /// The latency in milliseconds that `percent` of requests stayed within, give or take an eighth.
    pub(super) fn percentile(&self, percent: u64) -> Option<f64> {
        let (wanted, mut seen) = ((self.requests() * percent).div_ceil(100).max(1), 0);
        let bucket = self.latencies.iter().position(|count| {
            seen += count.load(Relaxed);
            seen >= wanted
        })?;
        let middle_micros = ((9 + 2 * (bucket as u64 % 4)) << (bucket / 4)) / 8;
        Some(middle_micros as f64 / 1000.0)
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn percentiles_are_within_an_eighth() {
        let stats = Stats::default();
        assert_eq!(stats.percentile(50), None);
        (1..=1000).for_each(|millis| stats.record(Duration::from_millis(millis), millis % 10 == 0));
        assert_eq!((stats.requests(), stats.errors()), (1000, 100));
        for percent in [1, 50, 99] {
            let ratio = stats.percentile(percent).unwrap() / (percent * 10) as f64;
            assert!((0.875..=1.125).contains(&ratio), "p{percent} is off by {ratio}");
        }
        stats.record(Duration::MAX, false);
        stats.record(Duration::ZERO, false);
        assert_eq!(stats.requests(), 1002);
    }
}

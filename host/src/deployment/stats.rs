//! Counts one version's requests, errors and latency without a lock.

use std::sync::atomic::AtomicU64;
use std::sync::atomic::Ordering::Relaxed;
use std::time::Duration;

use http::StatusCode;

/// The size of the latency histogram: four buckets to each doubling, from a microsecond to over an hour.
const BUCKETS: usize = 128;

/// A client that leaves after this long has given up on the version, which counts against it.
pub(crate) const CLIENT_GIVE_UP_THRESHOLD: Duration = Duration::from_secs(1);

pub(crate) struct Stats {
    /// The requests that are running or waiting for a turn.
    in_flight: AtomicU64,
    /// The number of responses in each class of status, from 2xx to 5xx.
    classes: [AtomicU64; 4],
    total_micros: AtomicU64,
    latencies: [AtomicU64; BUCKETS],
}

impl Default for Stats {
    fn default() -> Self {
        Self {
            in_flight: 0.into(),
            classes: Default::default(),
            total_micros: 0.into(),
            latencies: [const { AtomicU64::new(0) }; BUCKETS],
        }
    }
}

impl Stats {
    pub(crate) fn record(&self, latency: Duration, status: StatusCode) {
        self.latencies[bucket(latency)].fetch_add(1, Relaxed);
        self.classes[usize::from(status.as_u16() / 100).clamp(2, 5) - 2].fetch_add(1, Relaxed);
        self.total_micros.fetch_add(latency.as_micros() as u64, Relaxed);
    }

    /// Counts a request as in flight until the guard is dropped.
    pub(crate) fn begin(&self) -> InFlight<'_> {
        self.in_flight.fetch_add(1, Relaxed);
        InFlight(self)
    }

    pub(crate) fn in_flight(&self) -> u64 {
        self.in_flight.load(Relaxed)
    }

    pub(super) fn client_errors(&self) -> u64 {
        self.classes[2].load(Relaxed)
    }

    /// How many requests certainly took longer than `limit`.
    pub(super) fn slower_than(&self, limit: Duration) -> u64 {
        self.latencies[bucket(limit) + 1..].iter().map(|count| count.load(Relaxed)).sum()
    }

    /// Each first digit of a status, with how many requests had it.
    pub(crate) fn by_class(&self) -> impl Iterator<Item = (u8, u64)> {
        (2..).zip(self.classes.iter().map(|count| count.load(Relaxed)))
    }

    /// How many requests took under 2, 4, 8 and so on microseconds, and the sum of all their latencies in
    /// seconds.
    pub(crate) fn histogram(&self) -> (Vec<u64>, f64) {
        let running_sum = |sum: &mut u64, quarters: &[AtomicU64]| {
            *sum += quarters.iter().map(|count| count.load(Relaxed)).sum::<u64>();
            Some(*sum)
        };
        let cumulative = self.latencies.chunks(4).scan(0, running_sum).collect();
        let total_seconds = self.total_micros.load(Relaxed) as f64 / 1e6;
        (cumulative, total_seconds)
    }

    pub(crate) fn requests(&self) -> u64 {
        self.latencies.iter().map(|count| count.load(Relaxed)).sum()
    }

    pub(crate) fn errors(&self) -> u64 {
        self.classes[3].load(Relaxed)
    }

    pub(crate) fn percentile(&self, percent: u64) -> Option<f64> {
        self.counts().percentile(percent)
    }

    pub(super) fn counts(&self) -> Counts {
        Counts {
            errors: self.errors(),
            latencies: self.latencies.each_ref().map(|count| count.load(Relaxed)),
        }
    }
}

/// A copy of the counts at one moment, or their growth between two.
#[derive(Clone)]
pub(super) struct Counts {
    pub(super) errors: u64,
    latencies: [u64; BUCKETS],
}

impl Counts {
    pub(super) fn since(&self, earlier: &Self) -> Self {
        Self {
            errors: self.errors.saturating_sub(earlier.errors),
            latencies: std::array::from_fn(|at| {
                self.latencies[at].saturating_sub(earlier.latencies[at])
            }),
        }
    }

    pub(super) fn requests(&self) -> u64 {
        self.latencies.iter().sum()
    }

    /// The latency in milliseconds that `percent` of requests stayed within, give or take an eighth.
    pub(super) fn percentile(&self, percent: u64) -> Option<f64> {
        let wanted = (self.requests() * percent).div_ceil(100).max(1);
        let mut seen = 0;
        let bucket = self.latencies.iter().position(|count| {
            seen += count;
            seen >= wanted
        })?;
        let middle_micros = ((9 + 2 * (bucket as u64 % 4)) << (bucket / 4)) / 8;
        Some(middle_micros as f64 / 1000.0)
    }
}

fn bucket(latency: Duration) -> usize {
    let micros = u32::try_from(latency.as_micros()).unwrap_or(u32::MAX).max(1);
    let doublings = micros.ilog2();
    let quarter = ((u64::from(micros) << 2) >> doublings) & 3;
    doublings as usize * 4 + quarter as usize
}

pub(crate) struct InFlight<'a>(&'a Stats);

impl Drop for InFlight<'_> {
    fn drop(&mut self) {
        self.0.in_flight.fetch_sub(1, Relaxed);
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn percentiles_are_within_an_eighth() {
        let stats = Stats::default();
        assert_eq!(stats.percentile(50), None);
        let status =
            |millis| if millis % 10 == 0 { StatusCode::BAD_GATEWAY } else { StatusCode::OK };
        for millis in 1..=1000 {
            stats.record(Duration::from_millis(millis), status(millis));
        }
        assert_eq!((stats.requests(), stats.errors()), (1000, 100));
        for percent in [1, 50, 99] {
            let ratio = stats.percentile(percent).unwrap() / (percent * 10) as f64;
            assert!((0.875..=1.125).contains(&ratio), "p{percent} is off by {ratio}");
        }
        stats.record(Duration::MAX, StatusCode::OK);
        stats.record(Duration::ZERO, StatusCode::OK);
        assert_eq!(stats.requests(), 1002);
    }
}

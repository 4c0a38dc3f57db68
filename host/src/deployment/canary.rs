//! Which requests a canary gets, and when it has failed too many of them.

use std::sync::Arc;
use std::sync::atomic::{AtomicBool, Ordering};

use http::HeaderMap;
use parking_lot::Mutex;
use sha2::{Digest, Sha256};
use tokio::sync::mpsc;

use super::running::RunningVersion;
use crate::guest::sandbox::Call;
use crate::http::cookie;
use crate::{Canary, Sticky};

/// The canary's counts are halved at this many requests, so that a long good start cannot hide a
/// later failure.
const WINDOW: u32 = 1000;

/// How many standard deviations make a difference clear: 99% of the time it is not chance.
const CONFIDENCE: f64 = 2.33;

/// Reports a failed canary to the registry, which rejects it in the handler's history.
pub(crate) struct CanaryAlarm {
    pub(crate) handler: Arc<str>,
    pub(crate) version: u64,
    pub(crate) reason: String,
}

/// A running canary, with its share of the requests and the error counts of both versions.
pub(super) struct CanarySplit {
    pub(super) running: Arc<RunningVersion>,
    canary: Canary,
    tallies: Mutex<Tallies>,
    /// Set when the canary has failed. This stops its traffic at once, even if the history cannot be
    /// written.
    failed: AtomicBool,
    alarms: mpsc::UnboundedSender<CanaryAlarm>,
}

impl CanarySplit {
    pub(super) fn new(
        running: Arc<RunningVersion>,
        canary: Canary,
        alarms: mpsc::UnboundedSender<CanaryAlarm>,
    ) -> Arc<Self> {
        Arc::new(Self { running, canary, tallies: Mutex::default(), failed: false.into(), alarms })
    }

    /// Whether the canary gets this request. Each request maps to a number from 0 to 99, and the canary
    /// gets those below its percentage, so raising the share keeps every client that was on it.
    pub(super) fn takes(&self, call: &Call<'_>) -> bool {
        let client =
            self.canary.sticky.as_ref().and_then(|sticky| client(sticky, &call.head.headers));
        let spread = match client {
            // The digest is hashed in, so that it is not the same clients who try every canary first.
            Some(client) => {
                let hash =
                    Sha256::new().chain_update(&self.running.version.digest).chain_update(client);
                hash.finalize().iter().take(8).fold(0, |bits, &byte| bits << 8 | u64::from(byte))
            }
            None => call.context.id.spread(),
        };
        let place = (u128::from(spread) * 100) >> 64;
        place < self.canary.percent.into() && !self.failed.load(Ordering::Relaxed)
    }

    /// Counts an answer from either version, and raises the alarm once the canary is clearly worse.
    pub(super) fn observe(&self, by: &RunningVersion, failed: bool) {
        let verdict =
            self.tallies.lock().add(std::ptr::eq(by, &*self.running), failed, &self.canary);
        let Some(Tallies { canary, live }) = verdict else { return };
        if !self.failed.swap(true, Ordering::Relaxed) {
            let version = self.running.version.number;
            let reason = format!(
                "the canary, version {version}, failed {} of {} requests, and the live version {} of {}",
                canary.errors, canary.requests, live.errors, live.requests,
            );
            let handler = Arc::clone(&self.running.sandbox.policy.handler);
            let _ = self.alarms.send(CanaryAlarm { handler, version, reason });
        }
    }
}

/// The header or cookie value that identifies a client to a sticky canary.
fn client<'a>(sticky: &Sticky, headers: &'a HeaderMap) -> Option<&'a [u8]> {
    match sticky {
        Sticky::Header(name) => headers.get(name).map(http::HeaderValue::as_bytes),
        Sticky::Cookie(name) => cookie::find(headers, name),
    }
}

#[derive(Clone, Copy, Default)]
struct Tallies {
    canary: Tally,
    live: Tally,
}

#[derive(Clone, Copy, Default)]
struct Tally {
    requests: u64,
    errors: u64,
}

impl Tallies {
    /// Counts one answer, and returns the counts if they show that the canary is clearly worse.
    fn add(&mut self, by_canary: bool, failed: bool, rules: &Canary) -> Option<Self> {
        if self.canary.requests >= 2 * u64::from(rules.min_requests.max(WINDOW / 2)) {
            for tally in [&mut self.canary, &mut self.live] {
                *tally = Tally { requests: tally.requests / 2, errors: tally.errors / 2 };
            }
        }
        let tally = if by_canary { &mut self.canary } else { &mut self.live };
        tally.requests += 1;
        tally.errors += u64::from(failed);

        let is_clearly_worse = by_canary
            && failed
            && self.canary.requests >= rules.min_requests.into()
            && self.canary.rate_lower_bound()
                > self.live.rate() + f64::from(rules.error_margin) / 100.0;
        is_clearly_worse.then_some(*self)
    }
}

impl Tally {
    fn rate(self) -> f64 {
        self.errors as f64 / self.requests.max(1) as f64
    }

    /// The lowest true error rate that could plausibly give these counts: Wilson's score interval.
    fn rate_lower_bound(self) -> f64 {
        let n = self.requests as f64;
        let rate = self.rate();
        let z = CONFIDENCE;
        let margin = z * (rate * (1.0 - rate) / n + z * z / (4.0 * n * n)).sqrt();
        (rate + z * z / (2.0 * n) - margin) / (1.0 + z * z / n)
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    /// The canary's request, from one, at which it is condemned. The live version gets nine for each.
    fn verdict(
        rules: &Canary,
        canary_fails: fn(u32) -> bool,
        live_fails: fn(u32) -> bool,
    ) -> Option<u32> {
        let mut tallies = Tallies::default();
        (1..=20_000).find(|&n| {
            for i in 0..9 {
                tallies.add(false, live_fails(9 * n + i), rules);
            }
            tallies.add(true, canary_fails(n), rules).is_some()
        })
    }

    #[test]
    fn a_canary_is_condemned_only_when_it_is_clearly_worse() {
        let rules = Canary::new(10);
        assert_eq!(verdict(&rules, |_| true, |_| false), Some(20));
        assert_eq!(verdict(&rules, |n| n % 5 == 0, |_| false), Some(20));
        assert_eq!(verdict(&rules, |n| n <= 2, |_| false), None, "two unlucky requests");
        assert_eq!(verdict(&rules, |n| n % 25 == 0, |_| false), None, "within the margin");
        assert_eq!(verdict(&rules, |n| n % 2 == 0, |n| n % 2 == 0), None, "both fail alike");
        assert_eq!(verdict(&rules, |_| true, |_| true), None);
    }

    #[test]
    fn a_long_good_start_does_not_hide_a_failure() {
        assert!(verdict(&Canary::new(10), |n| n > 19_000, |_| false).is_some_and(|n| n < 19_100));
    }

    #[test]
    fn the_thresholds_can_be_set() {
        assert_eq!(verdict(&Canary::new(10).min_requests(3), |_| true, |_| false), Some(3));
        assert_eq!(verdict(&Canary::new(10).min_requests(5000), |_| true, |_| false), Some(5000));
        assert_eq!(verdict(&Canary::new(10).error_margin(100), |_| true, |_| false), None);
        assert!(verdict(&Canary::new(10).error_margin(0), |n| n % 25 == 0, |_| false).is_some());
    }
}

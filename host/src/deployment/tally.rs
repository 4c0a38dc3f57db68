//! The statistics by which a canary is judged against the live version.

use std::time::Duration;

use super::stats::Stats;
use crate::Canary;

/// The canary's counts are halved at this many requests, so that a long good start cannot hide a
/// later failure.
const WINDOW: u32 = 1000;

/// How many standard deviations make a difference clear: 99% of the time it is not chance.
const CONFIDENCE: f64 = 2.33;

/// An answer is slow if it takes this much more than twice what nine in ten of the live version's do.
const LATENCY_ALLOWANCE: Duration = Duration::from_millis(25);

/// One measure of both versions.
#[derive(Clone, Copy, Default)]
pub(super) struct Tallies {
    pub(super) canary: Tally,
    pub(super) live: Tally,
}

/// How many requests a version has had, and how many of them went badly.
#[derive(Clone, Copy, Default)]
pub(super) struct Tally {
    pub(super) requests: u64,
    pub(super) bad: u64,
}

impl Tallies {
    /// Counts one answer, and returns the counts if they show that the canary clearly fails more often.
    pub(super) fn add(&mut self, by_canary: bool, failed: bool, rules: &Canary) -> Option<Self> {
        if self.canary.requests >= 2 * u64::from(rules.min_requests.max(WINDOW / 2)) {
            for tally in [&mut self.canary, &mut self.live] {
                *tally = Tally { requests: tally.requests / 2, bad: tally.bad / 2 };
            }
        }
        let tally = if by_canary { &mut self.canary } else { &mut self.live };
        tally.requests += 1;
        tally.bad += u64::from(failed);

        let is_clearly_worse = by_canary
            && failed
            && self.canary.requests >= rules.min_requests.into()
            && self.canary.bound(-CONFIDENCE) > self.live.rate() + margin(rules);
        is_clearly_worse.then_some(*self)
    }

    pub(super) fn of_client_errors(canary: &Stats, live: &Stats) -> Self {
        let tally =
            |stats: &Stats| Tally { requests: stats.requests(), bad: stats.client_errors() };
        Self { canary: tally(canary), live: tally(live) }
    }

    /// The answers that were slow, and the time above which one is.
    pub(super) fn of_slow_answers(canary: &Stats, live: &Stats) -> (Self, Duration) {
        let usual = Duration::from_secs_f64(live.percentile(90).unwrap_or(0.0) / 1000.0);
        let limit = 2 * usual + LATENCY_ALLOWANCE;
        let tally =
            |stats: &Stats| Tally { requests: stats.requests(), bad: stats.slower_than(limit) };
        (Self { canary: tally(canary), live: tally(live) }, limit)
    }

    /// Whether the canary is worse by more than the margin, even allowing for chance in both counts.
    pub(super) fn is_clearly_worse(self, rules: &Canary) -> bool {
        self.canary.bound(-CONFIDENCE) > self.live.bound(CONFIDENCE) + margin(rules)
    }

    /// Whether the canary is worse by more than the margin so far, though that may yet prove to be chance.
    pub(super) fn looks_worse(self, rules: &Canary) -> bool {
        self.live.requests > 0 && self.canary.rate() > self.live.rate() + margin(rules)
    }
}

fn margin(rules: &Canary) -> f64 {
    f64::from(rules.error_margin) / 100.0
}

impl Tally {
    fn rate(self) -> f64 {
        self.bad as f64 / self.requests.max(1) as f64
    }

    /// The true rate that is `z` standard deviations from these counts, by Wilson's score interval.
    fn bound(self, z: f64) -> f64 {
        if self.requests == 0 {
            return if z > 0.0 { 1.0 } else { 0.0 };
        }
        let n = self.requests as f64;
        let rate = self.rate();
        let spread = z * (rate * (1.0 - rate) / n + z * z / (4.0 * n * n)).sqrt();
        (rate + z * z / (2.0 * n) + spread) / (1.0 + z * z / n)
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

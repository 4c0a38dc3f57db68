//! How a program describes a handler's queue of jobs.

use std::time::Duration;

/// No wait between two attempts is longer, unless the first is.
const MAX_BACKOFF: Duration = Duration::from_secs(3600);

/// How a handler's [jobs](crate::Handler::jobs) are run, and how many it may have.
///
/// ```
/// use wrack::{Handler, Jobs};
///
/// let shop = Handler::from_file("shop.wasm").jobs(Jobs::new().concurrency(4).attempts(5));
/// ```
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
#[must_use]
pub struct Jobs {
    pub(crate) concurrency: usize,
    pub(crate) attempts: usize,
    backoff: Duration,
    pub(super) max_backlog: usize,
}

impl Jobs {
    /// The default settings.
    pub fn new() -> Self {
        Self {
            concurrency: 16,
            attempts: 15,
            backoff: Duration::from_secs(1),
            max_backlog: 10_000_000,
        }
    }

    /// Limits how many jobs run at once, on all hosts together. The default is 16.
    ///
    /// On each host they also take at most half of the handler's
    /// [`max_concurrency`](crate::Handler::max_concurrency), so that clients have the rest.
    pub fn concurrency(self, concurrency: usize) -> Self {
        Self { concurrency, ..self }
    }

    /// Limits how often a job is tried before it has failed for good. The default is 15, which takes over three
    /// hours.
    pub fn attempts(self, attempts: usize) -> Self {
        Self { attempts, ..self }
    }

    /// Sets the wait after a job's first failure. It doubles with each failure, up to an hour. The default is one
    /// second.
    pub fn backoff(self, backoff: Duration) -> Self {
        Self { backoff, ..self }
    }

    /// Limits how many jobs the handler has, with those that have failed. Beyond that, `enqueue` fails. The default
    /// is ten million.
    pub fn max_backlog(self, max_backlog: usize) -> Self {
        Self { max_backlog, ..self }
    }

    /// The wait after the attempt of this number has failed.
    pub(crate) fn wait_after(&self, attempt: u32) -> Duration {
        let doubled = self.backoff.saturating_mul(2_u32.saturating_pow(attempt.saturating_sub(1)));
        doubled.min(MAX_BACKOFF.max(self.backoff))
    }

    pub(super) fn check(&self) -> Result<(), String> {
        let problem = if !(1..=10_000).contains(&self.concurrency) {
            "`concurrency` must be from 1 to 10000"
        } else if self.attempts == 0 || self.max_backlog == 0 {
            "`attempts` and `max_backlog` must be more than zero"
        } else if !(Duration::from_millis(1)..=24 * MAX_BACKOFF).contains(&self.backoff) {
            "`backoff` must be from 1ms to 24h"
        } else {
            return Ok(());
        };
        Err(format!("in `jobs`, {problem}"))
    }
}

impl Default for Jobs {
    fn default() -> Self {
        Self::new()
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn the_wait_doubles_up_to_an_hour() {
        let waits =
            [1, 2, 3, 12, 13, u32::MAX].map(|attempt| Jobs::new().wait_after(attempt).as_secs());
        assert_eq!(waits, [1, 2, 4, 2048, 3600, 3600]);
    }
}

//! A canary's trial: which requests it gets, and when it has failed or has earned more of them.

use std::pin::pin;
use std::sync::{Arc, Weak};
use std::time::{Duration, Instant};

use http::{HeaderMap, Response, StatusCode};
use parking_lot::Mutex;
use sha2::{Digest, Sha256};
use tokio::sync::mpsc;
use tokio::time::{sleep, timeout};
use tokio_util::sync::CancellationToken;

use super::stats::{CLIENT_GIVE_UP_THRESHOLD, Stats};
use super::tally::Tallies;
use crate::http::context::RequestId;
use crate::http::cookie;
use crate::{Body, Canary, Failure, Sticky, Version};

/// A request that has had no answer for this long counts as failed, so that a canary that hangs is found
/// long before its requests time out.
const OVERDUE: Duration = Duration::from_secs(3);

/// How often a canary that advances by itself is reviewed.
const REVIEW_INTERVAL: Duration = Duration::from_millis(100);

/// What a trial has decided about the canary of the handler or app `name`. The registry carries it out.
pub(crate) struct Verdict {
    pub(crate) name: Arc<str>,
    pub(crate) version: u64,
    pub(crate) finding: Finding,
}

pub(crate) enum Finding {
    /// The canary is worse than the live version, in this way.
    Worse(String),
    /// The canary has been healthy for a whole step at this share.
    HealthyAt(u8),
}

pub(crate) type Verdicts = mpsc::UnboundedSender<Verdict>;

/// One canary at one share of the requests, and how both versions have done meanwhile.
pub(crate) struct CanaryTrial {
    name: Arc<str>,
    version: Version,
    pub(crate) canary: Canary,
    errors: Mutex<Tallies>,
    canary_answers: Stats,
    live_answers: Stats,
    /// Cancelled when the canary has failed. This stops its traffic at once, even if the history cannot be
    /// written.
    rejected: CancellationToken,
    verdicts: Verdicts,
}

impl CanaryTrial {
    pub(crate) fn start(
        name: &Arc<str>,
        version: &Version,
        canary: &Canary,
        verdicts: Verdicts,
    ) -> Arc<Self> {
        let trial = Arc::new(Self {
            name: Arc::clone(name),
            version: version.clone(),
            canary: canary.clone(),
            errors: Mutex::default(),
            canary_answers: Stats::default(),
            live_answers: Stats::default(),
            rejected: CancellationToken::new(),
            verdicts,
        });
        if let Some(millis) = canary.step_ms {
            tokio::spawn(keep_reviewing(Arc::downgrade(&trial), Duration::from_millis(millis)));
        }
        trial
    }

    /// The header or cookie value that identifies a client to a sticky canary.
    pub(crate) fn sticky_value<'a>(&self, headers: &'a HeaderMap) -> Option<&'a [u8]> {
        match self.canary.sticky.as_ref()? {
            Sticky::Header(name) => headers.get(name).map(http::HeaderValue::as_bytes),
            Sticky::Cookie(name) => cookie::values(headers, name).next(),
        }
    }

    /// Whether the canary gets a request. Each maps to a number from 0 to 99, and the canary gets those
    /// below its percentage, so raising the share keeps every `client` that was on it.
    pub(crate) fn takes(&self, client: Option<&[u8]>, request: RequestId) -> bool {
        let spread = match client {
            // The digest is hashed in, so that it is not the same clients who try every canary first.
            Some(client) => {
                let hash = Sha256::new().chain_update(&self.version.digest).chain_update(client);
                hash.finalize().iter().take(8).fold(0, |bits, &byte| bits << 8 | u64::from(byte))
            }
            None => request.spread(),
        };
        let place = (u128::from(spread) * 100) >> 64;
        place < self.canary.percent.into() && !self.rejected.is_cancelled()
    }

    /// Runs a request on either version, from before it waits for a turn, and counts how it ends.
    ///
    /// A request that the canary has left overdue is cut off once the canary is rejected.
    pub(crate) async fn watch(
        &self,
        by_canary: bool,
        answering: impl Future<Output = Result<Response<Body>, Failure>>,
    ) -> Result<Response<Body>, Failure> {
        let mut watched =
            Watched { trial: self, by_canary, start: Instant::now(), is_counted: false };
        let mut answering = pin!(answering);
        if let Ok(answer) = timeout(OVERDUE, &mut answering).await {
            watched.count(answer.as_ref().map_or_else(|failure| failure.status, Response::status));
            return answer;
        }
        watched.count(StatusCode::GATEWAY_TIMEOUT);
        if !by_canary {
            return answering.await;
        }
        let cut_off = || Err(Failure::unavailable("the canary gave no answer, and is rejected"));
        self.rejected.run_until_cancelled(answering).await.unwrap_or_else(cut_off)
    }

    /// Counts a failure of a guest whose response had started, and so was counted as good.
    pub(super) fn count_late_failure(&self, by_canary: bool) {
        {
            let mut errors = self.errors.lock();
            let tally = if by_canary { &mut errors.canary } else { &mut errors.live };
            tally.requests = tally.requests.saturating_sub(1).max(tally.bad);
        }
        self.count_error(by_canary, true);
    }

    fn count_error(&self, by_canary: bool, failed: bool) {
        let worse = self.errors.lock().add(by_canary, failed, &self.canary);
        if let Some(tallies) = worse {
            self.reject("failed", tallies);
        }
    }

    /// Judges the canary's 4xx answers and its latency, and returns whether it has shown itself healthy.
    fn review(&self) -> bool {
        if self.canary_answers.requests() < self.canary.min_requests.max(1).into() {
            return false;
        }
        let client_errors = Tallies::of_client_errors(&self.canary_answers, &self.live_answers);
        let (slow, limit) = Tallies::of_slow_answers(&self.canary_answers, &self.live_answers);
        if client_errors.is_clearly_worse(&self.canary) {
            self.reject("answered with 4xx to", client_errors);
        } else if slow.is_clearly_worse(&self.canary) {
            self.reject(&format!("was slow, and took over {} ms for", limit.as_millis()), slow);
        }
        let errors = *self.errors.lock();
        let looks_worse = [errors, client_errors, slow].iter().any(|t| t.looks_worse(&self.canary));
        !looks_worse && !self.rejected.is_cancelled()
    }

    fn reject(&self, how: &str, Tallies { canary, live }: Tallies) {
        if self.rejected.is_cancelled() {
            return;
        }
        self.rejected.cancel();
        self.send(Finding::Worse(format!(
            "the canary, version {}, {how} {} of {} requests, and the live version {} of {}",
            self.version.number, canary.bad, canary.requests, live.bad, live.requests,
        )));
    }

    fn send(&self, finding: Finding) {
        let name = Arc::clone(&self.name);
        let _ = self.verdicts.send(Verdict { name, version: self.version.number, finding });
    }
}

/// Reviews a trial for as long as it lasts, and has its canary advanced once it is healthy after `step`.
async fn keep_reviewing(trial: Weak<CanaryTrial>, step: Duration) {
    let start = Instant::now();
    let mut has_passed = false;
    loop {
        sleep(REVIEW_INTERVAL).await;
        let Some(trial) = trial.upgrade() else { return };
        if trial.review() && start.elapsed() >= step && !has_passed {
            has_passed = true;
            trial.send(Finding::HealthyAt(trial.canary.percent));
        }
    }
}

/// One request of a trial, which is counted once, however it ends.
struct Watched<'a> {
    trial: &'a CanaryTrial,
    by_canary: bool,
    start: Instant,
    is_counted: bool,
}

impl Watched<'_> {
    fn count(&mut self, status: StatusCode) {
        self.is_counted = true;
        let trial = self.trial;
        let answers = if self.by_canary { &trial.canary_answers } else { &trial.live_answers };
        answers.record(self.start.elapsed(), status);
        trial.count_error(self.by_canary, status.is_server_error());
    }
}

impl Drop for Watched<'_> {
    fn drop(&mut self) {
        if !self.is_counted && self.start.elapsed() >= CLIENT_GIVE_UP_THRESHOLD {
            self.count(StatusCode::GATEWAY_TIMEOUT);
        }
    }
}

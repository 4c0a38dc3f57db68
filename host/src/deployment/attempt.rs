//! Tracks one request on one version, so that it is counted however it ends.

use std::sync::Arc;
use std::time::{Duration, Instant};

use http::{Response, StatusCode};

use super::ServingState;
use super::gate::Permits;
use super::polling::metered;
use super::running::RunningVersion;
use super::serving::Candidate;
use super::stats::CLIENT_GIVE_UP_THRESHOLD;
use crate::Body;
use crate::guest::sandbox::StreamTail;
use crate::http::context::RequestId;
use crate::http::failure::Failure;
use crate::observe::trace::Span;

/// A request in progress. It holds its permits until it is dropped.
pub(super) struct Attempt {
    serving: Arc<ServingState>,
    running: Arc<RunningVersion>,
    span: Span,
    start: Instant,
    is_concluded: bool,
    _permits: Permits,
}

impl Attempt {
    pub(super) fn new(
        serving: Arc<ServingState>,
        running: Arc<RunningVersion>,
        permits: Permits,
        span: Span,
        start: Instant,
    ) -> Self {
        Self { serving, running, span, start, is_concluded: false, _permits: permits }
    }

    /// Ends the span and counts the answer. A failure that is not the guest's fault is not counted.
    pub(super) fn conclude(
        &mut self,
        answer: Result<Response<Body>, Failure>,
    ) -> Result<Response<Body>, Failure> {
        self.span.conclude(answer.as_ref().err().map(Failure::summary));
        match &answer {
            Ok(response) => self.record(response.status(), self.start.elapsed()),
            Err(failure) if failure.is_guest_fault() => {
                self.record(failure.status, self.start.elapsed())
            }
            Err(_) => self.is_concluded = true,
        }
        answer
    }

    /// Runs the rest of a streamed call. Its latency is the time until its response started.
    pub(super) async fn follow(mut self, tail: StreamTail, status: StatusCode, id: RequestId) {
        let latency = self.start.elapsed();
        let ending = metered(&self.running.sandbox.policy.quota, None, Box::pin(tail));
        let failure =
            ending.await.err().map(|failure| failure.of(&self.serving.settings.policy.handler));
        self.span.conclude(failure.as_ref().map(Failure::summary));
        self.record(failure.as_ref().map_or(status, |failure| failure.status), latency);
        if let Some(failure) = failure {
            if let Some(Candidate::Canary { running, trial, .. }) = &self.serving.candidate
                && failure.status.is_server_error()
                && !status.is_server_error()
            {
                trial.count_late_failure(Arc::ptr_eq(running, &self.running));
            }
            failure.log(id);
        }
    }

    fn record(&mut self, status: StatusCode, latency: Duration) {
        self.is_concluded = true;
        self.running.stats.record(latency, status);
    }
}

impl Drop for Attempt {
    fn drop(&mut self) {
        if !self.is_concluded && self.start.elapsed() >= CLIENT_GIVE_UP_THRESHOLD {
            self.record(StatusCode::GATEWAY_TIMEOUT, self.start.elapsed());
        }
    }
}

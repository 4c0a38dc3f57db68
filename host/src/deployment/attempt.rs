//! Tracks one request on one version, so that it is counted however it ends.

use std::sync::Arc;
use std::time::{Duration, Instant};

use http::{Response, StatusCode};

use super::ServingState;
use super::gate::GatePermit;
use super::running::RunningVersion;
use super::serving::Candidate;
use crate::Body;
use crate::guest::sandbox::StreamTail;
use crate::http::context::RequestId;
use crate::http::failure::Failure;
use crate::observe::trace::Span;

/// A client that leaves after this long has given up on the version, which counts against it.
const CLIENT_GIVE_UP_THRESHOLD: Duration = Duration::from_secs(1);

/// A request in progress. It holds a permit of the handler's concurrency gate until it is dropped.
pub(super) struct Attempt {
    serving: Arc<ServingState>,
    running: Arc<RunningVersion>,
    span: Span,
    start: Instant,
    is_concluded: bool,
    _permit: GatePermit,
}

impl Attempt {
    pub(super) fn new(
        serving: Arc<ServingState>,
        running: Arc<RunningVersion>,
        permit: GatePermit,
        span: Span,
        start: Instant,
    ) -> Self {
        Self { serving, running, span, start, is_concluded: false, _permit: permit }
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
        let failure =
            tail.await.err().map(|failure| failure.of(&self.serving.settings.policy.handler));
        self.span.conclude(failure.as_ref().map(Failure::summary));
        self.record(failure.as_ref().map_or(status, |failure| failure.status), latency);
        if let Some(failure) = failure {
            failure.log(id);
        }
    }

    fn record(&mut self, status: StatusCode, latency: Duration) {
        self.is_concluded = true;
        self.running.stats.record(latency, status);
        if let Some(Candidate::Canary(canary)) = &self.serving.candidate {
            canary.observe(&self.running, status.is_server_error());
        }
    }
}

impl Drop for Attempt {
    fn drop(&mut self) {
        if !self.is_concluded && self.start.elapsed() >= CLIENT_GIVE_UP_THRESHOLD {
            self.record(StatusCode::GATEWAY_TIMEOUT, self.start.elapsed());
        }
    }
}

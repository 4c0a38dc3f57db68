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
use super::witness::{Observation, Witness, mark_reported};
use crate::Body;
use crate::guest::sandbox::{Call, StreamTail};
use crate::http::failure::Failure;
use crate::http::pipe;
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
    #[inline]
    pub(super) fn conclude(
        &mut self,
        answer: Result<Response<Body>, Failure>,
        call: &Call<'_>,
        body: &[u8],
        observation: Option<&Observation>,
    ) -> Response<Body> {
        self.span.conclude(answer.as_ref().err().map(Failure::summary));
        match &answer {
            Ok(response) => self.record(response.status(), self.start.elapsed()),
            Err(failure) if failure.is_guest_fault() => {
                self.record(failure.status, self.start.elapsed())
            }
            Err(_) => self.is_concluded = true,
        }
        match answer {
            Ok(response) if observation.is_none() && !response.status().is_server_error() => {
                response
            }
            _ => self.witness(call, body, observation).conclude(answer),
        }
    }

    /// Returns the rest of a streamed call, which must be run. Its latency is the time until its response started.
    pub(super) fn follow(
        mut self,
        tail: StreamTail,
        response: &mut Response<Body>,
        call: &Call<'_>,
        observation: Option<Box<Observation>>,
    ) -> impl Future<Output = ()> + use<> {
        let latency = self.start.elapsed();
        let status = response.status();
        // The body goes to the client, so the copy has only a stand-in. A recording has its own copy of that.
        let mut head = Response::new(pipe::new(None).1);
        *head.status_mut() = status;
        if observation.is_some() {
            head.headers_mut().clone_from(response.headers());
        }
        if status.is_server_error() {
            mark_reported(response, call);
        }
        let call = call.keep();
        async move {
            let ending = metered(&self.running.sandbox.policy.quota, None, Box::pin(tail)).await;
            let failure = ending.as_ref().err();
            self.span.conclude(failure.map(Failure::summary));
            self.record(failure.map_or(status, |failure| failure.status), latency);
            if let Some(Candidate::Canary { running, trial, .. }) = &self.serving.candidate
                && failure.is_some_and(|failure| failure.status.is_server_error())
                && !status.is_server_error()
            {
                trial.count_late_failure(Arc::ptr_eq(running, &self.running));
            }
            let outcome = ending.map(|cause| {
                if let Some(cause) = cause {
                    head.extensions_mut().insert(cause);
                }
                head
            });
            self.witness(&call.call(), &[], observation.as_deref()).conclude(outcome);
        }
    }

    fn witness<'a>(
        &'a self,
        call: &'a Call<'a>,
        body: &'a [u8],
        observation: Option<&'a Observation>,
    ) -> Witness<'a> {
        Witness {
            settings: &self.serving.settings,
            call,
            body,
            running: Some(&self.running),
            observation,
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

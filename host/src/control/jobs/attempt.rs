//! Runs a job once, and judges by the handler's answer what becomes of it.

use std::sync::Arc;
use std::time::Duration;

use http::header::RETRY_AFTER;
use http::{Response, StatusCode};

use crate::control::own_request::OwnRequest;
use crate::control::registry::Registry;
use crate::deployment::{Sender, Slot};
use crate::error::printable::Printable;
use crate::observe::trace::Tracer;
use crate::store::state::{ClaimedJob, JobEnd, Setback};
use crate::system::random;
use crate::{Body, Context, FailedRequest, Failure, Jobs};

/// The longest wait that a handler can ask for with `Retry-After`.
const MAX_RETRY_AFTER: Duration = Duration::from_secs(86_400);

/// How long a job waits when the host has had no room for it.
const PUT_OFF: Duration = Duration::from_secs(1);

/// How much of a refusal's body is kept as the job's error.
const MAX_BODY_CHARS: usize = 300;

/// What runs a handler's jobs, as the host is set up at one moment.
pub(super) struct Attempts {
    slot: Arc<Slot>,
    tracer: Option<Arc<Tracer>>,
    pub(super) settings: Jobs,
    /// How many jobs this host runs at once.
    pub(super) room: usize,
}

impl Attempts {
    /// Returns nothing while the jobs must wait: if the host is shutting down, or the handler has no live version or
    /// no longer has the grant.
    pub(super) fn of(registry: &Registry, handler: &str) -> Option<Self> {
        let configuration = registry.configuration.load();
        let slot =
            registry.any_slot(handler).filter(|_| !configuration.resources.hub.is_closed())?;
        let serving = slot.serving.load_full();
        let settings = serving.live_version().and(serving.settings.grants().jobs)?;
        let room = settings.concurrency.min(serving.settings.room_for_jobs());
        Some(Self { slot, tracer: configuration.stack.tracer.clone(), settings, room })
    }

    pub(super) async fn run(&self, job: ClaimedJob) -> JobEnd {
        let ClaimedJob { id, attempt, path, payload } = job;
        let mut context = Context::new(None);
        context.insert("job", &id);
        context.insert("job-attempt", attempt.to_string());
        let request_id = context.request_id().to_owned();
        let mut json = Body::from(payload);
        json.charge(&self.slot.serving.load().settings.policy.quota.account);
        let request = OwnRequest {
            sender: Sender::Job,
            url: path.parse().unwrap_or_default(),
            json: Some(json),
            context,
            tracer: self.tracer.clone(),
            name: "job",
        };
        let response = request.send(&self.slot).await;

        let handler = tracing::field::display(&self.slot.name);
        let job = tracing::field::display(&id);
        if response.status().is_success() {
            tracing::debug!(handler, job, %request_id, "ran the job {path}");
            return JobEnd::Done;
        }
        let error = describe(&response);
        let was_turned_away = response.status() == StatusCode::SERVICE_UNAVAILABLE
            && response.extensions().get::<Failure>().is_some();
        if was_turned_away {
            tracing::warn!(handler, job, %request_id, "the job {path} is put off: {error}");
            return JobEnd::PutOff(with_jitter(PUT_OFF), Setback { error, request_id });
        }
        match self.wait_after(attempt, &response) {
            Some(wait) => {
                tracing::warn!(handler, job, %request_id, "the job {path} will be tried again in {wait:.0?}: {error}");
                JobEnd::Retry(wait, Setback { error, request_id })
            }
            None => {
                tracing::error!(handler, job, %request_id, "the job {path} has failed for good: {error}");
                JobEnd::Failed(Setback { error, request_id })
            }
        }
    }

    /// How long a job that has failed waits for its next attempt, if it gets one.
    fn wait_after(&self, attempt: u32, response: &Response<Body>) -> Option<Duration> {
        let status = response.status();
        // These say that the same request can never succeed.
        let is_hopeless = matches!(status.as_u16(), 400 | 410 | 413 | 422);
        if is_hopeless || attempt as usize >= self.settings.attempts {
            return None;
        }
        let wait = with_jitter(self.settings.wait_after(attempt));
        let asked =
            response.headers().get(RETRY_AFTER).and_then(|value| value.to_str().ok()?.parse().ok());
        Some(wait.max(Duration::from_secs(asked.unwrap_or(0)).min(MAX_RETRY_AFTER)))
    }
}

/// Jobs that have failed together should not all come back together.
fn with_jitter(wait: Duration) -> Duration {
    wait.mul_f64(1.0 + f64::from(random::number() as u16) / f64::from(u16::MAX) / 4.0)
}

fn describe(response: &Response<Body>) -> String {
    let extensions = response.extensions();
    if let Some(report) = extensions.get::<FailedRequest>() {
        return report.message.clone();
    }
    if let Some(failure) = extensions.get::<Failure>() {
        return failure.summary().into();
    }
    let body = response.body().whole().map(|body| &body[..body.len().min(4 * MAX_BODY_CHARS)]);
    let body = String::from_utf8_lossy(body.unwrap_or_default());
    let separator = if body.trim().is_empty() { "" } else { ": " };
    let text = format!(
        "the handler answered {}{separator}{:.MAX_BODY_CHARS$}",
        response.status(),
        body.trim()
    );
    Printable(text).to_string()
}

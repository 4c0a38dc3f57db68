//! Does what follows from a request's end: reports a failure, keeps a recording, and feeds a shadow.

use std::cell::LazyCell;
use std::sync::Arc;

use http::Response;

use super::mirror::{Feed, Mirror, Mirrored};
use super::running::{Role, RunningVersion};
use super::shadow::Shadow;
use super::{Sender, ServingState, Settings};
use crate::diagnostics::recording::{Heading, Limits, RecordedAnswer, Recorder, Tape};
use crate::diagnostics::{FailedRequest, Secrets};
use crate::guest::sandbox::Call;
use crate::http::failure::{Cause, Reported, show_id};
use crate::{Body, Failure, RecordMode, Recording};

/// A longer body is not searched for credentials to hide in a failure's message.
const MAX_SEARCHED_BYTES: usize = 64 << 10;

/// The tape of a request that is recorded or played, and who waits for its recording.
pub(super) struct Observation {
    pub(super) tape: Tape,
    shadow: Option<Arc<Shadow>>,
    /// For a handler of an app that has a shadow.
    mirror: Option<Arc<Mirror>>,
}

impl Observation {
    /// Returns nothing for a request that nobody wants recorded. Otherwise `body` may be replaced.
    pub(super) fn begin(
        serving: &ServingState,
        running: &RunningVersion,
        sender: Sender<'_>,
        call: &Call<'_>,
        body: &mut Body,
    ) -> Option<Box<Self>> {
        let extensions = &call.head.extensions;
        if running.role == Role::Shadow {
            let feed = extensions.get::<Arc<Feed>>()?;
            let tape = feed.play(&running.policy.handler, &running.sandbox, call, body)?;
            return Some(Box::new(Self { tape, shadow: None, mirror: None }));
        }
        // A view gets its data in a POST.
        let all_methods =
            serving.history.shadows_all_methods || matches!(sender, Sender::Handler { .. });
        let shadow = serving.shadow().filter(|shadow| shadow.wants(&call.head.method, all_methods));
        let mirror = extensions.get::<Arc<Mirror>>().inspect(|mirror| mirror.expect_one());
        (serving.settings.record != RecordMode::Off || shadow.is_some() || mirror.is_some()).then(
            || {
                let tape = Tape::Recording(Recorder::start(body));
                Box::new(Self { tape, shadow: shadow.cloned(), mirror: mirror.cloned() })
            },
        )
    }
}

/// A request that has come to its end.
pub(super) struct Witness<'a> {
    pub(super) settings: &'a Settings,
    pub(super) call: &'a Call<'a>,
    /// The request's body, if it came whole.
    pub(super) body: &'a [u8],
    /// The version that ran it, if it got that far.
    pub(super) running: Option<&'a RunningVersion>,
    pub(super) observation: Option<&'a Observation>,
}

impl Witness<'_> {
    /// Turns the outcome into the client's response.
    pub(super) fn conclude(&self, mut outcome: Result<Response<Body>, Failure>) -> Response<Body> {
        let id = self.call.context.id;
        let failure = match &mut outcome {
            Ok(response) if response.status().is_server_error() => {
                let cause = response.extensions_mut().remove::<Cause>();
                Some(Failure::own_answer(response.status(), cause))
            }
            Ok(_) => None,
            Err(failure) => Some(failure.clone()),
        };
        let recording = LazyCell::new(|| self.record(outcome.as_ref()));
        let record = || Option::clone(&recording);
        let report = failure
            .map(|failure| self.attribute(failure))
            .and_then(|failure| self.report(&failure, record));
        if let (Ok(response), None) = (&outcome, &report) {
            self.offer_sample(response, record);
        }
        self.mirror(outcome.as_ref(), record);
        drop(recording);

        let mut response = outcome.unwrap_or_else(|failure| {
            let failure = self.attribute(failure);
            let mut response = Failure::bare_response(failure.status, id);
            response.extensions_mut().insert(failure);
            response
        });
        if let Some((report, recording)) = report {
            mark_reported(&mut response, self.call);
            response.extensions_mut().insert(report);
            if let Some(recording) = recording {
                response.extensions_mut().insert(recording);
            }
        }
        response
    }

    fn attribute(&self, failure: Failure) -> Failure {
        let failure = failure.of(&self.settings.policy.handler);
        match self.running {
            Some(running) => failure.in_version(running.version.number),
            None => failure,
        }
    }

    /// Logs a failure. A 5xx also goes to the journal, and its report is returned.
    fn report(
        &self,
        failure: &Failure,
        record: impl FnOnce() -> Option<Recording>,
    ) -> Option<(FailedRequest, Option<Recording>)> {
        let Call { head, context, .. } = *self.call;
        if !failure.status.is_server_error() {
            failure.log(context.id);
            return None;
        }
        let mut report =
            FailedRequest::new(context.id, &head.method, head.uri.path(), failure, &self.secrets());
        let is_recorded = self.settings.record != RecordMode::Off;
        let journal = self.settings.journal.as_ref();
        let recording = journal.and_then(|journal| {
            journal.add_failure(&mut report, || is_recorded.then(record).flatten())
        });
        report.log();
        Some((report, recording))
    }

    fn secrets(&self) -> Secrets {
        let head = self.call.head;
        let mut secrets = Secrets::of_head(&head.uri, &head.headers);
        secrets.add_variables(&self.settings.grants().env);
        if let Some(recorder) = self.observation.and_then(|observed| observed.tape.recorder()) {
            recorder.add_secrets_to(&mut secrets);
        }
        if self.body.len() <= MAX_SEARCHED_BYTES {
            secrets.add_body(self.body);
        }
        secrets
    }

    fn offer_sample(&self, response: &Response<Body>, record: impl FnOnce() -> Option<Recording>) {
        if let (RecordMode::All, Some(journal)) = (self.settings.record, &self.settings.journal) {
            let head = self.call.head;
            let handler = &self.settings.policy.handler;
            journal.offer_sample(
                handler,
                head.method.as_str(),
                head.uri.path(),
                response.status(),
                record,
            );
        }
    }

    fn mirror(
        &self,
        outcome: Result<&Response<Body>, &Failure>,
        record: impl FnOnce() -> Option<Recording>,
    ) {
        let (Some(Observation { shadow, mirror, .. }), Some(running)) =
            (self.observation, self.running)
        else {
            return;
        };
        if shadow.is_none() && mirror.is_none() {
            return;
        }
        let mirrored =
            record().map(|recording| Mirrored::new(recording, &running.sandbox, self.call));
        match (shadow, mirror, mirrored) {
            (Some(shadow), _, Some(mirrored)) => {
                shadow.compare_handler(self.call, outcome, mirrored)
            }
            (Some(shadow), _, None) => shadow.skip(),
            (_, Some(mirror), Some(mirrored)) => mirror.add(mirrored),
            _ => {}
        }
    }

    /// There is no recording of a request that the client or the host, and not the guest, has brought down.
    fn record(&self, outcome: Result<&Response<Body>, &Failure>) -> Option<Recording> {
        let recorder = self.observation?.tape.recorder()?;
        if outcome.is_err_and(|failure| !failure.is_guest_fault()) {
            return None;
        }
        let policy = &*self.settings.policy;
        let heading = Heading {
            request_id: self.call.context.request_id(),
            handler: &policy.handler,
            version: &self.running?.version,
            limits: Limits {
                memory: policy.memory,
                timeout_ms: policy.timeout.as_millis().try_into().unwrap_or(u64::MAX),
                max_response: policy.max_response,
            },
            variables: &policy.granted.grants.env,
            request: self.call.to_recorded(),
        };
        recorder.finish(heading, RecordedAnswer::of(outcome))
    }
}

/// Gives a handler's 5xx its request's id, and keeps the host from reporting it a second time.
pub(super) fn mark_reported(response: &mut Response<Body>, call: &Call<'_>) {
    show_id(response.headers_mut(), call.context.id);
    response.extensions_mut().insert(Reported);
}

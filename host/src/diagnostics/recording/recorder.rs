//! Notes what the host tells a guest during one request.
//!
//! Most requests end well, and their notes are thrown away. So a note is only a clone of a value, and
//! nothing is encoded until a recording is made of them.

use std::collections::{BTreeMap, BTreeSet};
use std::sync::Arc;
use std::time::{Instant, SystemTime};

use bytes::Bytes;
use http_body::Body as HttpBody;
use parking_lot::Mutex;

use super::answer::RecordedAnswer;
use super::body::{Blob, BodyEnd, Capture, RecordedBody, Watched};
use super::call::{HostFunction, RecordedCall};
use super::clock::{Clock, Reading};
use super::codec::Encode;
use super::content::{Caveat, Content, Limits, PrintedLine, RecordedRequest};
use super::handle::Recording;
use crate::Body;
use crate::diagnostics::secrets::Secrets;
use crate::system::random::{self, Secret};

/// The most that is kept of a request's body, its calls and its times together, and of its answer's body.
/// [`Caveat`] states both.
const MAX_BYTES: usize = 2 << 20;
const MAX_ANSWER_BYTES: usize = 1 << 20;

/// The most that is kept of what the guest prints, which a replay does not need.
const MAX_OUTPUT_BYTES: usize = 32 << 10;

/// What the bookkeeping of one call, reading or piece counts as.
const OVERHEAD: usize = 32;

pub(crate) struct Recorder {
    start: Instant,
    notes: Mutex<Notes>,
}

#[derive(Default)]
struct Notes {
    size: usize,
    body: Option<RequestBody>,
    streamed_answer: Option<Capture>,
    seed: Option<Secret>,
    /// By [`Clock`].
    readings: [Vec<Reading>; 2],
    calls: Vec<NotedCall>,
    output: Vec<PrintedLine>,
    output_size: usize,
    caveats: BTreeSet<Caveat>,
}

enum RequestBody {
    Whole(Bytes),
    Streamed(Capture),
}

struct NotedCall {
    function: HostFunction,
    arguments: Box<dyn Encode>,
    at_us: u64,
    /// The result, and when it came.
    answer: Option<(Box<dyn Encode>, u64)>,
}

/// A call that has been noted, and waits for its answer.
pub(crate) struct OpenCall {
    recorder: Arc<Recorder>,
    index: usize,
}

/// What a recording says of its request and its handler, which the recorder is not told.
pub(crate) struct Heading<'a> {
    pub(crate) request_id: &'a str,
    pub(crate) handler: &'a str,
    pub(crate) version: &'a crate::Version,
    pub(crate) limits: Limits,
    pub(crate) variables: &'a BTreeMap<String, String>,
    /// The request, without its body.
    pub(crate) request: RecordedRequest,
}

impl Notes {
    /// Counts `bytes` against the limit. Once something has not fitted, nothing more does.
    fn admit(&mut self, bytes: usize) -> bool {
        self.size = self.size.saturating_add(bytes + OVERHEAD);
        if self.size > MAX_BYTES {
            self.caveats.insert(Caveat::TooLarge);
        }
        self.size <= MAX_BYTES
    }
}

impl Recorder {
    /// Starts on a request with this body, which is replaced by one that is copied as it is read.
    pub(crate) fn start(body: &mut Body) -> Arc<Self> {
        let recorder = Arc::new(Self { start: Instant::now(), notes: Mutex::default() });
        let noted = match body.whole() {
            Some(whole) => {
                recorder.notes.lock().admit(whole.len()).then(|| RequestBody::Whole(whole.clone()))
            }
            None => {
                let (capture, watched) = recorder.watch(std::mem::take(body), ToString::to_string);
                *body = Body::new(watched);
                Some(RequestBody::Streamed(capture))
            }
        };
        recorder.notes.lock().body = noted;
        recorder
    }

    /// Copies a body that the guest reads or sends, within the recording's limit.
    pub(crate) fn watch<B: HttpBody>(
        self: &Arc<Self>,
        body: B,
        name: fn(&B::Error) -> String,
    ) -> (Capture, Watched<B>) {
        // Weak, since a reused instance may keep a body after its request.
        let recorder = Arc::downgrade(self);
        let admit = move |bytes| match recorder.upgrade() {
            Some(recorder) if recorder.notes.lock().admit(bytes) => bytes,
            _ => 0,
        };
        Capture::watch(body, admit, name)
    }

    /// Copies the body of a response that the guest streams.
    pub(crate) fn watch_answer(&self, body: Body) -> Body {
        let mut room = MAX_ANSWER_BYTES;
        let admit = move |bytes: usize| {
            let kept = bytes.min(room);
            room -= kept;
            kept
        };
        let (capture, watched) = Capture::watch(body, admit, ToString::to_string);
        self.notes.lock().streamed_answer = Some(capture);
        Body::new(watched)
    }

    /// Notes that the guest has made a call, unless the recording is full.
    pub(crate) fn begin(
        self: &Arc<Self>,
        function: HostFunction,
        arguments: &(impl Encode + Clone),
    ) -> Option<OpenCall> {
        let at_us = self.micros();
        let size = arguments.size();
        let mut notes = self.notes.lock();
        notes.admit(size).then(|| {
            let arguments = Box::new(arguments.clone());
            notes.calls.push(NotedCall { function, arguments, at_us, answer: None });
            OpenCall { recorder: Arc::clone(self), index: notes.calls.len() - 1 }
        })
    }

    pub(crate) fn has_unanswered_call(&self) -> bool {
        self.notes.lock().calls.iter().rev().any(|call| call.answer.is_none())
    }

    pub(super) fn note_time(&self, clock: Clock, nanos: u64) {
        let mut notes = self.notes.lock();
        if notes.admit(0) {
            let reading = Reading(notes.calls.len(), nanos);
            notes.readings[clock as usize].push(reading);
        }
    }

    pub(super) fn seed(&self) -> Secret {
        *self.notes.lock().seed.get_or_insert_with(random::secret)
    }

    pub(super) fn note_output(&self, text: &str) {
        let mut notes = self.notes.lock();
        notes.output_size += text.len() + OVERHEAD;
        if notes.output_size <= MAX_OUTPUT_BYTES {
            notes.output.push(PrintedLine { at_us: self.micros(), text: text.into() });
        }
    }

    pub(crate) fn note(&self, caveat: Caveat) {
        self.notes.lock().caveats.insert(caveat);
    }

    /// Adds the credentials in the calls so far.
    pub(crate) fn add_secrets_to(&self, secrets: &mut Secrets) {
        // The calls are taken out first, because a capture takes its own lock before this one.
        let calls = std::mem::take(&mut self.notes.lock().calls);
        secrets.next_source();
        for call in &calls {
            call.encode().add_secrets_to(secrets);
        }
        self.notes.lock().calls = calls;
    }

    /// As much of the request's body as is known.
    pub(crate) fn request_body(&self) -> RecordedBody {
        let capture = match &self.notes.lock().body {
            Some(RequestBody::Streamed(capture)) => capture.clone(),
            Some(RequestBody::Whole(bytes)) => {
                return RecordedBody { content: Blob::copy(bytes), ..RecordedBody::default() };
            }
            None => return RecordedBody { end: BodyEnd::Cut, ..RecordedBody::default() },
        };
        capture.so_far()
    }

    /// Makes the recording, and leaves no notes. Returns nothing if the client left before the answer's end.
    pub(crate) fn finish(
        &self,
        heading: Heading<'_>,
        mut answer: RecordedAnswer,
    ) -> Option<Recording> {
        let Heading { request_id, handler, version, limits, variables, mut request } = heading;
        request.body = self.request_body();
        // The notes are taken out first, because a capture takes its own lock before this one.
        let notes = std::mem::take(&mut *self.notes.lock());
        let Notes { size, streamed_answer, seed, readings, calls, output, mut caveats, .. } = notes;
        if let Some(capture) = streamed_answer.filter(|_| answer.failure.is_none()) {
            let RecordedBody { content, end, .. } = capture.so_far();
            if matches!(end, BodyEnd::Unread | BodyEnd::Failed(_)) {
                return None;
            }
            // A guest may write a body where its status allows none, and the client then gets none.
            if !matches!(answer.status, 204 | 205 | 304) {
                answer.body = content;
                answer.is_cut = end == BodyEnd::Cut;
            }
        }
        answer.is_cut |= answer.body.0.len() > MAX_ANSWER_BYTES;
        answer.body = Blob::copy(&answer.body.0[..answer.body.0.len().min(MAX_ANSWER_BYTES)]);
        if answer.is_cut {
            caveats.insert(Caveat::AnswerTooLarge);
        }
        let [wall_clock, monotonic_clock] = readings;
        Some(Recording::from(Content {
            wrack_recording: Content::FORMAT,
            request_id: request_id.into(),
            time: SystemTime::now() - self.start.elapsed(),
            duration_us: self.micros(),
            handler: handler.into(),
            version: version.number,
            digest: version.digest.clone(),
            limits,
            request,
            variables: variables.clone(),
            seed: Blob::copy(&seed.unwrap_or_else(random::secret)),
            wall_clock,
            monotonic_clock,
            calls: calls.iter().map(NotedCall::encode).collect(),
            output,
            answer,
            caveats,
            size: size.min(MAX_BYTES),
            component: None,
        }))
    }

    fn micros(&self) -> u64 {
        self.start.elapsed().as_micros() as u64
    }
}

impl OpenCall {
    pub(crate) fn answer(self, answer: &(impl Encode + Clone)) {
        let at_us = self.recorder.micros();
        let size = answer.size();
        let mut notes = self.recorder.notes.lock();
        if notes.admit(size)
            && let Some(call) = notes.calls.get_mut(self.index)
        {
            call.answer = Some((Box::new(answer.clone()), at_us));
        }
    }
}

impl NotedCall {
    fn encode(&self) -> RecordedCall {
        let Self { function, ref arguments, at_us, ref answer } = *self;
        let (answer, took_us) =
            answer.as_ref().map(|(answer, ended_us)| (answer.encode(), ended_us - at_us)).unzip();
        RecordedCall { answer, at_us, took_us, ..RecordedCall::new(function, arguments.encode()) }
    }
}

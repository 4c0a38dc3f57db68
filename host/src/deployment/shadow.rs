//! Runs a candidate on copies of live requests, fed from their recordings, and reports where it differs.

use std::sync::Arc;
use std::time::{Duration, Instant};

use bytes::Bytes;
use futures_util::future::BoxFuture;
use http::{Method, Response, StatusCode};
use parking_lot::Mutex;
use serde::{Deserialize, Serialize};
use tokio::sync::{OwnedSemaphorePermit, Semaphore, mpsc};
use tokio_util::task::AbortOnDropHandle;

use super::mirror::{DifferingCall, Feed, Mirror, Mirrored};
use super::stats::Stats;
use crate::diagnostics::Secrets;
use crate::diagnostics::recording::{Part, RecordedAnswer, Strictness};
use crate::guest::sandbox::{Call, OwnedCall};
use crate::http::failure::Failure;
use crate::{Body, Difference};

/// The queued copies may hold this many KiB in all. Each counts as its content plus `MIN_COPY_KIB`.
const BACKLOG_KIB: usize = 16 << 10;
const MIN_COPY_KIB: usize = 128;

/// The candidate rests this many times as long as it has run, so it gets a quarter of one core.
const REST_FACTOR: u32 = 3;

const MAX_DIFFERENCES: usize = 5;

type Answering = BoxFuture<'static, Result<Response<Body>, Failure>>;

/// How a shadow's answers have compared with the live version's, since this host started it.
#[derive(Clone, Debug, Default, Serialize, Deserialize)]
#[non_exhaustive]
pub struct ShadowReport {
    /// The requests that both versions answered.
    pub compared: u64,
    /// How many of those they answered differently, or would have written differently for.
    pub differed: u64,
    /// The requests that were not compared, because their recordings were not enough or the shadow had used up
    /// its budget.
    pub skipped: u64,
    /// The first few differences.
    pub differences: Vec<Difference>,
}

/// A running shadow, with its queue of copied requests and the task that runs them.
pub(crate) struct Shadow {
    report: Arc<Mutex<ShadowReport>>,
    /// Limits the queue's memory, with one permit for each KiB.
    backlog: Arc<Semaphore>,
    copies: mpsc::UnboundedSender<(CopiedRequest, OwnedSemaphorePermit)>,
    _worker: AbortOnDropHandle<()>,
}

/// A request that owns its parts, with what the live version was told and what it answered.
struct CopiedRequest {
    call: OwnedCall,
    /// For an app's middleware. A handler gets the body in its recording.
    body: Bytes,
    live: RecordedAnswer,
    feed: Arc<Feed>,
}

impl Shadow {
    /// `run` has the candidate answer a copy, which has a [`Feed`] in its extensions, and reads all of the response.
    pub(crate) fn start(
        stats: Arc<Stats>,
        run: impl Fn(OwnedCall, Bytes) -> Answering + Send + 'static,
    ) -> Arc<Self> {
        let (copies, backlog) = mpsc::unbounded_channel();
        let report = Arc::default();
        let worker = tokio::spawn(run_copies(backlog, Box::new(run), stats, Arc::clone(&report)));
        let backlog = Arc::new(Semaphore::new(BACKLOG_KIB));
        Arc::new(Self { report, backlog, copies, _worker: AbortOnDropHandle::new(worker) })
    }

    pub(crate) fn report(&self) -> ShadowReport {
        self.report.lock().clone()
    }

    /// Whether a request that is about to be answered should be recorded for this shadow.
    pub(crate) fn wants(&self, method: &Method, all_methods: bool) -> bool {
        if !all_methods && !matches!(*method, Method::GET | Method::HEAD) {
            return false;
        }
        let has_room = self.backlog.available_permits() >= MIN_COPY_KIB;
        if !has_room {
            self.skip();
        }
        has_room
    }

    pub(crate) fn skip(&self) {
        self.report.lock().skipped += 1;
    }

    /// Queues a copy of a request that a handler has answered. It never waits.
    pub(super) fn compare_handler(
        &self,
        call: &Call<'_>,
        live: Result<&Response<Body>, &Failure>,
        mirrored: Mirrored,
    ) {
        let live = match live {
            Ok(response) if RecordedAnswer::whole_body(response).is_some() => {
                RecordedAnswer::of(live)
            }
            _ => mirrored.recording.content.answer.clone(),
        };
        self.queue(call, Bytes::new(), live, vec![mirrored]);
    }

    /// Queues a copy of a request that an app has answered, unless a body is not all there. It never waits.
    pub(crate) fn compare_app(
        &self,
        call: &Call<'_>,
        body: Option<Bytes>,
        live: Result<&Response<Body>, &Failure>,
        mirror: &Mirror,
    ) {
        let is_comparable = match live {
            Ok(response) => RecordedAnswer::whole_body(response).is_some(),
            // These depend on how much else the live version had to do.
            Err(failure) => !matches!(
                failure.status,
                StatusCode::SERVICE_UNAVAILABLE | StatusCode::TOO_MANY_REQUESTS
            ),
        };
        match (body, mirror.take()) {
            (Some(body), Some(recordings)) if is_comparable => {
                self.queue(call, body, RecordedAnswer::of(live), recordings);
            }
            _ => self.skip(),
        }
    }

    fn queue(&self, call: &Call<'_>, body: Bytes, live: RecordedAnswer, recordings: Vec<Mirrored>) {
        let recorded: usize = recordings.iter().map(|one| one.recording.content.size).sum();
        let kib = (body.len() + live.body.0.len() + recorded) / 1024 + MIN_COPY_KIB;
        let permit = u32::try_from(kib)
            .ok()
            .and_then(|kib| Arc::clone(&self.backlog).try_acquire_many_owned(kib).ok());
        let Some(permit) = permit.filter(|_| recordings.iter().all(Mirrored::is_whole)) else {
            return self.skip();
        };
        let feed = Feed::new(recordings);
        let mut call = Call { trace: None, ..*call }.keep();
        call.head.extensions.insert(Arc::clone(&feed));
        let _ = self.copies.send((CopiedRequest { call, body, live, feed }, permit));
    }
}

/// Runs the queued copies on the candidate one at a time, and adds each comparison to the report.
async fn run_copies(
    mut backlog: mpsc::UnboundedReceiver<(CopiedRequest, OwnedSemaphorePermit)>,
    run: Box<dyn Fn(OwnedCall, Bytes) -> Answering + Send>,
    stats: Arc<Stats>,
    report: Arc<Mutex<ShadowReport>>,
) {
    let mut rest_due = Duration::ZERO;
    while let Some((copy, _permit)) = backlog.recv().await {
        let start = Instant::now();
        let answering = run(copy.call.clone(), copy.body.clone());
        let answer = RecordedAnswer::of(answering.await.as_ref());
        let latency = start.elapsed();
        let part = copy.live.compare(&answer, Strictness::Lenient);
        let call = copy.feed.differing_call();
        let differs = part.is_some() || call.is_some();
        // Copies that have queued up come closer together than their requests did.
        let is_limited = answer.status == StatusCode::TOO_MANY_REQUESTS && answer.failure.is_some();
        if is_limited || copy.feed.has_run_out() || (differs && !copy.feed.is_reproducible().await)
        {
            report.lock().skipped += 1;
        } else {
            stats.record(latency, answer.status_code());
            let is_shown = differs && report.lock().differences.len() < MAX_DIFFERENCES;
            let difference = is_shown.then(|| copy.difference(&answer, part, call)).flatten();
            let mut report = report.lock();
            report.compared += 1;
            report.differed += u64::from(differs);
            report.differences.extend(difference);
        }

        // A timer cannot sleep for less than a millisecond, so the rests after short runs are added up.
        rest_due += start.elapsed() * REST_FACTOR;
        if rest_due >= Duration::from_millis(2) {
            tokio::time::sleep(std::mem::take(&mut rest_due)).await;
        }
    }
}

impl CopiedRequest {
    /// A call that differs says more than a body that does, but less than a status.
    fn difference(
        &self,
        candidate: &RecordedAnswer,
        part: Option<Part>,
        call: Option<DifferingCall>,
    ) -> Option<Difference> {
        let head = &self.call.head;
        let mut secrets = Secrets::of_head(&head.uri, &head.headers);
        self.feed.add_secrets_to(&mut secrets);
        self.live.add_secrets_to(&mut secrets);
        candidate.add_secrets_to(&mut secrets);
        let parts = match call.filter(|_| !matches!(part, Some(Part::Status))) {
            Some((name, calls)) => {
                let [live, candidate] =
                    calls.map(|call| call.map_or("nothing".into(), |call| call.describe(&secrets)));
                let remark =
                    if live == candidate { ", but differs in what is not shown" } else { "" };
                [name.into(), live, candidate + remark]
            }
            None => self.live.show(candidate, &part?, &secrets),
        };
        let url = head.uri.path_and_query().map_or("", |url| url.as_str());
        Some(Difference::new(head.method.as_str(), url, parts, &secrets))
    }
}

//! Runs a candidate on copies of live requests, and reports where its answers differ.

use std::collections::BTreeSet;
use std::sync::Arc;
use std::time::{Duration, Instant};

use bytes::Bytes;
use futures_util::future::BoxFuture;
use http::header::SET_COOKIE;
use http::{HeaderMap, HeaderName, Method, Response, StatusCode};
use parking_lot::Mutex;
use serde::{Deserialize, Serialize};
use tokio::sync::{OwnedSemaphorePermit, Semaphore, mpsc};
use tokio_util::task::AbortOnDropHandle;

use super::stats::Stats;
use crate::Body;
use crate::error::printable::Printable;
use crate::guest::sandbox::{Call, OwnedCall};
use crate::http::body::Uncompressed;
use crate::http::failure::Failure;

/// The queued copies may hold this many KiB in all. Each counts as its bodies plus `MIN_COPY_KIB`.
const BACKLOG_KIB: usize = 16 << 10;
const MIN_COPY_KIB: usize = 128;

/// The candidate rests this many times as long as it has run, so it gets a quarter of one core.
const REST_FACTOR: u32 = 3;

const MAX_DIFFERENCES: usize = 5;

/// These differ between two answers of the same code.
const INCIDENTAL_HEADERS: &[&str] = &["date", "server-timing"];

type Answering = BoxFuture<'static, Result<Response<Body>, Failure>>;

/// How a shadow's answers have compared with the live version's, since this host started it.
#[derive(Clone, Debug, Default, Serialize, Deserialize)]
#[non_exhaustive]
pub struct ShadowReport {
    /// The requests that both versions answered.
    pub compared: u64,
    /// How many of those they answered differently.
    pub differed: u64,
    /// The requests that were not copied, because they were streamed or the shadow had used up its budget.
    pub skipped: u64,
    /// The first few differences.
    pub differences: Vec<Difference>,
}

/// The first point at which two answers to one request differ.
#[derive(Clone, Debug, Serialize, Deserialize)]
#[non_exhaustive]
pub struct Difference {
    /// The request's method, path and query.
    pub request: String,
    /// `status`, `header NAME` or `body at byte N`.
    pub part: String,
    /// What the live version had there.
    pub live: String,
    /// What the candidate had there.
    pub candidate: String,
}

/// A running shadow, with its queue of copied requests and the task that runs them.
pub(crate) struct Shadow {
    report: Arc<Mutex<ShadowReport>>,
    /// Limits the queue's memory, with one permit for each KiB.
    backlog: Arc<Semaphore>,
    copies: mpsc::UnboundedSender<MirroredRequest>,
    _worker: AbortOnDropHandle<()>,
}

/// A request that owns its parts, and the answer that the client got.
struct MirroredRequest {
    call: OwnedCall,
    body: Bytes,
    live: Answer,
    _backlog_permit: OwnedSemaphorePermit,
}

impl Shadow {
    /// `run` has the candidate answer a copy, and reads all of the response.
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

    /// Queues a copy of a request that has been answered, if there is room. It never waits.
    ///
    /// A request cannot be compared if its body or its response's was streamed.
    pub(crate) fn compare(
        &self,
        call: &Call<'_>,
        body: Option<Bytes>,
        live: Result<&Response<Body>, &Failure>,
    ) {
        if !matches!(call.head.method, Method::GET | Method::HEAD)
            || live.is_err_and(|failure| failure.status == StatusCode::SERVICE_UNAVAILABLE)
        {
            return;
        }
        let answer = live.map_or(Some(0), |response| whole_body(response).map(Bytes::len));
        let copy = body.zip(answer).and_then(|(body, answer)| {
            let kib = u32::try_from((body.len() + answer) / 1024 + MIN_COPY_KIB).ok()?;
            let _backlog_permit = Arc::clone(&self.backlog).try_acquire_many_owned(kib).ok()?;
            Some(MirroredRequest {
                call: Call { trace: None, ..*call }.keep(),
                body,
                live: Answer::of(live),
                _backlog_permit,
            })
        });
        match copy {
            Some(copy) => {
                let _ = self.copies.send(copy);
            }
            None => self.report.lock().skipped += 1,
        }
    }
}

/// Runs the queued copies on the candidate one at a time, and adds each comparison to the report.
async fn run_copies(
    mut backlog: mpsc::UnboundedReceiver<MirroredRequest>,
    run: Box<dyn Fn(OwnedCall, Bytes) -> Answering + Send>,
    stats: Arc<Stats>,
    report: Arc<Mutex<ShadowReport>>,
) {
    let mut rest_due = Duration::ZERO;
    while let Some(copy) = backlog.recv().await {
        let start = Instant::now();
        let answering = run(copy.call.clone(), copy.body.clone());
        let answer = Answer::of(answering.await.as_ref());
        stats.record(start.elapsed(), answer.status);
        report.lock().add(&copy, &answer);

        // A timer cannot sleep for less than a millisecond, so the rests after short runs are added up.
        rest_due += start.elapsed() * REST_FACTOR;
        if rest_due >= Duration::from_millis(2) {
            tokio::time::sleep(std::mem::take(&mut rest_due)).await;
        }
    }
}

impl ShadowReport {
    fn add(&mut self, copy: &MirroredRequest, candidate: &Answer) {
        self.compared += 1;
        let Some([part, live, candidate]) = copy.live.difference(candidate) else { return };
        self.differed += 1;
        if self.differences.len() < MAX_DIFFERENCES {
            let url = copy.call.head.uri.path_and_query().map_or("", |url| url.as_str());
            let request = format!("{} {}", copy.call.head.method, excerpt(url.as_bytes()));
            self.differences.push(Difference { request, part, live, candidate });
        }
    }
}

fn whole_body(response: &Response<Body>) -> Option<&Bytes> {
    let uncompressed = response.extensions().get::<Uncompressed>();
    uncompressed.map(|body| &body.0).or_else(|| response.body().whole())
}

/// The parts of a response that are compared.
struct Answer {
    status: StatusCode,
    headers: HeaderMap,
    body: Bytes,
    /// Why the guest gave no response, if it failed.
    failure: Option<String>,
}

impl Answer {
    fn of(outcome: Result<&Response<Body>, &Failure>) -> Self {
        match outcome {
            Ok(response) => {
                let body = whole_body(response).cloned().unwrap_or_default();
                Self {
                    status: response.status(),
                    headers: response.headers().clone(),
                    body,
                    failure: None,
                }
            }
            Err(failure) => Self {
                status: failure.status,
                headers: HeaderMap::new(),
                body: Bytes::new(),
                failure: Some(failure.summary().into()),
            },
        }
    }

    /// The part that differs first, and what each answer has there.
    fn difference(&self, other: &Self) -> Option<[String; 3]> {
        if self.status != other.status {
            return Some(["status".into(), self.status_text(), other.status_text()]);
        }
        let names: BTreeSet<_> =
            self.headers.keys().chain(other.headers.keys()).map(HeaderName::as_str).collect();
        for name in names.into_iter().filter(|name| !INCIDENTAL_HEADERS.contains(name)) {
            let ours = self.header(name);
            let theirs = other.header(name);
            if ours != theirs {
                return Some([format!("header {name}"), excerpt(&ours), excerpt(&theirs)]);
            }
        }
        let same =
            self.body.iter().zip(&other.body).take_while(|(ours, theirs)| ours == theirs).count();
        if self.body == other.body {
            return None;
        }
        let from = same.saturating_sub(20);
        let part = format!("body at byte {same}");
        Some([part, excerpt(&self.body[from..]), excerpt(&other.body[from..])])
    }

    fn status_text(&self) -> String {
        let status = self.status.to_string();
        match &self.failure {
            Some(why) => format!("{status}: {why}"),
            None => status,
        }
    }

    /// The values of a header, joined. For `Set-Cookie` only the cookie's name is kept, since its value
    /// is often random, and often a secret.
    fn header(&self, name: &str) -> Vec<u8> {
        let values = self.headers.get_all(name).into_iter().map(http::HeaderValue::as_bytes);
        let shown = values
            .filter_map(|value| value.split(|&byte| byte == b'=' && name == SET_COOKIE).next());
        shown.collect::<Vec<_>>().join(&b", "[..])
    }
}

fn excerpt(bytes: &[u8]) -> String {
    Printable(String::from_utf8_lossy(&bytes[..bytes.len().min(100)])).to_string()
}

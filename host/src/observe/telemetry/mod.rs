//! Sends traces to an OpenTelemetry collector, by OTLP over HTTP.

mod encode;

use std::collections::BTreeMap;
use std::fmt;
use std::sync::Arc;
use std::sync::atomic::{AtomicU64, Ordering};
use std::time::Duration;

use bytes::Bytes;
use http::header::CONTENT_TYPE;
use http::{HeaderMap, HeaderName, HeaderValue, Method, Request, StatusCode, Uri};
use tokio::sync::mpsc;
use tokio::time::{Instant, timeout, timeout_at};

use crate::error::printable::Printable;
use crate::observe::trace::{Record, Report, Tracer};

const QUEUE_CAPACITY: usize = 8192;
const MAX_BATCH: usize = 512;

/// How long a span waits for others to be sent with.
const BATCH_DELAY: Duration = Duration::from_secs(1);
const EXPORT_TIMEOUT: Duration = Duration::from_secs(5);

/// Where a host sends its traces: a span for each request, guest, SQL statement and outbound call.
///
/// ```
/// let builder = wrack::Host::builder().telemetry(wrack::Telemetry::new("http://localhost:4318").sample(0.1));
/// ```
#[derive(Clone, PartialEq)]
#[must_use]
pub struct Telemetry {
    endpoint: String,
    service: String,
    sample: f64,
    headers: BTreeMap<String, String>,
}

impl Telemetry {
    /// The collector's URL for traces. If it has no path, or the collector does not know that path, `/v1/traces` is added.
    pub fn new(endpoint: impl Into<String>) -> Self {
        Self {
            endpoint: endpoint.into(),
            service: "wrack".into(),
            sample: 1.0,
            headers: BTreeMap::new(),
        }
    }

    /// Sets `service.name`. The default is `wrack`.
    pub fn service(self, name: impl Into<String>) -> Self {
        Self { service: name.into(), ..self }
    }

    /// Records this share of the traces that start here, from 0 to 1. The default is all of them.
    pub fn sample(self, share: f64) -> Self {
        Self { sample: share, ..self }
    }

    /// Sends a header to the collector, such as its key.
    pub fn header(mut self, name: impl Into<String>, value: impl Into<String>) -> Self {
        self.headers.insert(name.into(), value.into());
        self
    }

    /// Returns the URLs to try, in order, and the headers.
    pub(crate) fn check(&self) -> Result<(Vec<Uri>, HeaderMap), String> {
        if !(0.0..=1.0).contains(&self.sample) {
            return Err("`sample` is a share from 0 to 1".into());
        }
        let mut headers = HeaderMap::new();
        headers.insert(CONTENT_TYPE, HeaderValue::from_static("application/x-protobuf"));
        for (name, value) in &self.headers {
            let header =
                HeaderName::try_from(name).ok().zip(value.trim().as_bytes().try_into().ok());
            let (name, value) =
                header.ok_or_else(|| format!("the header `{name}` is not valid"))?;
            headers.insert(name, value);
        }
        Ok((self.urls().ok_or("`endpoint` is a URL such as http://localhost:4318")?, headers))
    }

    /// A URL with a path may be the whole of it, or a base, as `OTEL_EXPORTER_OTLP_ENDPOINT` is.
    fn urls(&self) -> Option<Vec<Uri>> {
        let given: Uri = self.endpoint.trim().parse().ok()?;
        let scheme = given.scheme_str().filter(|scheme| matches!(*scheme, "http" | "https"))?;
        let path = given.path().trim_end_matches('/');
        let base = path.trim_end_matches("/v1/traces");
        let query = given.query().map(|query| format!("?{query}")).unwrap_or_default();
        let standard =
            format!("{scheme}://{}{base}/v1/traces{query}", given.authority()?).parse().ok()?;
        let may_be_whole = !path.is_empty() && base == given.path();
        Some(if may_be_whole { vec![given, standard] } else { vec![standard] })
    }

    /// Starts the export task and returns the tracer that feeds it. Once the tracer is dropped, the
    /// task sends the remaining spans and ends.
    pub(crate) fn start(&self, transport: Arc<impl Transport>) -> Result<Arc<Tracer>, String> {
        let (urls, headers) = self.check()?;
        let (queue, reports) = mpsc::channel(QUEUE_CAPACITY);
        let tracer = Tracer { queue, dropped: Arc::default(), sample: self.sample };
        let service = self.service.clone();
        let dropped = Arc::clone(&tracer.dropped);
        let exporter = Exporter { urls, headers, service, transport, dropped, is_failing: false };
        tokio::spawn(exporter.run(reports));
        Ok(Arc::new(tracer))
    }
}

impl fmt::Debug for Telemetry {
    /// Leaves out the headers, which are often secrets.
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("Telemetry").field("service", &self.service).finish_non_exhaustive()
    }
}

/// An HTTP client that can reach the collector.
pub(crate) trait Transport: Send + Sync + 'static {
    /// Sends a request, and returns its answer's status and body, or why there was no answer.
    fn exchange(
        &self,
        request: Request<Bytes>,
    ) -> impl Future<Output = Result<(StatusCode, Bytes), String>> + Send;
}

/// The task that collects finished spans into batches and posts them to the collector.
struct Exporter<T> {
    /// The first is the one that worked last.
    urls: Vec<Uri>,
    headers: HeaderMap,
    service: String,
    transport: Arc<T>,
    dropped: Arc<AtomicU64>,
    is_failing: bool,
}

impl<T: Transport> Exporter<T> {
    async fn run(mut self, mut reports: mpsc::Receiver<Report>) {
        while let Some(first) = reports.recv().await {
            let deadline = Instant::now() + BATCH_DELAY;
            let mut batch = Vec::new();
            let mut next = Some(first);
            while let Some(Report::Span(record)) = next {
                batch.push(*record);
                next = match batch.len() {
                    MAX_BATCH => None,
                    _ => timeout_at(deadline, reports.recv()).await.ok().flatten(),
                };
            }
            if !batch.is_empty() {
                self.export(batch).await;
            }
            if let Some(Report::Flush(waiting)) = next {
                let _ = waiting.send(());
            }
        }
    }

    /// Sends one batch. If the collector does not take it, the batch is dropped. An outage is logged
    /// only once.
    async fn export(&mut self, batch: Vec<Record>) {
        let count = batch.len() as u64;
        let body = Bytes::from(encode::request(&self.service, batch));
        let problem = match timeout(EXPORT_TIMEOUT, self.post(body)).await {
            Ok(Ok((status, answer))) if status.is_success() => {
                encode::rejection(&answer).map(|(spans, reason)| {
                    (spans.min(count), format!("it rejected {spans} spans: {reason:.200}"))
                })
            }
            Ok(Ok((status, _))) => Some((count, format!("it answered {status}"))),
            Ok(Err(cause)) => Some((count, cause)),
            Err(_) => Some((count, "it does not answer".into())),
        };
        if let Some((lost, problem)) = &problem {
            self.dropped.fetch_add(*lost, Ordering::Relaxed);
            if !self.is_failing {
                tracing::warn!("cannot send traces to the collector: {}", Printable(problem));
            }
        }
        self.is_failing = problem.is_some();
    }

    async fn post(&mut self, body: Bytes) -> Result<(StatusCode, Bytes), String> {
        let mut others = 1..self.urls.len();
        loop {
            let mut request = Request::new(body.clone());
            *request.method_mut() = Method::POST;
            *request.uri_mut() = self.urls[0].clone();
            *request.headers_mut() = self.headers.clone();
            let (status, answer) = self.transport.exchange(request).await?;
            let may_be_wrong_url =
                status.is_redirection() || (400..=405).contains(&status.as_u16());
            if !may_be_wrong_url || others.next().is_none() {
                return Ok((status, answer));
            }
            self.urls.rotate_left(1);
        }
    }
}

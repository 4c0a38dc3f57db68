//! Spans, and the `traceparent` header that links them to other services' spans. Without a tracer they
//! cost nothing.

#![cfg_attr(not(feature = "telemetry"), allow(dead_code, reason = "nothing makes a tracer"))]

use std::fmt::{self, Display};
use std::sync::Arc;
use std::sync::atomic::{AtomicU64, Ordering};
use std::time::{Instant, SystemTime};

use http::{HeaderMap, HeaderValue};
use tokio::sync::{mpsc, oneshot};

use crate::system::random;

const MAX_TEXT_CHARS: usize = 2000;

/// Where finished spans go. When the queue is full they are counted and dropped.
pub(crate) struct Tracer {
    pub(crate) queue: mpsc::Sender<Report>,
    pub(crate) dropped: Arc<AtomicU64>,
    /// The share of new traces that are recorded.
    pub(crate) sample: f64,
}

/// A message to the task that exports spans.
pub(crate) enum Report {
    Span(Box<Record>),
    /// Answered once every span that was queued before it has been sent.
    Flush(oneshot::Sender<()>),
}

/// The kind of a span, in OpenTelemetry's sense.
#[derive(Clone, Copy, PartialEq)]
pub(crate) enum Role {
    Server,
    Internal,
    Client,
}

pub(crate) enum Attribute {
    Text(String),
    Number(i64),
}

/// The data of one span, as it is exported.
pub(crate) struct Record {
    pub(crate) trace: u128,
    pub(crate) id: u64,
    pub(crate) parent: Option<u64>,
    pub(crate) name: String,
    pub(crate) role: Role,
    pub(crate) times: (SystemTime, SystemTime),
    pub(crate) attributes: Vec<(&'static str, Attribute)>,
    pub(crate) error: Option<String>,
}

/// A place in a trace, from which spans can start.
#[derive(Clone)]
pub(crate) struct Parent(Arc<SpanContext>);

#[derive(Clone)]
struct SpanContext {
    tracer: Arc<Tracer>,
    trace: u128,
    span: Option<u64>,
    is_sampled: bool,
    state: Option<HeaderValue>,
}

impl Tracer {
    /// Continues the trace that `headers` name, and its choice of sampling, or else starts one.
    pub(crate) fn enter(self: &Arc<Self>, headers: &HeaderMap) -> Parent {
        let sent = headers.get("traceparent").and_then(|value| parse(value.to_str().ok()?));
        let state = headers.get("tracestate").filter(|state| sent.is_some() && state.len() <= 512);
        let (trace, span, is_sampled) = match sent {
            Some(TraceParent { trace, span, is_sampled }) => (trace, Some(span), is_sampled),
            None => {
                let trace = random::number();
                (trace, None, f64::from(trace as u32) < self.sample * 2_f64.powi(32))
            }
        };
        Parent(Arc::new(SpanContext {
            tracer: Arc::clone(self),
            trace,
            span,
            is_sampled,
            state: state.cloned(),
        }))
    }

    pub(crate) async fn flush(&self) {
        let (sender, flushed) = oneshot::channel();
        let _ = self.queue.send(Report::Flush(sender)).await;
        let _ = flushed.await;
    }
}

/// The content of a `traceparent` header.
#[derive(Debug, PartialEq)]
struct TraceParent {
    trace: u128,
    span: u64,
    is_sampled: bool,
}

/// Parses `00-TRACE-SPAN-FLAGS`. A version later than `00` may have more fields after these.
fn parse(header: &str) -> Option<TraceParent> {
    let mut fields = header.trim().split('-');
    let mut hex = |digits| {
        let is_hex = |field: &&str| field.bytes().all(|b| matches!(b, b'0'..=b'9' | b'a'..=b'f'));
        let field = fields.next().filter(|field| field.len() == digits).filter(is_hex)?;
        u128::from_str_radix(field, 16).ok()
    };
    let version = hex(2)?;
    let trace = hex(32)?;
    let span = hex(16)?;
    let flags = hex(2)?;
    let is_valid =
        version != 0xff && trace != 0 && span != 0 && (version > 0 || fields.next().is_none());
    is_valid.then_some(TraceParent { trace, span: span as u64, is_sampled: flags & 1 == 1 })
}

impl Parent {
    /// Sets `traceparent` and `tracestate`, so that the receiver of `headers` continues this trace.
    pub(crate) fn pass_on(&self, headers: &mut HeaderMap) {
        let SpanContext { trace, span, is_sampled, state, .. } = &*self.0;
        let header =
            format!("00-{trace:032x}-{:016x}-0{}", span.unwrap_or(1), u8::from(*is_sampled));
        headers.insert("traceparent", header.try_into().expect("it is ASCII"));
        match state {
            Some(state) => headers.insert("tracestate", state.clone()),
            None => headers.remove("tracestate"),
        };
    }
}

impl fmt::Debug for Parent {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(f, "{:032x}", self.0.trace)
    }
}

/// Work in progress, which is reported when this is dropped. The default is no span.
#[derive(Default)]
pub(crate) struct Span(Option<Box<OpenSpan>>);

/// A span that has not ended. It has a `record` only if its trace is sampled.
struct OpenSpan {
    context: Parent,
    start: Instant,
    record: Option<Box<Record>>,
}

impl Span {
    #[inline]
    pub(crate) fn start(parent: Option<&Parent>, role: Role, name: impl Display) -> Self {
        Self(parent.map(|parent| OpenSpan::new(parent, role, &name)))
    }

    pub(crate) fn as_parent(&self) -> Option<&Parent> {
        self.0.as_ref().map(|open| &open.context)
    }

    pub(crate) fn text(&mut self, key: &'static str, value: impl Display) -> &mut Self {
        self.change(|record| record.attributes.push((key, Attribute::Text(shorten(&value)))))
    }

    pub(crate) fn number(&mut self, key: &'static str, value: impl Into<i64>) -> &mut Self {
        self.change(|record| record.attributes.push((key, Attribute::Number(value.into()))))
    }

    pub(crate) fn rename(&mut self, name: impl Display) -> &mut Self {
        self.change(|record| record.name = shorten(&name))
    }

    /// Records the span's outcome. A span that is dropped without one is reported as cancelled.
    pub(crate) fn conclude(&mut self, error: Option<impl Display>) {
        self.change(|record| record.error = error.map(|error| shorten(&error)));
    }

    #[inline]
    fn change(&mut self, change: impl FnOnce(&mut Record)) -> &mut Self {
        if let Some(record) = self.0.as_mut().and_then(|open| open.record.as_deref_mut()) {
            change(record);
        }
        self
    }
}

impl OpenSpan {
    fn new(Parent(parent): &Parent, role: Role, name: &dyn Display) -> Box<Self> {
        let id = random::number() as u64;
        let now = SystemTime::now();
        let record = parent.is_sampled.then(|| {
            Box::new(Record {
                trace: parent.trace,
                id,
                parent: parent.span,
                name: shorten(name),
                role,
                times: (now, now),
                attributes: Vec::new(),
                error: Some("cancelled".into()),
            })
        });
        let context =
            Parent(Arc::new(SpanContext { span: Some(id), ..SpanContext::clone(parent) }));
        Box::new(Self { context, start: Instant::now(), record })
    }
}

impl Drop for OpenSpan {
    fn drop(&mut self) {
        let Some(mut record) = self.record.take() else { return };
        record.times.1 += self.start.elapsed();
        let Tracer { queue, dropped, .. } = &*self.context.0.tracer;
        if queue.try_send(Report::Span(record)).is_err() {
            dropped.fetch_add(1, Ordering::Relaxed);
        }
    }
}

fn shorten(text: &dyn Display) -> String {
    text.to_string().chars().take(MAX_TEXT_CHARS).collect()
}

#[cfg(test)]
mod tests {
    use proptest::prelude::*;

    use super::*;

    proptest! {
        #![proptest_config(crate::seeded())]

        #[test]
        fn only_a_well_formed_traceparent_is_believed(trace in 1_u128.., span in 1_u64.., flags: u8, at in 0..55_usize, junk in "[+G é]") {
            let mut header = format!("00-{trace:032x}-{span:016x}-{flags:02x}");
            let expected = TraceParent { trace, span, is_sampled: flags % 2 == 1 };
            prop_assert_eq!(parse(&header), Some(expected));
            prop_assert_eq!(parse(&format!("{header}-more")), None);
            header.replace_range(at..=at, &junk);
            prop_assert_eq!(parse(&header), None);
        }
    }
}

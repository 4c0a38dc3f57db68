//! A guest's stdout and stderr, turned into log lines within a budget for each request.

use std::pin::Pin;
use std::sync::Arc;
use std::task::{Context, Poll};
use std::{io, mem};

use bytes::Bytes;
use parking_lot::Mutex;
use tokio::io::AsyncWrite;
use wasmtime::component::{ComponentType, Lift};
use wasmtime_wasi::cli::{IsTerminal, StdoutStream};
use wasmtime_wasi::p2::{OutputStream, Pollable, StreamResult};

use super::last_words::{LastWords, Tags};
use crate::diagnostics::recording::Tape;
use crate::error::printable::Printable;
use crate::http::context::RequestId;

/// The log adds a time and tags to each line, so a short line is charged this many bytes.
const LEAST_LINE_COST: usize = 64;

/// The field that marks a line as the cause of the guest's 5xx, as `wit/log.wit` describes.
const LOCATION_FIELD: &str = "error.location";
const BACKTRACE_FIELD: &str = "error.backtrace";

/// The `level` of `wit/log.wit`.
#[derive(Clone, Copy, ComponentType, Lift)]
#[component(enum)]
#[repr(u8)]
#[allow(dead_code, reason = "the engine makes these from a guest's numbers")]
pub(super) enum Level {
    #[component(name = "error")]
    Error,
    #[component(name = "warn")]
    Warn,
    #[component(name = "info")]
    Info,
    #[component(name = "debug")]
    Debug,
    #[component(name = "trace")]
    Trace,
}

/// Both output streams of one instance.
#[derive(Clone)]
pub(crate) struct Output(Arc<Mutex<Lines>>);

impl Output {
    /// `request` is absent while a new version is on trial.
    pub(crate) fn new(
        handler: Arc<str>,
        request: Option<RequestId>,
        limit: usize,
        tape: Option<&Tape>,
    ) -> Self {
        Self(Arc::new(Mutex::new(Lines {
            handler,
            request,
            limit,
            left: Some(limit),
            unfinished: Default::default(),
            tape: tape.cloned(),
            last_words: LastWords::default(),
        })))
    }

    /// Starts a fresh budget, for a reused instance's next request.
    pub(super) fn begin(&self, request: RequestId, tape: Option<&Tape>) {
        let mut lines = self.0.lock();
        lines.request = Some(request);
        lines.left = Some(lines.limit);
        lines.tape = tape.cloned();
    }

    /// Logs what the guest wrote after its last line break, and ends the request.
    pub(super) fn end(&self) -> LastWords {
        let mut lines = self.0.lock();
        lines.flush();
        lines.tape = None;
        mem::take(&mut lines.last_words)
    }

    /// Logs a line that the guest gave a level and fields.
    pub(super) fn record(&self, level: Level, message: &str, fields: &[(String, String)]) {
        self.0.lock().record(level, message, fields);
    }

    pub(super) fn stdout(&self) -> impl StdoutStream + 'static {
        Writer { lines: Arc::clone(&self.0), stream: Stream::Stdout }
    }

    pub(super) fn stderr(&self) -> impl StdoutStream + 'static {
        Writer { lines: Arc::clone(&self.0), stream: Stream::Stderr }
    }
}

#[derive(Clone, Copy)]
enum Stream {
    Stdout,
    Stderr,
}

/// Splits an instance's output into log lines, and charges them to the current request's budget.
struct Lines {
    handler: Arc<str>,
    request: Option<RequestId>,
    limit: usize,
    /// The rest of the budget, or nothing once the guest has overrun it.
    left: Option<usize>,
    /// What each [`Stream`] has been sent since its last line break.
    unfinished: [Vec<u8>; 2],
    tape: Option<Tape>,
    last_words: LastWords,
}

macro_rules! log {
    ($level:ident, $lines:expr, $($event:tt)+) => {
        if !$lines.is_replay() {
            tracing::$level!(
                target: "wrack::guest",
                handler = %$lines.handler,
                request_id = $lines.request.map(tracing::field::display),
                $($event)+
            )
        }
    };
}

impl Lines {
    /// A replay's lines go to whoever asked for it, and not to the log.
    fn is_replay(&self) -> bool {
        self.tape.as_ref().is_some_and(|tape| tape.replay().is_some())
    }

    fn tags(&self) -> Tags {
        (!self.is_replay()).then(|| (Arc::clone(&self.handler), self.request))
    }

    fn write(&mut self, stream: Stream, bytes: &[u8]) {
        for piece in bytes.split_inclusive(|&byte| byte == b'\n') {
            let Some(left) = self.left else { return };
            let line = &mut self.unfinished[stream as usize];
            line.extend_from_slice(&piece[..piece.len().min(left)]);

            let ends_line = piece.ends_with(b"\n");
            let padding = if ends_line { LEAST_LINE_COST.saturating_sub(line.len()) } else { 0 };
            self.left = left.checked_sub(piece.len() + padding);
            if self.left.is_none() {
                self.report_overrun();
            } else if ends_line {
                self.emit(stream);
            }
        }
    }

    fn record(&mut self, level: Level, message: &str, fields: &[(String, String)]) {
        if let (Level::Error, [(name, location), rest @ ..]) = (level, fields)
            && name == LOCATION_FIELD
            && rest.iter().all(|(name, _)| name == BACKTRACE_FIELD)
            && !self.last_words.has_declared()
        {
            let backtrace = rest.first().map_or("", |(_, frames)| frames);
            return self.last_words.declare(message, location, backtrace, self.tags());
        }
        let Some(left) = self.left else { return };
        let size = fields
            .iter()
            .fold(message.len(), |sum, (name, value)| sum + name.len() + value.len() + 6);
        self.left = left.checked_sub(size.max(LEAST_LINE_COST));
        if self.left.is_none() {
            return self.report_overrun();
        }
        // The fields are logged as one JSON object, since `tracing` fixes an event's field names at
        // compile time.
        let fields = fields
            .iter()
            .map(|(name, value)| (Printable(name).to_string(), Printable(value).to_string()));
        let has_fields = size > message.len();
        let fields = has_fields.then(|| serde_json::Value::from_iter(fields));
        if let Some(tape) = &self.tape {
            tape.note_output(
                &fields.as_ref().map_or(message.into(), |fields| format!("{message} {fields}")),
            );
        }
        if matches!(level, Level::Error) {
            self.last_words.note_error(message);
        }
        let fields = fields.map(tracing::field::display);
        let message = Printable(message);
        match level {
            Level::Error => log!(error, self, fields, "{message}"),
            Level::Warn => log!(warn, self, fields, "{message}"),
            Level::Info => log!(info, self, fields, "{message}"),
            Level::Debug => log!(debug, self, fields, "{message}"),
            Level::Trace => log!(trace, self, fields, "{message}"),
        }
    }

    fn report_overrun(&mut self) {
        self.flush();
        log!(warn, self, "the rest of this request's output is over `max_log`, and dropped");
    }

    fn flush(&mut self) {
        self.emit(Stream::Stdout);
        self.emit(Stream::Stderr);
    }

    fn emit(&mut self, stream: Stream) {
        let line = mem::take(&mut self.unfinished[stream as usize]);
        let text = String::from_utf8_lossy(line.trim_ascii_end());
        if text.is_empty() {
            return;
        }
        if let Some(tape) = &self.tape {
            tape.note_output(&text);
        }
        if matches!(stream, Stream::Stderr) {
            let tags = self.tags();
            if self.last_words.hold_stderr(&text, tags) {
                return;
            }
        }
        match stream {
            Stream::Stdout => log!(info, self, stream = %"stdout", "{}", Printable(text)),
            Stream::Stderr => log!(warn, self, stream = %"stderr", "{}", Printable(text)),
        }
    }
}

impl Drop for Lines {
    /// Logs unfinished lines, since the last output of a guest that trapped or timed out matters most.
    fn drop(&mut self) {
        self.flush();
    }
}

/// Stdout or stderr, behind the traits that WASI asks for. A write never has to wait.
#[derive(Clone)]
struct Writer {
    lines: Arc<Mutex<Lines>>,
    stream: Stream,
}

impl IsTerminal for Writer {
    fn is_terminal(&self) -> bool {
        false
    }
}

impl StdoutStream for Writer {
    fn async_stream(&self) -> Box<dyn AsyncWrite + Send + Sync> {
        Box::new(self.clone())
    }

    fn p2_stream(&self) -> Box<dyn OutputStream> {
        Box::new(self.clone())
    }
}

impl OutputStream for Writer {
    fn write(&mut self, bytes: Bytes) -> StreamResult<()> {
        self.lines.lock().write(self.stream, &bytes);
        Ok(())
    }

    fn flush(&mut self) -> StreamResult<()> {
        Ok(())
    }

    fn check_write(&mut self) -> StreamResult<usize> {
        Ok(64 << 10)
    }
}

#[wasmtime_wasi::async_trait]
impl Pollable for Writer {
    async fn ready(&mut self) {}
}

impl AsyncWrite for Writer {
    fn poll_write(
        self: Pin<&mut Self>,
        _: &mut Context<'_>,
        bytes: &[u8],
    ) -> Poll<io::Result<usize>> {
        self.lines.lock().write(self.stream, bytes);
        Poll::Ready(Ok(bytes.len()))
    }

    fn poll_flush(self: Pin<&mut Self>, _: &mut Context<'_>) -> Poll<io::Result<()>> {
        Poll::Ready(Ok(()))
    }

    fn poll_shutdown(self: Pin<&mut Self>, _: &mut Context<'_>) -> Poll<io::Result<()>> {
        Poll::Ready(Ok(()))
    }
}

//! A call whose bodies are streamed, and which can go on after its response has started.

use std::future::poll_fn;
use std::pin::{Pin, pin};
use std::sync::Arc;
use std::task::{Context, Poll};
use std::time::Duration;

use bytes::Bytes;
use futures_util::future::BoxFuture;
use http::{Method, Response};
use http_body::{Body as _, Frame};
use tokio::sync::oneshot;
use tokio::task::coop::unconstrained;
use tokio::time::{Instant, sleep_until};

use super::instance::{Instance, Returned};
use super::{Call, Sandbox, abi};
use crate::Body;
use crate::diagnostics::recording::{Recorder, Tape};
use crate::error::printable::Printable;
use crate::guest::capabilities::{Head, StreamingRequestBody};
use crate::http::failure::{Cause, Failure};
use crate::http::pipe;

/// A response that is complete within this time and within `GATHER_BYTES` is sent whole, with its
/// length. Middleware and shadows can then see it, and a trap in it is still a plain 500.
const GATHER_TIME: Duration = Duration::from_millis(2);
const GATHER_BYTES: usize = 256 << 10;

/// The part of a call that remains once its response has started. The caller must run this future to
/// its end, or the response is broken off. If that response is a 5xx, it gives what the guest said of it.
pub(crate) type StreamTail = BoxFuture<'static, Result<Option<Cause>, Failure>>;

/// How far the call into the guest has got.
enum Guest {
    Running(BoxFuture<'static, Result<(Instance, Returned), Failure>>),
    /// The instance is kept until its response body has been read, because dropping it would make an
    /// unfinished body look complete.
    Returned(Box<(Instance, Returned)>),
    /// The guest has failed, or its instance has been handed back to the sandbox.
    Gone,
}

/// Drives one streaming call: polls the guest, and passes its response body on to the client.
pub(super) struct StreamingExchange {
    sandbox: Arc<Sandbox>,
    feed: StreamingRequestBody,
    guest: Guest,
    body: Body,
    /// Dropped to tell a WASI 0.3 call that the host has finished reading the response body.
    relayed: Option<oneshot::Sender<()>>,
    /// How much of the response's body has been read, and how much its `content-length` promised.
    read: usize,
    promised: Option<u64>,
    is_head: bool,
    /// Whether the response declares the length of a body that it does not have, as one to a HEAD or a 304 may.
    may_omit_body: bool,
    recorder: Option<Arc<Recorder>>,
}

impl StreamingExchange {
    /// Runs the guest until its response has started.
    pub(super) async fn start(
        sandbox: &Arc<Sandbox>,
        instance: impl Future<Output = Result<Instance, Failure>>,
        call: &Call<'_>,
        body: Body,
    ) -> Result<(Response<Body>, Option<StreamTail>), Failure> {
        // A Wrack handler that streams only its response still gets its request body whole.
        let whole = body.whole().filter(|_| !sandbox.compiled.reads_in_pieces).cloned();
        let feed = StreamingRequestBody::new(body, sandbox.policy.max_body);
        let starting = async {
            let mut instance = instance.await?;
            let (sender, head) = oneshot::channel();
            let (relayed, relaying) = oneshot::channel();
            let input =
                instance.prepare(call, feed.clone(), whole.unwrap_or_default(), (sender, relaying));
            let owner = Arc::clone(sandbox);
            let guest = Guest::Running(Box::pin(async move {
                let _ticking = owner.compiled.engine.ticker.keep_ticking();
                let returned = instance.stream(input).await?;
                Ok((instance, returned))
            }));
            let sandbox = Arc::clone(sandbox);
            let feed = feed.clone();
            let relayed = Some(relayed);
            let recorder = call.tape.and_then(Tape::recorder).cloned();
            Self {
                sandbox,
                feed,
                guest,
                body: Body::empty(),
                relayed,
                read: 0,
                promised: None,
                is_head: call.head.method == Method::HEAD,
                may_omit_body: false,
                recorder,
            }
            .respond(head)
            .await
        };
        with_idle_timeout(&feed, sandbox.policy.timeout, pin!(starting)).await
    }

    async fn respond(
        mut self,
        head: oneshot::Receiver<Result<Head, String>>,
    ) -> Result<(Response<Body>, Option<StreamTail>), Failure> {
        let answer = self.gather(head).await;
        // A fault in the client's body is reported first, since it may be what made the guest fail.
        self.feed.check()?;
        let (mut response, unfinished) =
            answer.map_err(|failure| failure.explained_by(self.cause()))?;
        let is_error = response.status().is_server_error();
        let Some(start) = unfinished else {
            if let Guest::Returned(ended) = &mut self.guest {
                let (_, returned) = &mut **ended;
                returned.annotate(&mut response);
                self.keep_instance();
                return Ok((response, None));
            }
            return Ok((response, Some(self.tail(None, is_error))));
        };
        let (writer, body) = pipe::new(self.promised);
        *response.body_mut() = body;
        Ok((response, Some(self.tail(Some((start, writer)), is_error))))
    }

    /// Waits for the response's head, and briefly for its body. Returns the response and, if the body
    /// is not complete yet, the frames that have arrived so far.
    async fn gather(
        &mut self,
        mut head: oneshot::Receiver<Result<Head, String>>,
    ) -> Result<(Response<Body>, Option<Vec<Frame<Bytes>>>), Failure> {
        let limit = self.sandbox.policy.max_response;
        let Head { status, headers, body } =
            match self.next(|_, cx| Pin::new(&mut head).poll(cx)).await? {
                Some(Ok(Ok(head))) => head,
                Some(Ok(Err(code))) => {
                    return Err(Failure::internal(format!(
                        "the guest answered with the error {}",
                        Printable(code)
                    )));
                }
                _ => {
                    self.relayed = None;
                    self.next(|_, _| Poll::<()>::Pending).await?;
                    let Guest::Returned(ended) = &mut self.guest else {
                        unreachable!("it has just returned")
                    };
                    let (_, returned) = &mut **ended;
                    let response = returned
                        .response
                        .take()
                        .ok_or_else(|| Failure::internal("the guest never set a response"))?;
                    return Ok((response.into_http(limit, self.is_head)?, None));
                }
            };
        let (mut response, promised) =
            abi::start_of_response(status, headers, limit, self.is_head)?;
        let has_body = abi::has_body(response.status());
        self.body = match &self.recorder {
            Some(recorder) => recorder.watch_answer(body),
            None => body,
        };
        self.promised = promised.filter(|_| has_body);
        self.may_omit_body = promised.is_some() && (self.is_head || !has_body);

        let mut frames = Vec::new();
        let mut deadline = None;
        // A client takes a response as complete once it has all of the promised length, or the head if
        // there is no body. Such a response is therefore held until the guest has ended its body.
        loop {
            let may_stream = has_body && self.promised != Some(self.read as u64);
            if may_stream && self.read > GATHER_BYTES {
                break;
            }
            // The timer is created lazily, only if the guest has to be waited for.
            let late = async {
                sleep_until(*deadline.get_or_insert_with(|| Instant::now() + GATHER_TIME)).await
            };
            let arrival = tokio::select! {
                biased;
                frame = self.frame() => Some(frame?),
                () = late, if may_stream => None,
            };
            match arrival {
                Some(Some(frame)) => {
                    if has_body {
                        frames.push(frame);
                    }
                }
                Some(None) => {
                    *response.body_mut() = join(frames);
                    self.relayed = None;
                    poll_fn(|cx| Poll::Ready(self.poll_guest(cx))).await?;
                    return Ok((response, None));
                }
                None => break,
            }
        }
        Ok((response, Some(frames)))
    }

    /// Makes the future that relays the `rest` of the body, if any, and waits for the guest to return.
    fn tail(
        mut self,
        rest: Option<(Vec<Frame<Bytes>>, pipe::Writer)>,
        is_error: bool,
    ) -> StreamTail {
        let feed = self.feed.clone();
        let timeout = self.sandbox.policy.timeout;
        let finishing = async move {
            if let Some((start, writer)) = rest {
                let relayed = self.relay(start, writer).await;
                if !relayed.map_err(|failure| failure.explained_by(self.cause()))? {
                    return Ok(None);
                }
            }
            self.relayed = None;
            self.next(|_, _| Poll::<()>::Pending).await?;
            let cause = if is_error { self.cause() } else { None };
            self.keep_instance();
            Ok(cause)
        };
        Box::pin(async move {
            let outcome = with_idle_timeout(&feed, timeout, pin!(finishing)).await;
            outcome.or_else(|failure| feed.check().and(Err(failure)))
        })
    }

    /// Sends `start` and then the rest of the guest's body to `writer`. Returns false if the client has
    /// left.
    async fn relay(
        &mut self,
        start: Vec<Frame<Bytes>>,
        writer: pipe::Writer,
    ) -> Result<bool, Failure> {
        let mut waiting = start;
        let mut has_ended = false;
        loop {
            for frame in waiting.drain(..) {
                if !self.run_guest_during(writer.send(frame)).await? {
                    return Ok(false);
                }
                self.feed.note_progress();
            }
            if has_ended {
                return self.run_guest_during(writer.finish()).await.map(|_| true);
            }
            // The frame that completes a promised length is held back until the guest has ended its
            // body.
            while !has_ended && (waiting.is_empty() || self.promised == Some(self.read as u64)) {
                tokio::select! {
                    biased;
                    frame = self.frame() => match frame? {
                        Some(frame) => waiting.push(frame),
                        None => has_ended = true,
                    },
                    () = writer.abandoned() => return Ok(false),
                }
            }
        }
    }

    /// The next non-empty frame of the guest's body. This method is cancel safe.
    async fn frame(&mut self) -> Result<Option<Frame<Bytes>>, Failure> {
        let broken = |problem: &str| {
            Failure::internal(format!("the guest's response is not valid: {problem}"))
        };
        loop {
            let frame = self.next(|body, cx| Pin::new(body).poll_frame(cx)).await?;
            // `wasi:http` takes a body that is shorter than its declared length for a broken one.
            if self.may_omit_body && self.read == 0 && !matches!(frame, Some(Some(Ok(_)))) {
                return Ok(None);
            }
            let frame = frame
                .and_then(|frame| frame.transpose().ok())
                .ok_or_else(|| broken("it did not finish the body"))?;
            let bytes = frame.as_ref().and_then(Frame::data_ref).map(Bytes::len);
            self.read += bytes.unwrap_or(0);
            if self.read > self.sandbox.policy.max_response {
                return Err(broken("it is over `max_response`"));
            }
            let read = self.read as u64;
            if let Some(length) = self.promised
                && (read > length || (frame.is_none() && read != length))
            {
                return Err(broken("its `content-length` is wrong"));
            }
            if bytes != Some(0) {
                return Ok(frame);
            }
        }
    }

    /// Runs the guest until `poll` is ready. Returns `None` if the guest returns and `poll` is still
    /// pending.
    async fn next<T>(
        &mut self,
        mut poll: impl FnMut(&mut Body, &mut Context<'_>) -> Poll<T>,
    ) -> Result<Option<T>, Failure> {
        poll_fn(|cx| {
            self.poll_guest(cx)?;
            // Unconstrained, so that `Pending` means that nothing is ready, and not that the task has
            // used up Tokio's cooperative budget.
            match pin!(unconstrained(poll_fn(|cx| poll(&mut self.body, cx)))).poll(cx) {
                Poll::Pending if !matches!(self.guest, Guest::Running(_)) => Poll::Ready(Ok(None)),
                other => other.map(|made| Ok(Some(made))),
            }
        })
        .await
    }

    /// Waits for `other`, and keeps polling the guest meanwhile.
    async fn run_guest_during<T>(&mut self, other: impl Future<Output = T>) -> Result<T, Failure> {
        let mut other = pin!(other);
        poll_fn(|cx| {
            self.poll_guest(cx)?;
            other.as_mut().poll(cx).map(Ok)
        })
        .await
    }

    fn poll_guest(&mut self, cx: &mut Context<'_>) -> Result<(), Failure> {
        if let Guest::Running(running) = &mut self.guest
            && let Poll::Ready(outcome) = running.as_mut().poll(cx)
        {
            self.guest = Guest::Gone;
            self.guest = Guest::Returned(Box::new(outcome?));
        }
        Ok(())
    }

    /// What the guest has said that may explain a failure, if it has returned.
    fn cause(&mut self) -> Option<Cause> {
        let Guest::Returned(ended) = &mut self.guest else { return None };
        let (_, returned) = &mut **ended;
        returned.last_words.take()
    }

    /// Offers the instance for reuse. Call this only once it has answered properly and in full.
    fn keep_instance(&mut self) {
        if let Guest::Returned(ended) = std::mem::replace(&mut self.guest, Guest::Gone) {
            self.sandbox.keep(ended.0);
        }
    }
}

impl Drop for StreamingExchange {
    fn drop(&mut self) {
        self.feed.close();
    }
}

fn join(frames: Vec<Frame<Bytes>>) -> Body {
    let pieces: Option<Vec<_>> = frames.iter().map(|frame| frame.data_ref().cloned()).collect();
    match pieces.as_deref() {
        Some([only]) => only.clone().into(),
        Some(pieces) => pieces.concat().into(),
        // One of the frames holds trailers, which plain bytes cannot carry.
        None => {
            let frames = frames.into_iter().map(Ok::<_, crate::BoxError>);
            Body::new(http_body_util::StreamBody::new(futures_util::stream::iter(frames)))
        }
    }
}

/// Runs `work`, and fails with 504 once neither body has made progress for `timeout`.
async fn with_idle_timeout<T>(
    feed: &StreamingRequestBody,
    timeout: Duration,
    mut work: Pin<&mut impl Future<Output = Result<T, Failure>>>,
) -> Result<T, Failure> {
    // Most calls end without ever waiting, and those need no timer.
    if let Poll::Ready(outcome) = poll_fn(|cx| Poll::Ready(work.as_mut().poll(cx))).await {
        return outcome;
    }
    while let Some(left) = timeout.checked_sub(feed.last_progress().elapsed()) {
        if let Ok(outcome) = tokio::time::timeout(left, &mut work).await {
            return outcome;
        }
    }
    Err(Failure::too_slow(timeout))
}

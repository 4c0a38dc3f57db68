//! One request's dealings with its handler's [queue for computing](crate::limits::compute).

use std::future::poll_fn;
use std::pin::Pin;
use std::task::{Context, Poll};
use std::time::{Duration, Instant};

use http::request::Parts;
use tokio::time::Sleep;

use crate::guest::sandbox::preemption::{self, Pause};
use crate::http::failure::Failure;
use crate::limits::compute::{ComputeQueue, Job, Place, Status};
use crate::limits::costs::{Kind, Spent};

/// A call that is preempted after less than this has only been waiting, or been unlucky with the operating system.
const LONG: Duration = Duration::from_millis(2);

pub(super) struct Ticket<'a> {
    queue: &'a ComputeQueue,
    head: &'a Parts,
    arrived: Instant,
    timeout: Duration,
    /// Made once it turns out, or is expected, to compute for long.
    long: Option<Box<LongCall>>,
}

struct LongCall {
    place: Place,
    job: Job,
    is_in_queue: bool,
    must_ask: bool,
    /// Up to when its time has been counted, if it is running.
    counted_to: Option<Instant>,
    /// A stream's own timer does not run while it is not polled.
    stream_timer: Option<Pin<Box<Sleep>>>,
}

/// Requests are of one kind if they have the same method and path, apart from ids.
fn kind_of(head: &Parts) -> Kind {
    let mut hash = crc32fast::Hasher::new();
    hash.update(head.method.as_str().as_bytes());
    for segment in head.uri.path().split_inclusive('/') {
        let is_id = segment.contains(|c: char| c.is_ascii_digit());
        hash.update(if is_id { b"#" } else { segment.as_bytes() });
    }
    hash.finalize()
}

fn shed() -> Failure {
    Failure::unavailable("the handler has more to compute than it can finish within `timeout`")
}

/// A `timeout` may be too long to add to a time.
fn after(start: Instant, timeout: Duration) -> Instant {
    start + timeout.min(Duration::from_secs(1 << 30))
}

impl<'a> Ticket<'a> {
    pub(super) fn new(
        queue: &'a ComputeQueue,
        head: &'a Parts,
        arrived: Instant,
        timeout: Duration,
    ) -> Self {
        Self { queue, head, arrived, timeout, long: None }
    }

    /// Fails if the request could not finish in time. Otherwise says whether it will have to wait for others.
    pub(super) fn admit(&mut self) -> Result<bool, Failure> {
        if !self.queue.has_kinds() {
            return Ok(false);
        }
        let mut call = self.long_call();
        match self.queue.admit(call.place, call.job) {
            Status::Shed => Err(shed()),
            Status::Expected => {
                call.is_in_queue = true;
                self.long = Some(Box::new(call));
                Ok(true)
            }
            Status::Waiting | Status::Running => Ok(false),
        }
    }

    fn long_call(&self) -> LongCall {
        let Self { arrived, timeout, .. } = *self;
        let job = Job {
            kind: kind_of(self.head),
            deadline: after(arrived, timeout),
            timeout,
            spent: Spent::default(),
        };
        LongCall {
            place: self.queue.place_for(arrived),
            job,
            is_in_queue: false,
            must_ask: false,
            counted_to: None,
            stream_timer: None,
        }
    }

    /// Runs a guest's call, and holds it back whenever it must wait for older ones. The timeout of a call that
    /// `streams` starts again with each piece.
    pub(super) fn run<T>(
        &mut self,
        streams: bool,
        mut work: impl Future<Output = Result<T, Failure>> + Unpin,
    ) -> impl Future<Output = Result<T, Failure>> + Unpin {
        // How long it has computed since it last waited for anything. Most calls never wait, and are not timed.
        let mut since_waiting: Option<Duration> = None;
        poll_fn(move |cx| {
            if let Some(call) = &mut self.long {
                std::task::ready!(call.poll_turn(self.queue, streams, cx))?;
            }
            let began = (self.long.is_some() || since_waiting.is_some()).then(Instant::now);
            let outcome = preemption::observe(|| Pin::new(&mut work).poll(cx));
            since_waiting = since_waiting.zip(began).map(|(sum, began)| sum + began.elapsed());
            if let (Some(call), Some(began)) = (&mut self.long, began) {
                call.count(began);
            }
            match outcome {
                Ok(answer) => {
                    self.finish(answer.is_ok());
                    return Poll::Ready(answer);
                }
                Err(Pause::Preempted) if since_waiting.is_none_or(|computed| computed >= LONG) => {
                    let call = self.long.take().unwrap_or_else(|| Box::new(self.long_call()));
                    self.long.insert(call).must_ask = true;
                }
                Err(Pause::Preempted | Pause::InLine) => {}
                Err(Pause::Waiting) => {
                    since_waiting = Some(Duration::ZERO);
                    if let Some(call) = &mut self.long {
                        call.leave(self.queue);
                    }
                }
            }
            Poll::Pending
        })
    }

    fn finish(&mut self, has_answered: bool) {
        let Some(mut call) = self.long.take() else {
            if has_answered && self.queue.has_kinds() {
                self.queue.learn(|costs| costs.note_short(kind_of(self.head)));
            }
            return;
        };
        // What it has cost is noted first, since those that waited for it are judged by that.
        let Job { kind, spent, .. } = call.job;
        self.queue.learn(|costs| {
            let is_long = spent.computing >= LONG;
            // If every call ran out of time, only this would show why.
            if is_long {
                costs.note_pace(spent);
            }
            match (has_answered, is_long) {
                (true, true) => costs.note_long(kind, spent.computing),
                (true, false) => costs.note_short(kind),
                (false, _) => {}
            }
        });
        call.leave(self.queue);
    }
}

impl LongCall {
    fn poll_turn(
        &mut self,
        queue: &ComputeQueue,
        streams: bool,
        cx: &mut Context<'_>,
    ) -> Poll<Result<(), Failure>> {
        if !self.must_ask {
            return Poll::Ready(Ok(()));
        }
        // A stream's timeout starts again with each piece that it has waited for.
        if streams && !self.is_in_queue {
            self.job.deadline = after(Instant::now(), self.job.timeout);
        }
        self.is_in_queue = true;
        match queue.ask(self.place, self.job, cx.waker()) {
            Status::Running => {
                self.must_ask = false;
                self.stream_timer = None;
                self.counted_to.get_or_insert_with(Instant::now);
                Poll::Ready(Ok(()))
            }
            Status::Shed => Poll::Ready(Err(shed())),
            Status::Waiting | Status::Expected => {
                self.counted_to = None;
                if !streams {
                    return Poll::Pending;
                }
                let timeout = self.job.timeout;
                let timer =
                    self.stream_timer.get_or_insert_with(|| Box::pin(tokio::time::sleep(timeout)));
                timer.as_mut().poll(cx).map(|()| Err(Failure::too_slow(timeout)))
            }
        }
    }

    /// Counts a poll that `began` then, if it was made with the queue's leave.
    fn count(&mut self, began: Instant) {
        if let Some(counted_to) = &mut self.counted_to {
            let now = Instant::now();
            self.job.spent.computing += now - began;
            self.job.spent.running += now - std::mem::replace(counted_to, now);
        }
    }

    fn leave(&mut self, queue: &ComputeQueue) {
        self.counted_to = None;
        if std::mem::take(&mut self.is_in_queue) {
            queue.leave(self.place);
        }
    }
}

impl Drop for Ticket<'_> {
    fn drop(&mut self) {
        self.finish(false);
    }
}

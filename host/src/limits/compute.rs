//! Decides which of a handler's long computations go on, when there are more than the machine has cores for.
//!
//! If they all took turns, they would all finish late, and under overload none would finish in time. So a call that
//! outlasts its first slice waits in a lane, from which the oldest run to their ends, one for each core. A call that
//! cannot finish in time is refused early, judging by what others of its kind have cost. Short calls never get here.
//!
//! Lanes take turns with each other. Each kind of request has its own, and so do those that have run far longer than
//! their kind does, so that one endless loop holds up nothing else.

use std::collections::{BTreeMap, HashMap};
use std::num::NonZeroUsize;
use std::sync::atomic::Ordering::Relaxed;
use std::sync::atomic::{AtomicBool, AtomicU64};
use std::task::Waker;
use std::time::{Duration, Instant};

use lru::LruCache;
use parking_lot::Mutex;

const MAX_KINDS: NonZeroUsize = NonZeroUsize::new(256).unwrap();

/// How long it is remembered that a kind has had a short call, or a long one.
const MEMORY: Duration = Duration::from_secs(10);

/// Tells the requests that are likely to cost alike from all others.
pub(crate) type Kind = u32;

/// Orders the calls by age.
pub(crate) type Place = (Instant, u64);

/// The time that a call has spent at its computing.
#[derive(Clone, Copy, Default)]
pub(crate) struct Spent {
    /// On a core.
    pub(crate) computing: Duration,
    /// That, and waiting for other lanes, handlers and sockets to have their turns.
    pub(crate) running: Duration,
}

/// What a queue knows of a call.
#[derive(Clone, Copy)]
pub(crate) struct Job {
    pub(crate) kind: Kind,
    pub(crate) deadline: Instant,
    pub(crate) timeout: Duration,
    pub(crate) spent: Spent,
}

#[derive(Clone, Copy, Debug, PartialEq)]
pub(crate) enum Status {
    /// It has not started, and is likely to compute for long.
    Expected,
    Waiting,
    Running,
    /// It cannot finish in time.
    Shed,
}

pub(crate) struct ComputeQueue {
    /// Whether any kind is known to compute for long. Until then, a short call takes no lock.
    has_kinds: AtomicBool,
    next_number: AtomicU64,
    state: Mutex<State>,
}

struct State {
    cores: u32,
    kinds: LruCache<Kind, Record>,
    calls: BTreeMap<Place, Entry>,
}

struct Record {
    /// What its long calls have taken lately.
    cost: Spent,
    last_long: Instant,
    last_short: Option<Instant>,
}

struct Entry {
    job: Job,
    status: Status,
    waker: Option<Waker>,
}

#[derive(Clone, Copy, PartialEq, Eq, Hash)]
enum Lane {
    Unknown,
    Known(Kind),
    Overrun(Kind),
}

impl ComputeQueue {
    pub(crate) fn new(cores: usize) -> Self {
        let cores = cores.try_into().unwrap_or(u32::MAX);
        let state = State { cores, kinds: LruCache::sparse(MAX_KINDS), calls: BTreeMap::new() };
        Self { has_kinds: false.into(), next_number: 0.into(), state: state.into() }
    }

    pub(crate) fn has_kinds(&self) -> bool {
        self.has_kinds.load(Relaxed)
    }

    pub(crate) fn place_for(&self, arrived: Instant) -> Place {
        (arrived, self.next_number.fetch_add(1, Relaxed))
    }

    /// Judges a call before it starts. It is `Expected` if it will have to wait for others, and must then
    /// [leave](Self::leave). It is `Running` if nothing is known against it.
    pub(crate) fn admit(&self, place: Place, job: Job) -> Status {
        let state = &mut *self.state.lock();
        let Some(Record { cost, last_short, .. }) = state.kinds.peek(&job.kind) else {
            return Status::Running;
        };
        let ahead = state.calls.values().filter(|entry| {
            entry.status != Status::Shed && state.lane(&entry.job) == Lane::Known(job.kind)
        });
        let ahead = ahead.count() as u32;
        // It may be one of its kind's short calls, which must not suffer for the long ones.
        if ahead < state.cores
            || last_short.is_some_and(|time| time.elapsed() < MEMORY)
            || cost.running > job.timeout
        {
            return Status::Running;
        }
        let needed = cost.running * ahead / state.cores + with_margin(cost.running);
        if needed > job.deadline.saturating_duration_since(Instant::now()).mul_f32(0.9) {
            return Status::Shed;
        }
        state.calls.insert(place, Entry { job, status: Status::Expected, waker: None });
        Status::Expected
    }

    /// Says whether a call that has used up a slice may have another. If it must wait, it is woken when that changes.
    pub(crate) fn ask(&self, place: Place, job: Job, waker: &Waker) -> Status {
        let state = &mut *self.state.lock();
        let status = match state.calls.get(&place) {
            Some(Entry { status: Status::Running, job: old, .. })
                if state.lane(old) != state.lane(&job) =>
            {
                None
            }
            Some(Entry { status: Status::Expected, .. }) | None => None,
            Some(entry) => Some(entry.status),
        };
        state.calls.insert(
            place,
            Entry { job, status: status.unwrap_or(Status::Waiting), waker: Some(waker.clone()) },
        );
        if status.is_none() {
            state.schedule();
        }
        state.calls[&place].status
    }

    /// Takes out a call that has ended, or that waits for something else.
    pub(crate) fn leave(&self, place: Place) {
        let state = &mut *self.state.lock();
        if state.calls.remove(&place).is_some_and(|entry| entry.status == Status::Running) {
            state.schedule();
        }
    }

    pub(crate) fn note_long(&self, kind: Kind, spent: Spent) {
        let mut state = self.state.lock();
        let now = Instant::now();
        let record = state.kinds.get_or_insert_mut(kind, || Record {
            cost: spent,
            last_long: now,
            last_short: None,
        });
        record.cost.computing = (record.cost.computing * 3 + spent.computing) / 4;
        record.cost.running = (record.cost.running + spent.running) / 2;
        record.last_long = now;
        self.has_kinds.store(true, Relaxed);
    }

    pub(crate) fn note_short(&self, kind: Kind) {
        let kinds = &mut self.state.lock().kinds;
        match kinds.peek_mut(&kind) {
            Some(record) if record.last_long.elapsed() < MEMORY => {
                record.last_short = Some(Instant::now())
            }
            Some(_) => {
                kinds.pop(&kind);
                self.has_kinds.store(!kinds.is_empty(), Relaxed);
            }
            None => {}
        }
    }

    /// Notes a call that ran out of time while it was running. If that was for lack of turns, its kind takes longer
    /// than was thought, and no call might ever finish to say so.
    pub(crate) fn note_late(&self, job: &Job) {
        let state = &mut *self.state.lock();
        if state.lane(job) == Lane::Known(job.kind)
            && let Some(Record { cost, .. }) = state.kinds.peek_mut(&job.kind)
        {
            cost.running = cost.running.max(with_margin(job.spent.running).min(job.timeout / 2));
        }
    }
}

/// A call that just fails to finish wastes all of its time, so one is started only with some to spare.
fn with_margin(time: Duration) -> Duration {
    time + time / 4
}

impl State {
    fn lane(&self, job: &Job) -> Lane {
        let (lane, patience) = match self.kinds.peek(&job.kind) {
            Some(record) => {
                (Lane::Known(job.kind), (record.cost.computing * 4).max(Duration::from_millis(50)))
            }
            None => (Lane::Unknown, (job.timeout / 8).min(Duration::from_millis(500))),
        };
        if job.spent.computing > patience { Lane::Overrun(job.kind) } else { lane }
    }

    /// What a call is likely to need still. A stream may take longer than its timeout, and then nothing is assumed.
    fn remaining(&self, job: &Job) -> Spent {
        let cost = self
            .kinds
            .peek(&job.kind)
            .map(|record| record.cost)
            .filter(|cost| cost.running <= job.timeout)
            .unwrap_or_default();
        let computing = cost.computing.saturating_sub(job.spent.computing);
        let part =
            if computing.is_zero() { 0.0 } else { computing.div_duration_f32(cost.computing) };
        Spent { computing, running: cost.running.mul_f32(part) }
    }

    /// Starts the oldest waiting calls of each lane that has room, and sheds those that cannot finish.
    fn schedule(&mut self) {
        let now = Instant::now();
        // How many calls are running in each lane, and how much computing it has before it.
        let mut lanes = HashMap::<Lane, (u32, Duration)>::new();
        let mut changes = Vec::new();
        for entry in self.calls.values().filter(|entry| entry.status == Status::Running) {
            let (running, backlog) = lanes.entry(self.lane(&entry.job)).or_default();
            *running += 1;
            *backlog += self.remaining(&entry.job).computing;
        }
        for (place, Entry { job, .. }) in
            self.calls.iter().filter(|(_, entry)| entry.status == Status::Waiting)
        {
            let (running, backlog) = lanes.entry(self.lane(job)).or_default();
            let remaining = self.remaining(job);
            let has_room = *running < self.cores;
            // Further back, only a call that would be late even on an idle machine is shed.
            let needed = if has_room {
                with_margin(remaining.running)
            } else {
                *backlog / self.cores + remaining.computing
            };
            let is_late = !remaining.computing.is_zero()
                && needed > job.deadline.saturating_duration_since(now);
            if is_late && self.calls.len() > self.cores as usize {
                changes.push((*place, Status::Shed));
                continue;
            }
            *backlog += remaining.computing;
            if has_room {
                *running += 1;
                changes.push((*place, Status::Running));
            }
        }
        for (place, status) in changes {
            if let Some(entry) = self.calls.get_mut(&place) {
                entry.status = status;
                if let Some(waker) = entry.waker.take() {
                    waker.wake();
                }
            }
        }
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    const TIMEOUT: Duration = Duration::from_secs(100);

    fn spent(seconds: u64) -> Spent {
        Spent { computing: Duration::from_secs(seconds), running: Duration::from_secs(seconds) }
    }

    fn job(kind: Kind, seconds: u64) -> Job {
        Job { kind, deadline: Instant::now() + TIMEOUT, timeout: TIMEOUT, spent: spent(seconds) }
    }

    fn ask(queue: &ComputeQueue, place: Place, job: Job) -> Status {
        queue.ask(place, job, Waker::noop())
    }

    fn places<const N: usize>(queue: &ComputeQueue) -> [Place; N] {
        [(); N].map(|()| queue.place_for(Instant::now()))
    }

    #[test]
    fn the_oldest_goes_next_whenever_it_began_to_compute() {
        let queue = ComputeQueue::new(1);
        let [old, first, young] = places(&queue);
        let statuses = [first, young, old].map(|place| ask(&queue, place, job(1, 0)));
        assert_eq!(statuses, [Status::Running, Status::Waiting, Status::Waiting]);
        queue.leave(first);
        assert_eq!(
            [old, young].map(|place| ask(&queue, place, job(1, 0))),
            [Status::Running, Status::Waiting]
        );
    }

    #[test]
    fn an_endless_call_and_another_kind_hold_up_nobody() {
        let queue = ComputeQueue::new(1);
        queue.note_long(1, spent(1));
        queue.note_long(2, spent(1));
        let [endless, same, other] = places(&queue);
        ask(&queue, endless, job(1, 0));
        assert_eq!(
            [ask(&queue, same, job(1, 0)), ask(&queue, other, job(2, 0))],
            [Status::Waiting, Status::Running]
        );
        assert_eq!(
            [ask(&queue, endless, job(1, 5)), ask(&queue, same, job(1, 0))],
            [Status::Running; 2]
        );
    }

    #[test]
    fn only_as_many_are_admitted_as_can_finish_unless_their_kind_has_short_calls_too() {
        let queue = ComputeQueue::new(1);
        queue.note_long(1, spent(20));
        let [first, rest @ ..] = places::<6>(&queue);
        ask(&queue, first, job(1, 0));
        let admitted = rest.map(|place| queue.admit(place, job(1, 0)) == Status::Expected);
        assert_eq!(admitted, [true, true, true, false, false]);
        assert_eq!(queue.admit(rest[4], job(2, 0)), Status::Running);
        queue.note_short(1);
        assert_eq!(queue.admit(rest[4], job(1, 0)), Status::Running);
    }
}

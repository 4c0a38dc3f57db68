//! Decides which of a handler's long computations go on, when there are more than the machine has cores for.
//!
//! If they all took turns, they would all finish late, and under overload none would finish in time. So a call that
//! outlasts its first slice waits in a lane, from which the oldest run to their ends, one for each core. A call that
//! cannot finish in time is refused early, judging by what others of its kind have cost. Short calls never get here.
//!
//! The lanes take turns with each other, and each is for calls that cost four times as much as those in the one
//! before. A call that outgrows its lane moves on. So no call waits for a far longer one, or for an endless loop.

use std::collections::BTreeMap;
use std::sync::atomic::Ordering::Relaxed;
use std::sync::atomic::{AtomicBool, AtomicU64};
use std::task::Waker;
use std::time::{Duration, Instant};

use parking_lot::Mutex;

use super::costs::{Costs, Kind, Spent};

/// The first lane is for calls that compute for less than four times this.
const FIRST_LANE_MILLIS: u128 = 10;

/// Orders the calls by age.
pub(crate) type Place = (Instant, u64);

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
    costs: Costs,
    calls: BTreeMap<Place, Entry>,
}

struct Entry {
    job: Job,
    lane: u32,
    status: Status,
    waker: Option<Waker>,
}

impl ComputeQueue {
    pub(crate) fn new(cores: usize) -> Self {
        let cores = cores.try_into().unwrap_or(u32::MAX);
        let state = State { cores, costs: Costs::new(), calls: BTreeMap::new() };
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
        let State { cores, costs, calls } = &mut *self.state.lock();
        let Some(cost) = costs.of_any_call(job.kind).filter(|&cost| cost <= job.timeout) else {
            return Status::Running;
        };
        let (lane, _) = forecast(costs, &job);
        let ahead = calls
            .values()
            .filter(|entry| entry.status != Status::Shed && entry.lane == lane)
            .count() as u32;
        if ahead < *cores {
            return Status::Running;
        }
        let needed = costs.time_for(cost * ahead / *cores + with_margin(cost));
        if needed > job.deadline.saturating_duration_since(Instant::now()).mul_f32(0.9) {
            return Status::Shed;
        }
        calls.insert(place, Entry { job, lane, status: Status::Expected, waker: None });
        Status::Expected
    }

    /// Says whether a call that has used up a slice may have another. If it must wait, it is woken when that changes.
    pub(crate) fn ask(&self, place: Place, job: Job, waker: &Waker) -> Status {
        let state = &mut *self.state.lock();
        let (lane, _) = forecast(&state.costs, &job);
        let standing = state.calls.get(&place).filter(|entry| match entry.status {
            Status::Expected => false,
            Status::Waiting | Status::Running => entry.lane == lane,
            Status::Shed => true,
        });
        let standing = standing.map(|entry| entry.status);
        let status = standing.unwrap_or(Status::Waiting);
        state.calls.insert(place, Entry { job, lane, status, waker: Some(waker.clone()) });
        if standing.is_none() {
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

    /// Adds to what is known of the calls' costs.
    pub(crate) fn learn(&self, lesson: impl FnOnce(&mut Costs)) {
        let costs = &mut self.state.lock().costs;
        lesson(costs);
        self.has_kinds.store(!costs.is_empty(), Relaxed);
    }
}

/// A call that just fails to finish wastes all of its time, so one is started only with some to spare.
fn with_margin(time: Duration) -> Duration {
    time + time / 4
}

/// A call's lane, and how much more it is likely to compute. A stream may compute for longer than its timeout, and
/// then nothing is assumed.
fn forecast(costs: &Costs, Job { kind, timeout, spent, .. }: &Job) -> (u32, Duration) {
    let cost = costs.of_long_call(*kind).filter(|cost| cost <= timeout).unwrap_or_default();
    // A call is given some room before it moves on, since the estimate is a low one.
    let size = cost.max(spent.computing / 2);
    (
        (size.as_millis() / FIRST_LANE_MILLIS).checked_ilog(4).unwrap_or(0),
        cost.saturating_sub(spent.computing),
    )
}

impl State {
    /// Starts the oldest waiting calls of each lane that has room, and sheds those that cannot finish.
    fn schedule(&mut self) {
        let Self { cores, costs, calls } = self;
        let now = Instant::now();
        // How many calls are running in each lane, and how much computing it has before it.
        let mut lanes = BTreeMap::<u32, (u32, Duration)>::new();
        for entry in calls.values().filter(|entry| entry.status == Status::Running) {
            let (running, backlog) = lanes.entry(entry.lane).or_default();
            *running += 1;
            *backlog += forecast(costs, &entry.job).1;
        }
        let mut waiting =
            calls.values_mut().filter(|entry| entry.status == Status::Waiting).peekable();
        while let Some(entry) = waiting.next() {
            let remaining;
            (entry.lane, remaining) = forecast(costs, &entry.job);
            let (running, backlog) = lanes.entry(entry.lane).or_default();
            let has_room = running < cores;
            let needed = if has_room {
                // If no other call is waiting, trying costs nobody anything.
                waiting.peek().map_or(Duration::ZERO, |_| with_margin(costs.time_for(remaining)))
            } else {
                // Further back, only a call that would be late even on an idle machine is shed.
                *backlog / *cores + remaining
            };
            if !remaining.is_zero() && needed > entry.job.deadline.saturating_duration_since(now) {
                entry.change_to(Status::Shed);
                continue;
            }
            *backlog += remaining;
            if has_room {
                *running += 1;
                entry.change_to(Status::Running);
            }
        }
    }
}

impl Entry {
    fn change_to(&mut self, status: Status) {
        self.status = status;
        if let Some(waker) = self.waker.take() {
            waker.wake();
        }
    }
}

#[cfg(test)]
mod tests {
    use super::Status::{Expected, Running, Shed, Waiting};
    use super::*;

    const TIMEOUT: Duration = Duration::from_secs(100);

    fn job(kind: Kind, seconds: u64) -> Job {
        let spent = Spent { computing: Duration::from_secs(seconds), ..Spent::default() };
        Job { kind, deadline: Instant::now() + TIMEOUT, timeout: TIMEOUT, spent }
    }

    /// A queue for one core, which has seen calls of these kinds and seconds.
    fn queue<const N: usize>(seen: &[(Kind, u64)]) -> (ComputeQueue, [Place; N]) {
        let queue = ComputeQueue::new(1);
        for &(kind, seconds) in seen {
            queue.learn(|costs| costs.note_long(kind, Duration::from_secs(seconds)));
        }
        let places = [(); N].map(|()| queue.place_for(Instant::now()));
        (queue, places)
    }

    fn ask(queue: &ComputeQueue, place: Place, job: Job) -> Status {
        queue.ask(place, job, Waker::noop())
    }

    #[test]
    fn the_oldest_goes_next_whatever_its_kind_and_whenever_it_began_to_compute() {
        let (queue, [old, first, young]) = queue(&[]);
        let calls = [(first, 1), (young, 2), (old, 3)];
        assert_eq!(
            calls.map(|(place, kind)| ask(&queue, place, job(kind, 0))),
            [Running, Waiting, Waiting]
        );
        queue.leave(first);
        assert_eq!(
            [ask(&queue, old, job(3, 0)), ask(&queue, young, job(2, 0))],
            [Running, Waiting]
        );
    }

    #[test]
    fn no_call_waits_for_a_far_longer_one() {
        let (queue, [endless, same, cheaper]) = queue(&[(1, 1), (1, 1)]);
        ask(&queue, endless, job(1, 0));
        assert_eq!(
            [ask(&queue, same, job(1, 0)), ask(&queue, cheaper, job(2, 0))],
            [Waiting, Running]
        );
        assert_eq!([ask(&queue, endless, job(1, 90)), ask(&queue, same, job(1, 0))], [Running; 2]);
        assert_eq!(ask(&queue, same, job(1, 6)), Running);
    }

    #[test]
    fn only_as_many_are_admitted_as_can_finish_unless_their_kind_has_short_calls_too() {
        let (queue, [first, rest @ ..]) = queue::<6>(&[(1, 20), (1, 90)]);
        ask(&queue, first, job(1, 0));
        assert_eq!(
            rest.map(|place| queue.admit(place, job(1, 0))),
            [Expected, Expected, Expected, Shed, Shed]
        );
        assert_eq!(queue.admit(rest[4], job(2, 0)), Running);
        queue.learn(|costs| costs.note_short(1));
        assert_eq!(queue.admit(rest[4], job(1, 0)), Running);
    }

    #[test]
    fn one_costly_call_sheds_nothing_but_those_of_many_new_kinds_do() {
        for (seen, expected) in [(&[(1, 60)][..], Waiting), (&[(8, 60), (9, 60)], Shed)] {
            let (queue, [first, second]) = queue(seen);
            ask(&queue, first, job(1, 0));
            assert_eq!(ask(&queue, second, job(1, 0)), expected);
        }
    }
}

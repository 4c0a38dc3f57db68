//! Learns how long each kind of request to a handler computes for.

use std::num::NonZeroUsize;
use std::time::{Duration, Instant};

use lru::LruCache;

const MAX_KINDS: NonZeroUsize = NonZeroUsize::new(256).unwrap();

/// How long a call says anything about the next.
const MEMORY: Duration = Duration::from_secs(10);

/// Tells the requests that are likely to cost alike from all others.
pub(crate) type Kind = u32;

/// The time that a call has spent at its computing.
#[derive(Clone, Copy, Default)]
pub(crate) struct Spent {
    /// On a core.
    pub(crate) computing: Duration,
    /// That, and waiting for other calls, handlers and sockets to have their turns.
    pub(crate) running: Duration,
}

pub(crate) struct Costs {
    kinds: LruCache<Kind, Record>,
    /// Of the first calls of all kinds. With a name in each path, every call is the first of its kind.
    first_calls: Record,
    /// How many times as long as its computing a call has been running lately.
    slowdown: f32,
}

#[derive(Default)]
struct Record {
    /// What its last long calls computed for, the latest first.
    samples: [Option<Duration>; 3],
    last_long: Option<Instant>,
    last_short: Option<Instant>,
}

fn is_recent(time: Option<Instant>) -> bool {
    time.is_some_and(|time| time.elapsed() < MEMORY)
}

impl Record {
    fn add(&mut self, computing: Duration) {
        let [latest, before, _] = if is_recent(self.last_long) { self.samples } else { [None; 3] };
        self.samples = [Some(computing), latest, before];
        self.last_long = Some(Instant::now());
    }

    /// Requests are refused by this, so it is the least of several samples.
    fn estimate(&self) -> Option<Duration> {
        let [_, Some(_), _] = self.samples else { return None };
        self.samples.into_iter().flatten().min().filter(|_| is_recent(self.last_long))
    }
}

impl Costs {
    pub(super) fn new() -> Self {
        Self { kinds: LruCache::sparse(MAX_KINDS), first_calls: Record::default(), slowdown: 1.0 }
    }

    pub(super) fn is_empty(&self) -> bool {
        self.kinds.is_empty()
    }

    /// What a call of this kind is likely to compute for, once it has turned out not to be short.
    pub(super) fn of_long_call(&self, kind: Kind) -> Option<Duration> {
        self.kinds.peek(&kind).unwrap_or(&self.first_calls).estimate()
    }

    /// The same for a call that has not started, if its kind has had no short calls lately.
    pub(super) fn of_any_call(&self, kind: Kind) -> Option<Duration> {
        self.kinds.peek(&kind).filter(|record| !is_recent(record.last_short))?.estimate()
    }

    /// How long this much computing takes at present.
    pub(super) fn time_for(&self, computing: Duration) -> Duration {
        computing.mul_f32(self.slowdown)
    }

    pub(crate) fn note_long(&mut self, kind: Kind, computing: Duration) {
        if !self.kinds.contains(&kind) {
            self.first_calls.add(computing);
        }
        self.kinds.get_or_insert_mut(kind, Record::default).add(computing);
    }

    pub(crate) fn note_short(&mut self, kind: Kind) {
        match self.kinds.peek_mut(&kind) {
            Some(record) if is_recent(record.last_long) => record.last_short = Some(Instant::now()),
            Some(_) => drop(self.kinds.pop(&kind)),
            None => {}
        }
    }

    /// `computing` must not be zero.
    pub(crate) fn note_pace(&mut self, Spent { computing, running }: Spent) {
        self.slowdown =
            self.slowdown.midpoint(running.div_duration_f32(computing).clamp(1.0, 100.0));
    }
}

//! Gives a replayed guest the times that the recorded one read.
//!
//! Each reading is tied to its place among the guest's calls. So code that looks at the clock more or less
//! often than the recorded code did still sees the same time at the same step.

use std::time::Instant;

use serde::{Deserialize, Serialize};

/// How many extra readings in a row give the same time. After that the clock runs, since the guest may be
/// waiting for it.
const MAX_REPEATS: u32 = 16;

#[derive(Clone, Copy)]
pub(crate) enum Clock {
    Wall,
    Monotonic,
}

/// How many calls the guest had made, and the nanoseconds that it then read.
#[derive(Clone, Copy, Serialize, Deserialize)]
pub(super) struct Reading(pub(super) usize, pub(super) u64);

/// How far a replay has got in one clock's readings.
#[derive(Default)]
pub(super) struct Cursor {
    next: usize,
    repeats: u32,
    running_since: Option<Instant>,
    latest: u64,
}

impl Cursor {
    /// The time after the guest's first `calls` calls. It is `fallback` if there are no readings at all.
    pub(super) fn read(&mut self, readings: &[Reading], calls: usize, fallback: u64) -> u64 {
        while readings.get(self.next).is_some_and(|&Reading(after, _)| after < calls) {
            self.next += 1;
        }
        if let Some(&Reading(after, nanos)) = readings.get(self.next)
            && after == calls
        {
            *self = Self { next: self.next + 1, ..Self::default() };
            return nanos;
        }
        let nearest = readings.get(self.next.saturating_sub(1));
        let nanos = nearest.map_or(fallback, |&Reading(_, nanos)| nanos);
        self.repeats = self.repeats.saturating_add(1);
        if self.repeats <= MAX_REPEATS {
            return nanos;
        }
        let running = self.running_since.get_or_insert_with(Instant::now).elapsed();
        self.latest = self.latest.max(nanos.saturating_add(running.as_nanos() as u64));
        self.latest
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    const READINGS: &[Reading] = &[Reading(0, 10), Reading(0, 11), Reading(2, 30)];

    fn read_after(calls: &[usize]) -> Vec<u64> {
        let mut cursor = Cursor::default();
        calls.iter().map(|&calls| cursor.read(READINGS, calls, 0)).collect()
    }

    #[test]
    fn more_or_fewer_readings_do_not_shift_the_later_ones() {
        assert_eq!(read_after(&[0, 0, 2]), [10, 11, 30]);
        assert_eq!(read_after(&[0, 0, 0, 1, 2, 2, 3]), [10, 11, 11, 11, 30, 30, 30]);
        assert_eq!(read_after(&[2]), [30]);
    }

    #[test]
    fn a_guest_that_waits_for_the_clock_sees_it_move() {
        let mut cursor = Cursor::default();
        assert!((0..10_000_000).any(|_| cursor.read(READINGS, 2, 0) > 30));
    }
}

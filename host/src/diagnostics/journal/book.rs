//! One app's or handler's part of the journal, as this process has it in memory.

use std::collections::BTreeMap;
use std::sync::Arc;
use std::time::Instant;

use super::spread::Spread;
use crate::store::state::{CauseTally, JournalEntry, JournalKind};

/// How much of one kind is kept for each app or handler.
pub(super) struct Allowance {
    pub(super) entries: usize,
    /// An entry counts once for each time that it has begun this many bytes.
    entry_bytes: usize,
    /// How many entries a second may replace older ones of their own kind, and how many at once.
    rate: f64,
    burst: f64,
}

impl Allowance {
    pub(super) fn of(kind: JournalKind) -> Self {
        match kind {
            JournalKind::Failure => {
                Self { entries: 200, entry_bytes: 128 << 10, rate: 10.0, burst: 50.0 }
            }
            JournalKind::Sample => {
                Self { entries: 1000, entry_bytes: 64 << 10, rate: 1.0, burst: 10.0 }
            }
        }
    }

    pub(super) fn weight(&self, bytes: usize) -> usize {
        bytes.div_ceil(self.entry_bytes).max(1)
    }
}

/// Decides which requests are worth an entry, so that a flood costs little, and holds the entries until they
/// are saved. With no state store, it holds them for good.
pub(super) struct Book {
    /// The numbers of the entries that this process would have kept by itself.
    spread: Spread<u64>,
    next_number: u64,
    pub(super) unsaved: BTreeMap<u64, Arc<JournalEntry>>,
    /// By cause, the failures that have not been counted in the store.
    pub(super) tallies: BTreeMap<String, CauseTally>,
    allowance: Allowance,
    tokens: f64,
    refilled: Instant,
}

impl Book {
    pub(super) fn new(kind: JournalKind) -> Self {
        let allowance = Allowance::of(kind);
        Self {
            spread: Spread::new(allowance.entries),
            next_number: 0,
            unsaved: BTreeMap::new(),
            tallies: BTreeMap::new(),
            tokens: allowance.burst,
            allowance,
            refilled: Instant::now(),
        }
    }

    /// Whether a request at this place should get an entry.
    pub(super) fn admit(&mut self, place: &[u32]) -> bool {
        if self.spread.lacks(place) {
            return true;
        }
        let elapsed = std::mem::replace(&mut self.refilled, Instant::now()).elapsed();
        let Allowance { rate, burst, .. } = self.allowance;
        self.tokens = burst.min(self.tokens + rate * elapsed.as_secs_f64());
        let has_token = self.tokens >= 1.0;
        if has_token {
            self.tokens -= 1.0;
        }
        has_token
    }

    pub(super) fn add(&mut self, entry: JournalEntry) {
        let number = self.next_number;
        self.next_number += 1;
        let dropped = self.spread.add(&entry.place, number, entry.weight);
        self.unsaved.insert(number, Arc::new(entry));
        for number in dropped {
            self.unsaved.remove(&number);
        }
    }

    /// Counts a failure. One that is not `admitted` counts only if there is room for its cause.
    pub(super) fn count(&mut self, cause: &str, time: i64, is_admitted: bool) {
        if let Some(tally) = self.tallies.get_mut(cause) {
            tally.count += 1;
            return;
        }
        let limit = 2 * self.allowance.entries;
        if self.tallies.len() >= limit && is_admitted {
            let unsaved = &self.unsaved;
            self.tallies.retain(|cause, _| unsaved.values().any(|entry| entry.cause == *cause));
        }
        if self.tallies.len() < limit {
            self.tallies.insert(cause.into(), CauseTally { count: 1, first_seen: time });
        }
    }

    /// Forgets the entries from before `time`, and the counts that no entry is left for.
    pub(super) fn expire(&mut self, time: i64) {
        let before = self.unsaved.len();
        self.unsaved.retain(|_, entry| entry.time >= time);
        if self.unsaved.len() < before {
            let unsaved = &self.unsaved;
            self.tallies.retain(|cause, _| unsaved.values().any(|entry| entry.cause == *cause));
        }
    }

    /// Takes away the counts that have been added to the store's.
    pub(super) fn settle(&mut self, saved: &BTreeMap<String, CauseTally>) {
        self.tallies.retain(|cause, tally| {
            tally.count -= saved.get(cause).map_or(0, |saved| saved.count);
            tally.count > 0
        });
    }
}

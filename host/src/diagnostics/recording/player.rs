//! Answers a guest's calls from a recording. The calls are matched by their arguments, so the guest need
//! not be the one that was recorded.

use std::sync::Arc;
use std::time::UNIX_EPOCH;

use parking_lot::Mutex;
use serde_json::Value;

use super::call::{Effect, RecordedCall};
use super::clock::{Clock, Cursor};
use super::content::{Caveat, Content};
use super::handle::Recording;
use crate::system::random::Secret;

/// Why a recording is played, which decides what becomes of a call that it has no answer for.
#[derive(Clone, Copy, PartialEq)]
pub(crate) enum Purpose {
    /// The guest is stopped.
    Replay,
    /// The same, but the guest sees the variables of its own version, and not the recorded ones.
    Verification,
    /// A read is made for real. A write is noted as a difference, and is not made.
    Shadow,
}

pub(crate) struct Player {
    pub(crate) content: Arc<Content>,
    pub(crate) purpose: Purpose,
    progress: Mutex<Progress>,
}

#[derive(Default)]
struct Progress {
    is_used: Vec<bool>,
    /// All calls before this one are used.
    first_unused: usize,
    /// How many calls the recorded guest had made, at the point that the replayed one has reached.
    position: usize,
    /// The reads since the last write, whose answers can be given again.
    repeatable: Vec<usize>,
    /// By [`Clock`].
    clocks: [Cursor; 2],
    stop: Option<Stop>,
    /// A shadow's first write that the live version did not make, and the one that it made in its place.
    unexpected_write: Option<(RecordedCall, Option<usize>)>,
    output: Vec<String>,
}

/// Why a replay cannot go on.
pub(super) enum Stop {
    MissingCall(RecordedCall),
    /// The guest read further in a body than the recorded one had. This says which body.
    MissingBody(&'static str),
    /// The guest needs what the recorded one was still waiting for when its request ended.
    NeverAnswered,
}

/// What a player has for one call.
pub(super) enum Cue<'a> {
    Answer(&'a Value),
    /// The call is to be made for real, as far as a shadow may.
    Unrecorded,
    Stop,
}

impl Player {
    pub(crate) fn new(recording: &Recording, purpose: Purpose) -> Arc<Self> {
        let content = Arc::clone(&recording.content);
        let is_used = vec![false; content.calls.len()];
        Arc::new(Self {
            content,
            purpose,
            progress: Progress { is_used, ..Progress::default() }.into(),
        })
    }

    pub(super) fn cue(&self, asked: RecordedCall) -> Cue<'_> {
        let calls = &self.content.calls;
        if self.progress.lock().stop.is_some() {
            return Cue::Stop;
        }
        let found = self.claim(|call| call.asks_the_same_as(&asked)).or_else(|| {
            let repeatable = &self.progress.lock().repeatable;
            repeatable.iter().rev().copied().find(|&index| calls[index].asks_the_same_as(&asked))
        });
        match found.map(|index| &calls[index].answer) {
            Some(Some(answer)) => Cue::Answer(answer),
            Some(None) if self.purpose != Purpose::Shadow && !self.is_cut() => {
                self.stop(Stop::NeverAnswered);
                Cue::Stop
            }
            Some(None) if self.purpose == Purpose::Shadow => Cue::Unrecorded,
            _ => match (self.miss(asked), self.purpose) {
                (Some(answer), _) => Cue::Answer(answer),
                (None, Purpose::Shadow) => Cue::Unrecorded,
                (None, Purpose::Replay | Purpose::Verification) => Cue::Stop,
            },
        }
    }

    /// Takes the first recorded call that is `wanted` and has not been used, and gives its index.
    pub(crate) fn claim(&self, wanted: impl Fn(&RecordedCall) -> bool) -> Option<usize> {
        let calls = &self.content.calls;
        let progress = &mut *self.progress.lock();
        while progress.is_used.get(progress.first_unused) == Some(&true) {
            progress.first_unused += 1;
        }
        let index = (progress.first_unused..calls.len())
            .find(|&index| !progress.is_used[index] && wanted(&calls[index]))?;
        progress.is_used[index] = true;
        progress.position = progress.position.max(index + 1);
        match calls[index].effect {
            Effect::Read => progress.repeatable.push(index),
            Effect::Write | Effect::Other => progress.repeatable.clear(),
        }
        Some(index)
    }

    /// Gives back a call that was [claimed](Self::claim), and has turned out not to be the guest's.
    pub(crate) fn release(&self, index: usize) {
        let mut progress = self.progress.lock();
        progress.is_used[index] = false;
        progress.first_unused = progress.first_unused.min(index);
    }

    /// Notes a call that has no recorded answer.
    ///
    /// If it is a shadow's write, this returns the answer to the live version's next write of that kind, so
    /// that the shadow can go on as if its own had been made.
    pub(crate) fn miss(&self, asked: RecordedCall) -> Option<&Value> {
        if self.purpose != Purpose::Shadow {
            self.stop(Stop::MissingCall(asked));
            return None;
        }
        if asked.effect != Effect::Write {
            return None;
        }
        let instead = self.claim(|call| call.call == asked.call && call.effect == Effect::Write);
        self.progress.lock().unexpected_write.get_or_insert((asked, instead));
        self.content.calls[instead?].answer.as_ref()
    }

    /// Notes that the guest has read more of a body than is recorded.
    pub(crate) fn miss_body(&self, which: &'static str) {
        let answer = &self.content.answer;
        let has_timed_out = answer.status == 504 && answer.failure.is_some() && !self.is_cut();
        self.stop(if has_timed_out { Stop::NeverAnswered } else { Stop::MissingBody(which) });
    }

    fn stop(&self, stop: Stop) {
        self.progress.lock().stop.get_or_insert(stop);
    }

    pub(crate) fn is_cut(&self) -> bool {
        self.content.caveats.contains(&Caveat::TooLarge)
    }

    /// Whether the guest has needed something that the recording lacks.
    pub(crate) fn has_stopped(&self) -> bool {
        self.progress.lock().stop.is_some()
    }

    pub(super) fn time(&self, clock: Clock) -> u64 {
        let Content { wall_clock, monotonic_clock, time, .. } = &*self.content;
        let (readings, fallback) = match clock {
            Clock::Wall => {
                (wall_clock, time.duration_since(UNIX_EPOCH).unwrap_or_default().as_nanos())
            }
            Clock::Monotonic => (monotonic_clock, 0),
        };
        let progress = &mut *self.progress.lock();
        progress.clocks[clock as usize].read(readings, progress.position, fallback as u64)
    }

    pub(super) fn seed(&self) -> Secret {
        self.content.seed.0[..].try_into().unwrap_or_default()
    }

    pub(super) fn note_output(&self, text: &str) {
        self.progress.lock().output.push(text.into());
    }

    /// Ends a replay, and gives why it stopped short, if it did, and what the guest printed.
    pub(super) fn finish(&self) -> (Option<Stop>, Vec<String>) {
        let mut progress = self.progress.lock();
        (progress.stop.take(), std::mem::take(&mut progress.output))
    }

    /// The recorded calls that the guest has made too.
    pub(crate) fn used_calls(&self) -> Vec<&RecordedCall> {
        let progress = self.progress.lock();
        let calls = self.content.calls.iter().zip(&progress.is_used);
        calls.filter_map(|(call, is_used)| is_used.then_some(call)).collect()
    }

    /// A shadow's first write that the live version did not make, after the one that it made in its place.
    pub(crate) fn unexpected_write(&self) -> Option<[Option<RecordedCall>; 2]> {
        let (asked, instead) = self.progress.lock().unexpected_write.clone()?;
        Some([instead.map(|index| self.content.calls[index].clone()), Some(asked)])
    }

    /// The live version's first write that a shadow has not made.
    pub(crate) fn omitted_write(&self) -> Option<&RecordedCall> {
        let progress = self.progress.lock();
        let mut calls = self.content.calls.iter().zip(&progress.is_used);
        calls.find_map(|(call, is_used)| (!is_used && call.effect == Effect::Write).then_some(call))
    }
}

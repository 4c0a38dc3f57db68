//! What the host's functions consult while a request is recorded or replayed.

use std::sync::Arc;

use super::call::{HostFunction, RecordedCall};
use super::clock::Clock;
use super::codec::{Decode, Encode};
use super::content::Caveat;
use super::player::{Cue, Player, Purpose};
use super::recorder::{OpenCall, Recorder};
use crate::system::random::Secret;

#[derive(Clone)]
pub(crate) enum Tape {
    Recording(Arc<Recorder>),
    Playing(Arc<Player>),
}

/// What is to become of a guest's call.
pub(crate) enum Turn<Answer> {
    /// It is made for real. If it is being recorded, the recorder must be told its answer.
    Make(Option<OpenCall>),
    Answered(Answer),
    /// The guest must be stopped.
    Stop,
}

impl Tape {
    pub(crate) fn begin<Answer: Decode>(
        &self,
        function: HostFunction,
        arguments: &(impl Encode + Clone),
    ) -> Turn<Answer> {
        let player = match self {
            Self::Recording(recorder) => return Turn::Make(recorder.begin(function, arguments)),
            Self::Playing(player) => player,
        };
        let asked = || RecordedCall::new(function, arguments.encode());
        match player.cue(asked()) {
            Cue::Answer(answer) => {
                Answer::decode(answer).map(Turn::Answered).unwrap_or_else(|| {
                    // Only a file that has been edited has an answer of the wrong type.
                    player.miss(asked());
                    Turn::Stop
                })
            }
            Cue::Unrecorded => Turn::Make(None),
            Cue::Stop => Turn::Stop,
        }
    }

    /// The nanoseconds that the guest reads on a clock. `real` reads the true one.
    pub(crate) fn time(&self, clock: Clock, real: impl FnOnce() -> u64) -> u64 {
        match self {
            Self::Recording(recorder) => {
                let nanos = real();
                recorder.note_time(clock, nanos);
                nanos
            }
            Self::Playing(player) => player.time(clock),
        }
    }

    /// What the guest's random numbers are made from.
    pub(crate) fn seed(&self) -> Secret {
        match self {
            Self::Recording(recorder) => recorder.seed(),
            Self::Playing(player) => player.seed(),
        }
    }

    pub(crate) fn recorder(&self) -> Option<&Arc<Recorder>> {
        if let Self::Recording(recorder) = self { Some(recorder) } else { None }
    }

    /// The player, if this is a replay and not a shadow.
    pub(crate) fn replay(&self) -> Option<&Player> {
        match self {
            Self::Playing(player) if player.purpose != Purpose::Shadow => Some(player),
            _ => None,
        }
    }

    pub(crate) fn note_output(&self, text: &str) {
        if let Self::Recording(recorder) = self {
            recorder.note_output(text);
        } else if let Some(player) = self.replay() {
            player.note_output(text);
        }
    }

    pub(crate) fn note(&self, caveat: Caveat) {
        if let Self::Recording(recorder) = self {
            recorder.note(caveat);
        }
    }
}

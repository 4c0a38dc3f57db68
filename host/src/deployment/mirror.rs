//! Carries a live request's recordings to the shadow that answers its copy.

use std::sync::Arc;
use std::sync::atomic::{AtomicUsize, Ordering};

use parking_lot::Mutex;

use crate::diagnostics::Secrets;
use crate::diagnostics::recording::{Caveat, Player, Purpose, RecordedCall, Tape};
use crate::guest::capabilities::RequestSession;
use crate::guest::sandbox::{Call, Policy, Replayer, Sandbox};
use crate::{Body, Recording};

/// What one handler of the live version did with a request.
pub(crate) struct Mirrored {
    pub(super) recording: Recording,
    sandbox: Arc<Sandbox>,
    session: Option<Arc<RequestSession>>,
}

impl Mirrored {
    pub(super) fn new(recording: Recording, sandbox: &Arc<Sandbox>, call: &Call<'_>) -> Self {
        Self {
            recording,
            sandbox: Arc::clone(sandbox),
            session: call.head.extensions.get().cloned(),
        }
    }

    pub(super) fn is_whole(&self) -> bool {
        !self.recording.content.caveats.contains(&Caveat::TooLarge)
    }

    /// Whether the live code itself gives its answer again. It may not if it has used what is not recorded.
    async fn is_reproducible(&self) -> bool {
        let Sandbox { compiled, policy, .. } = &*self.sandbox;
        self.recording.content.caveats.is_empty()
            || Replayer::new(compiled.clone(), policy).replay(&self.recording).await.same
    }
}

/// In the extensions of a request to an app that has a shadow. Each handler that answers it adds its recording.
#[derive(Default)]
pub(crate) struct Mirror {
    expected: AtomicUsize,
    recordings: Mutex<Vec<Mirrored>>,
}

impl Mirror {
    pub(super) fn expect_one(&self) {
        self.expected.fetch_add(1, Ordering::Relaxed);
    }

    pub(super) fn add(&self, mirrored: Mirrored) {
        self.recordings.lock().push(mirrored);
    }

    /// Returns nothing if a handler is still running, or has left no recording.
    pub(super) fn take(&self) -> Option<Vec<Mirrored>> {
        let recordings = std::mem::take(&mut *self.recordings.lock());
        (recordings.len() == self.expected.load(Ordering::Relaxed)).then_some(recordings)
    }
}

/// In the extensions of a shadow's copy of a request. Each handler that answers it plays one of the recordings.
pub(crate) struct Feed {
    recordings: Vec<Mirrored>,
    plays: Mutex<Vec<Play>>,
}

/// One of the shadow's handlers, at work on one of the recordings.
struct Play {
    index: usize,
    player: Arc<Player>,
    policy: Arc<Policy>,
}

/// A call in which a shadow differs: the name of that part, and the live version's call and its own.
pub(super) type DifferingCall = (&'static str, [Option<RecordedCall>; 2]);

impl Feed {
    pub(super) fn new(recordings: Vec<Mirrored>) -> Arc<Self> {
        Arc::new(Self { recordings, plays: Mutex::default() })
    }

    /// Gives a shadow's handler the tape of the live handler of its name, or else of the one that gave the
    /// live answer. `body` becomes the one that the live handler got.
    pub(super) fn play(
        &self,
        handler: &str,
        sandbox: &Sandbox,
        call: &Call<'_>,
        body: &mut Body,
    ) -> Option<Tape> {
        let recordings = self.recordings.iter().enumerate();
        let (index, Mirrored { recording, session, .. }) =
            recordings.max_by_key(|(_, one)| one.recording.content.handler == handler)?;
        let own_session = call.head.extensions.get::<Arc<RequestSession>>();
        if let (Some(own), Some(live)) = (own_session, session)
            && !Arc::ptr_eq(own, live)
        {
            own.imitate(live);
        }
        let player = Player::new(recording, Purpose::Shadow);
        *body = sandbox.recorded_body(&recording.content.request.body, &player);
        self.plays.lock().push(Play {
            index,
            player: Arc::clone(&player),
            policy: Arc::clone(&sandbox.policy),
        });
        Some(Tape::Playing(player))
    }

    /// Whether the shadow has needed more of a body than the live version read.
    pub(super) fn has_run_out(&self) -> bool {
        self.plays.lock().iter().any(|play| play.player.has_stopped())
    }

    pub(super) fn differing_call(&self) -> Option<DifferingCall> {
        let plays = self.plays.lock();
        plays.iter().enumerate().find_map(|(at, Play { index, player, policy })| {
            if let Some(refused) = policy.granted.grants.first_refusal(player) {
                return Some(("grant", [Some(refused.clone()), None]));
            }
            // A handler that has passed the request on leaves the recording's writes to the next.
            let is_last = plays[at + 1..].iter().all(|later| later.index != *index);
            let omitted =
                player.omitted_write().filter(|_| is_last).map(|call| [Some(call.clone()), None]);
            Some(("write", player.unexpected_write().or(omitted)?))
        })
    }

    pub(super) async fn is_reproducible(&self) -> bool {
        for mirrored in &self.recordings {
            if !mirrored.is_reproducible().await {
                return false;
            }
        }
        true
    }

    pub(super) fn add_secrets_to(&self, secrets: &mut Secrets) {
        for mirrored in &self.recordings {
            mirrored.recording.content.add_secrets_to(secrets);
        }
        for play in self.plays.lock().iter() {
            secrets.add_variables(&play.policy.granted.grants.env);
        }
    }
}

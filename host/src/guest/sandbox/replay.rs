//! Runs a recorded request again, in a sandbox that can reach nothing.

use std::sync::Arc;
use std::time::Duration;

use bytes::Bytes;
use futures_util::future::BoxFuture;
use futures_util::{StreamExt, stream};
use http_body_util::StreamBody;

use super::{Call, Compiled, EngineLimits, Engines, OwnedCall, Policy, Sandbox};
use crate::diagnostics::recording::{Limits, Player, Purpose, RecordedBody, Tape};
use crate::guest::capabilities::Grants;
use crate::{Body, BoxError, Error, Failure, Recording, Replay};

/// A file may claim any limits. These are the most that a replay of one gets.
const MAX_MEMORY: usize = 4 << 30;
const MAX_RESPONSE: usize = 1 << 30;
const MAX_TIMEOUT: Duration = Duration::from_secs(600);

/// A component that answers only from recordings.
pub(crate) struct Replayer {
    sandbox: Arc<Sandbox>,
    /// Those that the version has when it serves.
    grants: Grants,
}

impl Replayer {
    /// Takes the limits, the variables and the folders of `policy`. The folders can only be read.
    pub(crate) fn new(compiled: Compiled, policy: &Policy) -> Self {
        let sandbox = Sandbox { policy: Arc::new(policy.for_replay()), compiled, warm: None };
        Self { sandbox: Arc::new(sandbox), grants: policy.granted.grants.clone() }
    }

    /// As [`new`](Self::new), with the limits that a recording was made under.
    pub(crate) fn as_recorded(compiled: Compiled, policy: &Policy, recording: &Recording) -> Self {
        let Limits { memory, timeout_ms, max_response } = recording.content.limits;
        let policy = Policy {
            memory: memory.min(MAX_MEMORY),
            timeout: Duration::from_millis(timeout_ms).min(MAX_TIMEOUT),
            max_response: max_response.min(MAX_RESPONSE),
            ..policy.clone()
        };
        Self::new(compiled, &policy)
    }

    pub(crate) async fn replay(&self, recording: &Recording) -> Replay {
        self.play(&OwnedCall::recorded(recording), &Player::new(recording, Purpose::Replay)).await
    }

    /// Replays a recording as this version would take it: routed anew, and with its own variables. Also gives the
    /// first call that its grants would refuse.
    pub(crate) async fn verify(
        &self,
        call: &OwnedCall,
        recording: &Recording,
    ) -> (Replay, Option<String>) {
        let player = Player::new(recording, Purpose::Verification);
        let replay = self.play(call, &player).await;
        let refused = self.grants.first_refusal(&player);
        (replay, refused.map(|call| call.describe(&recording.content.secrets())))
    }

    async fn play(&self, call: &OwnedCall, player: &Arc<Player>) -> Replay {
        let tape = Tape::Playing(Arc::clone(player));
        let body = self.sandbox.recorded_body(&player.content.request.body, player);
        let outcome = if player.has_stopped() {
            Err(Failure::body_too_large())
        } else {
            Box::pin(self.sandbox.call_to_end(&Call { tape: Some(&tape), ..call.call() }, body))
                .await
        };
        Replay::judge(player, &outcome, &self.grants.env)
    }
}

impl Sandbox {
    /// A request's body as it came, for this guest. The player is told if that needs more than is recorded.
    pub(crate) fn recorded_body(&self, body: &RecordedBody, player: &Arc<Player>) -> Body {
        const WHICH: &str = "the request's body";
        let is_finished = body.end.is_finished();
        if !self.compiled.reads_in_pieces
            || (is_finished && body.pieces.is_empty() && body.trailers.is_none())
        {
            if !is_finished {
                player.miss_body(WHICH);
            }
            return body.content.0.clone().into();
        }
        let player = Arc::clone(player);
        let rest = stream::iter((!is_finished).then_some(())).map(move |()| {
            player.miss_body(WHICH);
            Err(BoxError::from("the rest is not recorded"))
        });
        Body::new(StreamBody::new(stream::iter(body.frames()).map(Ok).chain(rest)))
    }
}

impl Recording {
    /// Runs the request again, here, on the component that the recording [carries](Self::has_component).
    ///
    /// It needs no host and no database. The guest gets no grant of any kind, and no folder.
    pub async fn replay(&self) -> Result<Replay, Error> {
        let problem = "it does not carry its component, so one must be given".into();
        self.replay_on(self.component.clone().ok_or(Error::Recording { problem })?).await
    }

    /// As [`replay`](Self::replay), on another component, such as one with a fix.
    pub async fn replay_on(&self, component: impl Into<Bytes>) -> Result<Replay, Error> {
        self.replay_boxed(component.into()).await
    }

    fn replay_boxed(&self, component: Bytes) -> BoxFuture<'_, Result<Replay, Error>> {
        Box::pin(async {
            let engines =
                Engines::new(EngineLimits { max_instances: 4, ..EngineLimits::default() });
            let compiled = Compiled::new(engines, None, component, false).await;
            let compiled = compiled.map_err(|reason| Error::Recording {
                problem: format!("the component to replay it on is refused: {reason}"),
            })?;
            Ok(Replayer::as_recorded(compiled, &Policy::default(), self).replay(self).await)
        })
    }
}

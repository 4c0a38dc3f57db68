//! Replays the recorded successes of a handler or an app on a version that is about to be deployed.

use std::collections::BTreeMap;
use std::sync::Arc;
use std::sync::atomic::{AtomicUsize, Ordering};
use std::time::Duration;

use tokio::time::timeout;

use crate::diagnostics::journal::Journal;
use crate::guest::sandbox::{OwnedCall, Replayer};
use crate::store::state::JournalEntry;
use crate::system::blocking;
use crate::{Error, Recording, RecordingSummary, Replay, Verification, VerificationExample};

const MAX_EXAMPLES: usize = 3;

/// A replay waits for no database and no network. It gets this long, and ten times what its request took.
const MIN_PATIENCE: Duration = Duration::from_secs(5);

/// After this many replays have hung, the rest are not tried.
const MAX_HUNG: usize = 3;

/// Routes a recorded request anew. It is given the name of the handler that answered it, and returns the name
/// of the one that would now.
type Reroute = Box<dyn Fn(&mut OwnedCall, &str) -> Option<Arc<str>> + Send + Sync>;

/// One version of a handler or an app, ready to replay recordings.
#[derive(Default)]
pub(crate) struct ReplayTarget {
    pub(crate) handlers: BTreeMap<Arc<str>, Replayer>,
    /// Only an app's routes come with its version.
    pub(crate) reroute: Option<Reroute>,
}

/// What a version did with one recording.
enum Trial {
    Replayed(Box<Replay>),
    NoRoute,
    Hung(Duration),
}

/// The order is that of the examples.
#[derive(Clone, Copy, PartialEq, Eq, PartialOrd, Ord)]
enum Verdict {
    Failed,
    Differed,
    NotReplayed,
    Same,
}

impl ReplayTarget {
    async fn try_out(&self, recording: &Recording) -> Trial {
        let content = &recording.content;
        let mut call = OwnedCall::recorded(recording);
        let name = match self.reroute.as_ref().filter(|_| !content.request.is_unrouted()) {
            Some(reroute) => reroute(&mut call, &content.handler),
            None => Some(content.handler.as_str().into()),
        };
        let Some(replayer) = name.and_then(|name| self.handlers.get(&name)) else {
            return Trial::NoRoute;
        };
        let patience = MIN_PATIENCE + Duration::from_micros(content.duration_us) * 10;
        match timeout(patience, replayer.replay_as(&call, recording)).await {
            Ok(replay) => Trial::Replayed(Box::new(replay)),
            Err(_) => Trial::Hung(patience),
        }
    }
}

impl Trial {
    fn status(&self) -> Option<u16> {
        match self {
            Self::Replayed(replay) => replay.status,
            Self::NoRoute => Some(404),
            Self::Hung(_) => Some(504),
        }
    }

    fn judge(self, recorded_status: u16) -> (Verdict, String) {
        let is_failure = |status| status >= 500 || (status >= 400 && recorded_status < 400);
        let verdict =
            if self.status().is_some_and(is_failure) { Verdict::Failed } else { Verdict::Differed };
        let replay = match self {
            Self::Replayed(replay) => *replay,
            Self::NoRoute if recorded_status == 404 => return (Verdict::Same, String::new()),
            Self::NoRoute => return (verdict, "no route leads to a handler for it".into()),
            Self::Hung(patience) => {
                return (verdict, format!("it gave no answer in {patience:.0?}"));
            }
        };
        match replay {
            _ if replay.was_turned_away() => {
                (Verdict::NotReplayed, "the host had no room for it".into())
            }
            Replay { missing_call: Some(call), .. } => {
                (Verdict::NotReplayed, format!("there is no recorded answer for {call}"))
            }
            Replay { failure: Some(why), status: Some(status), .. } => {
                (verdict, format!("{status}: {why}"))
            }
            Replay { difference: Some(found), .. } => (
                verdict,
                format!("{} was `{}`, and is `{}`", found.part, found.live, found.candidate),
            ),
            _ => (Verdict::Same, String::new()),
        }
    }
}

/// Fails unless some of the recorded successes of `name` can be replayed on `new`, and none of them now fails.
pub(crate) async fn verify(
    journal: &Arc<Journal>,
    name: &str,
    new: &ReplayTarget,
    live: &ReplayTarget,
) -> Result<Verification, Error> {
    let samples = journal.samples(name).await?;
    let hung = AtomicUsize::new(0);
    let judging = samples.iter().map(|entry| judge(entry, new, live, &hung));
    let mut verdicts = blocking::concurrently(judging.collect()).await;
    verdicts.sort_by_key(|(verdict, ..)| *verdict);

    let mut verification = Verification::default();
    for (verdict, detail, entry) in verdicts {
        let (count, result) = match verdict {
            Verdict::Failed => (&mut verification.failed, "failed"),
            Verdict::Differed => (&mut verification.differed, "differed"),
            Verdict::NotReplayed => (&mut verification.not_replayed, "not_replayed"),
            Verdict::Same => (&mut verification.same, ""),
        };
        *count += 1;
        if verdict != Verdict::Same
            && *count <= MAX_EXAMPLES as u64
            && let Ok(RecordingSummary { request_id, method, path, .. }) =
                serde_json::from_str(&entry.report)
        {
            let request = format!("{method} {path}");
            verification.examples.push(VerificationExample {
                result: result.into(),
                request_id,
                request,
                detail,
            });
        }
    }
    let problem = if samples.is_empty() {
        "nothing is recorded to verify it on; give its handlers `record = \"all\"`, and let them answer some requests".into()
    } else if verification.failed > 0 {
        verification.to_string()
    } else if verification.same + verification.differed == 0 {
        format!("nothing shows that it works: {verification}")
    } else {
        return Ok(verification);
    };
    Err(Error::Unverified { name: name.into(), problem, verification: Box::new(verification) })
}

async fn judge<'a>(
    entry: &'a JournalEntry,
    new: &ReplayTarget,
    live: &ReplayTarget,
    hung: &AtomicUsize,
) -> (Verdict, String, &'a JournalEntry) {
    let not_replayed = |why: String| (Verdict::NotReplayed, why, entry);
    // A replay seldom waits, and requests need this thread too.
    tokio::task::yield_now().await;
    if hung.load(Ordering::Relaxed) >= MAX_HUNG {
        return not_replayed("it was not tried, since others had hung".into());
    }
    let recording = match Recording::from_stored(entry.recording.as_deref().unwrap_or_default()) {
        Ok(recording) => recording,
        Err(error) => return not_replayed(error.to_string()),
    };
    let recorded_status = recording.content.answer.status;
    let trial = new.try_out(&recording).await;
    hung.fetch_add(matches!(trial, Trial::Hung(_)).into(), Ordering::Relaxed);
    let status = trial.status();
    let (verdict, detail) = trial.judge(recorded_status);

    // The new version is not to blame if the recording is inexact, or is of a page that an earlier version took
    // away. The live version shows which it is.
    let caveat = recording.content.caveats.first();
    let is_refused = verdict == Verdict::Failed && status < Some(500);
    if verdict <= Verdict::Differed && (caveat.is_some() || is_refused) {
        let control = live.try_out(&recording).await;
        let has_same_status = control.status() == status;
        let (live_verdict, _) = control.judge(recorded_status);
        if live_verdict != Verdict::Same && has_same_status {
            let caveat = caveat.map(|caveat| format!(". {caveat}")).unwrap_or_default();
            return not_replayed(format!(
                "the live version does not give the recorded answer either{caveat}"
            ));
        }
    }
    (verdict, detail, entry)
}

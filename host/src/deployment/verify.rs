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

/// Routes a recorded request anew, and returns the names of the handlers that would now be tried, in order.
type Reroute = Box<dyn Fn(&mut OwnedCall) -> Vec<Arc<str>> + Send + Sync>;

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
    /// It made this call, and has no grant for it.
    Refused(String),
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
        let mut names = match self.reroute.as_ref().filter(|_| !content.request.is_unrouted()) {
            Some(reroute) => reroute(&mut call),
            None => vec![content.handler.as_str().into()],
        };
        // What a cascade's handler has passed on, the others have recordings of their own for.
        if passes_on(content.answer.status) && names.iter().any(|name| **name == content.handler) {
            names.retain(|name| **name == content.handler);
        }
        let patience = MIN_PATIENCE + Duration::from_micros(content.duration_us) * 10;
        let mut trial = Trial::NoRoute;
        for (name, replayer) in names.iter().filter_map(|name| self.handlers.get_key_value(name)) {
            let replay = match timeout(patience, replayer.verify(&call, recording)).await {
                Ok((_, Some(call))) => return Trial::Refused(call),
                Ok((replay, None)) => replay,
                Err(_) => return Trial::Hung(patience),
            };
            // A handler in front of the recorded one has calls of its own, which this recording cannot answer.
            let goes_on = replay.status.map_or(**name != content.handler, passes_on);
            trial = Trial::Replayed(Box::new(replay));
            if !goes_on {
                break;
            }
        }
        trial
    }
}

fn passes_on(status: u16) -> bool {
    matches!(status, 404 | 405)
}

impl Trial {
    fn status(&self) -> Option<u16> {
        match self {
            Self::Replayed(replay) => replay.status,
            Self::Refused(_) => Some(500),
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
            Self::Refused(call) => return (verdict, format!("it has no grant for {call}")),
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
    let mut has_evidence = false;
    for (verdict, detail, entry) in verdicts {
        let Ok(RecordingSummary { request_id, method, path, status, .. }) =
            serde_json::from_str(&entry.report)
        else {
            continue;
        };
        // Any version can answer 404.
        has_evidence |= status < 400 && matches!(verdict, Verdict::Same | Verdict::Differed);
        let (count, result) = match verdict {
            Verdict::Failed => (&mut verification.failed, "failed"),
            Verdict::Differed => (&mut verification.differed, "differed"),
            Verdict::NotReplayed => (&mut verification.not_replayed, "not_replayed"),
            Verdict::Same => (&mut verification.same, ""),
        };
        *count += 1;
        if verdict != Verdict::Same && *count <= MAX_EXAMPLES as u64 {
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
    } else if !has_evidence {
        format!("nothing shows that it works, since no success could be replayed: {verification}")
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

    // The new version is not to blame if the recording is inexact, or needs a page or a variable that an earlier
    // version took away. The live version shows which it is.
    let caveat = recording.content.caveats.first();
    if verdict == Verdict::Failed || (verdict == Verdict::Differed && caveat.is_some()) {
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

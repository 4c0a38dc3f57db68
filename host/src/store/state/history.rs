//! One handler's versions, and the rules by which one becomes live. Nothing here does any I/O.

use std::fmt;
use std::time::SystemTime;

use serde::{Deserialize, Serialize};

use super::version::rfc3339;
use super::{Rollout, Version};

const MAX_EVENTS: usize = 100;

/// A handler's versions, which of them are in service, and the log of changes. Its JSON form is the
/// stored format.
#[derive(Clone, Debug, Default, PartialEq, Serialize, Deserialize)]
pub(crate) struct History {
    /// Oldest first.
    pub(crate) versions: Vec<Version>,
    /// The versions that were live one after another, without those rolled back.
    lineage: Vec<u64>,
    candidate: Option<(u64, Rollout)>,
    pub(crate) removed: bool,
    /// The digest of what the handler's file held when it was last accepted.
    pub(crate) source: Option<String>,
    /// The earlier values of `source`, from any host, the oldest first.
    #[serde(default)]
    past_sources: Vec<String>,
    /// Where a deploy mounted the handler.
    pub(crate) route: Option<String>,
    /// Oldest first.
    pub(crate) events: Vec<Event>,
}

/// What a host knows about the file that it has just read.
#[derive(Clone, Copy, Debug, PartialEq)]
pub(crate) enum SourceStatus {
    /// This host has read the file before, and it had this content then too.
    Unchanged,
    /// The file may have changed, and counts as new if it differs from the last one that was accepted.
    /// This is all that a host needs to know if no other shares its store.
    Changed,
    /// This host has not read the file before. It was modified at this time, if that is known.
    First(Option<SystemTime>),
}

/// One change in a handler's history.
#[derive(Clone, Debug, PartialEq, Eq, Serialize, Deserialize)]
#[non_exhaustive]
pub struct Event {
    /// When it happened, to the second.
    #[serde(with = "rfc3339")]
    pub time: SystemTime,
    /// What happened.
    pub action: Action,
    /// The number of the version that it put in service. A removal has none.
    pub version: Option<u64>,
    /// Why, or from where.
    pub note: Option<String>,
}

/// The kinds of [`Event`].
#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize)]
#[serde(rename_all = "snake_case")]
#[non_exhaustive]
pub enum Action {
    /// A version went live, from a deploy or a changed file.
    Deploy,
    /// A version began to answer a share of the requests, or its share changed.
    Canary,
    /// A version began to run on copies of requests.
    Shadow,
    /// The candidate went live.
    Promote,
    /// An earlier version went live, or the candidate was dropped.
    Rollback,
    /// The handler was taken out of service.
    Remove,
}

impl fmt::Display for Action {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        self.serialize(f)
    }
}

impl History {
    pub(crate) fn live(&self) -> Option<&Version> {
        if self.removed {
            return None;
        }
        self.version(*self.lineage.last()?)
    }

    pub(crate) fn candidate(&self) -> Option<(&Version, &Rollout)> {
        let (number, rollout) = self.candidate.as_ref()?;
        Some((self.version(*number)?, rollout))
    }

    /// The version that a rollback would put live.
    pub(crate) fn previous(&self) -> Option<&Version> {
        // Rolling back a removal restores the version that was last live.
        let steps_back = if self.removed { 0 } else { 1 };
        self.version(*self.lineage.iter().rev().nth(steps_back)?)
    }

    pub(crate) fn version(&self, number: u64) -> Option<&Version> {
        self.versions.iter().find(|version| version.number == number)
    }

    /// Puts a component live, or beside the live one if there is a `rollout`.
    pub(crate) fn deploy(
        &mut self,
        digest: &str,
        message: Option<&str>,
        rollout: Option<&Rollout>,
    ) -> Result<(), String> {
        match (self.live(), rollout) {
            (Some(live), _) if live.digest == digest => {}
            (_, None) => self.go_live(digest, message, None),
            (None, Some(_)) => {
                return Err(
                    "nothing is live to compare with; deploy a first version outright".into()
                );
            }
            (_, Some(rollout)) => {
                let number = self.number_for(digest, message);
                let candidate = Some((number, rollout.clone()));
                if self.candidate != candidate {
                    self.candidate = candidate;
                    let (action, note) = match rollout {
                        Rollout::Canary(canary) => {
                            (Action::Canary, Some(format!("{}%", canary.percent)))
                        }
                        Rollout::Shadow => (Action::Shadow, None),
                    };
                    self.record(action, Some(number), note);
                }
            }
        }
        Ok(())
    }

    /// Puts the content of the handler's file live if it is new. Content that is not new does not undo
    /// a later deploy.
    pub(crate) fn follow_source(&mut self, digest: &str, origin: &str, status: SourceStatus) {
        let is_new = match status {
            SourceStatus::Unchanged => self.versions.is_empty(),
            SourceStatus::Changed => self.source.as_deref() != Some(digest),
            SourceStatus::First(modified) => {
                let kept = self.versions.iter().map(|version| &version.digest);
                let is_known = self
                    .source
                    .iter()
                    .chain(&self.past_sources)
                    .chain(kept)
                    .any(|known| known == digest);
                let deployed = self.versions.last().map(|newest| newest.created);
                !is_known && modified.is_none_or(|modified| Some(modified) >= deployed)
            }
        };
        if !is_new {
            return;
        }
        if let Some(previous) = self.source.replace(digest.into()) {
            self.past_sources.push(previous);
        }
        self.past_sources.drain(..self.past_sources.len().saturating_sub(MAX_EVENTS));
        if self.live().is_none_or(|live| live.digest != digest) {
            self.go_live(digest, None, Some(format!("from {origin}")));
        }
    }

    pub(crate) fn promote(&mut self) -> Result<(), String> {
        let (number, _) = self.candidate.take().ok_or("there is no canary or shadow to promote")?;
        self.lineage.push(number);
        self.record(Action::Promote, Some(number), None);
        Ok(())
    }

    /// Undoes the last step: drops the candidate, reverses a removal, or goes back one version.
    pub(crate) fn roll_back(&mut self) -> Result<(), String> {
        let target = if self.candidate.is_some() { self.live() } else { self.previous() };
        self.roll_back_to(target.ok_or("there is no earlier version to go back to")?.number)
    }

    pub(crate) fn roll_back_to(&mut self, number: u64) -> Result<(), String> {
        if self.version(number).is_none() {
            let kept: Vec<_> = self.versions.iter().map(|v| v.number.to_string()).collect();
            return Err(format!("there is no version {number}; it has [{}]", kept.join(", ")));
        }
        let left =
            self.candidate.take().map(|(number, _)| number).or(self.live().map(|v| v.number));
        if left == Some(number) && self.lineage.last() == Some(&number) {
            return Ok(());
        }
        if let Some(position) = self.lineage.iter().position(|&n| n == number) {
            self.lineage.truncate(position);
        }
        self.lineage.push(number);
        self.removed = false;
        self.record(
            Action::Rollback,
            Some(number),
            left.map(|left| format!("from version {left}")),
        );
        Ok(())
    }

    /// Drops a canary for a reason, unless something else has replaced it meanwhile.
    pub(crate) fn reject_canary(&mut self, number: u64, reason: &str) {
        let is_that_canary =
            |candidate: &mut _| matches!(candidate, (n, Rollout::Canary(_)) if *n == number);
        if self.candidate.take_if(is_that_canary).is_some() {
            self.record(Action::Rollback, self.lineage.last().copied(), Some(reason.into()));
        }
    }

    pub(crate) fn remove(&mut self, note: Option<&str>) {
        if !self.removed {
            self.removed = true;
            self.candidate = None;
            self.record(Action::Remove, None, note.map(Into::into));
        }
    }

    /// Keeps the newest `count` versions, and any that is in service or a rollback away from it.
    pub(crate) fn prune(&mut self, count: usize) {
        let newest = self.versions.iter().rev().take(count.max(1)).map(|version| version.number);
        let candidate = self.candidate.iter().map(|(number, _)| *number);
        let kept: Vec<_> =
            newest.chain(candidate).chain(self.lineage.iter().rev().take(2).copied()).collect();
        self.versions.retain(|version| kept.contains(&version.number));
        self.lineage.retain(|number| kept.contains(number));
        self.events.drain(..self.events.len().saturating_sub(MAX_EVENTS));
    }

    fn go_live(&mut self, digest: &str, message: Option<&str>, note: Option<String>) {
        let number = self.number_for(digest, message);
        self.lineage.push(number);
        self.removed = false;
        self.candidate = None;
        self.record(Action::Deploy, Some(number), note);
    }

    /// The version number for a component. The candidate keeps its number when it is deployed again,
    /// and anything else is added as a new version.
    fn number_for(&mut self, digest: &str, message: Option<&str>) -> u64 {
        if let Some((version, _)) = self.candidate().filter(|(version, _)| version.digest == digest)
        {
            return version.number;
        }
        let number = self.versions.last().map_or(1, |newest| newest.number + 1);
        let digest = digest.into();
        let message = message.map(Into::into);
        self.versions.push(Version { number, digest, created: rfc3339::now(), message });
        number
    }

    fn record(&mut self, action: Action, version: Option<u64>, note: Option<String>) {
        self.events.push(Event { time: rfc3339::now(), action, version, note });
    }
}

#[cfg(test)]
mod tests {
    use proptest::prelude::*;

    use super::*;
    use crate::Canary;

    fn deployed(digests: &str) -> History {
        let mut history = History::default();
        for digest in digests.split(' ') {
            history.deploy(digest, None, None).unwrap();
        }
        history
    }

    fn live(history: &History) -> &str {
        &history.live().unwrap().digest
    }

    #[test]
    fn rollbacks_go_ever_further_back_and_skip_what_was_rolled_back() {
        let mut history = deployed("a b bad");
        history.roll_back().unwrap();
        history.deploy("c", None, None).unwrap();
        for digest in ["b", "a"] {
            history.roll_back().unwrap();
            assert_eq!(live(&history), digest);
        }
        assert!(history.roll_back().is_err());

        history.roll_back_to(4).unwrap();
        assert_eq!(live(&history), "c");
        history.roll_back().unwrap();
        assert_eq!(live(&history), "a");
    }

    #[test]
    fn a_late_verdict_on_a_canary_spares_its_successor() {
        let mut history = deployed("a");
        for digest in ["b", "c"] {
            history.deploy(digest, None, Some(&Rollout::Canary(Canary::new(10)))).unwrap();
        }
        history.reject_canary(2, "too late");
        assert_eq!(history.candidate().unwrap().0.digest, "c");
    }

    proptest! {
        #![proptest_config(crate::seeded())]

        #[test]
        fn any_sequence_of_changes_leaves_a_sound_history(
            steps in prop::collection::vec((0..8, 0..5_u64), 0..30),
            keep in 1..4_usize,
        ) {
            let mut history = History::default();
            for (step, n) in steps {
                let before = history.clone();
                let digest = &*n.to_string();
                let outcome = match step {
                    0 | 1 => history.deploy(digest, None, None),
                    2 => history.deploy(digest, None, Some(&Rollout::Shadow)),
                    3 => history.promote(),
                    4 => history.roll_back(),
                    5 => history.roll_back_to(n),
                    6 => { history.remove(None); Ok(()) }
                    _ => { history.follow_source(digest, "file", SourceStatus::Changed); Ok(()) }
                };
                prop_assert!(outcome.is_ok() || history == before);
                history.prune(keep);

                let newest = |history: &History| history.versions.last().map(|v| v.number);
                prop_assert!(newest(&history) >= newest(&before));
                prop_assert!(history.versions.len() <= keep + 3);
                prop_assert!(history.lineage.iter().all(|&n| history.version(n).is_some()));
                prop_assert_eq!(history.candidate.is_some(), history.candidate().and(history.live()).is_some());
                let stored = serde_json::to_string(&history).unwrap();
                prop_assert_eq!(&serde_json::from_str::<History>(&stored).unwrap(), &history);
            }
        }
    }
}

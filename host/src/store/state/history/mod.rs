//! The versions of one handler or app, and the rules by which one becomes live. Nothing here does any I/O.

use std::collections::BTreeMap;
use std::time::SystemTime;

use serde::{Deserialize, Serialize};

use super::version::rfc3339;
use super::{Action, Event, Rollout, Version};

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
    /// The `oci://` reference that `source` was pulled from.
    #[serde(default, skip_serializing_if = "Option::is_none")]
    pub(crate) source_reference: Option<String>,
    /// Where a deploy mounted the handler.
    pub(crate) route: Option<String>,
    /// By version, the routes that differ from `route`. Each takes effect if its version goes live.
    #[serde(default, skip_serializing_if = "BTreeMap::is_empty")]
    other_routes: BTreeMap<u64, String>,
    /// Why the host dropped the canary, until anything else happens.
    #[serde(default, skip_serializing_if = "Option::is_none")]
    pub(crate) rejection: Option<String>,
    /// The hash of the secret in the link to the candidate, if that is a preview.
    #[serde(default, skip_serializing_if = "Option::is_none")]
    pub(crate) preview_hash: Option<String>,
    /// Whether the candidate, if that is a shadow, gets copies of all requests and not only of GET and HEAD.
    #[serde(default, skip_serializing_if = "std::ops::Not::not")]
    pub(crate) shadows_all_methods: bool,
    #[serde(default, skip_serializing_if = "Option::is_none")]
    pub(crate) staged: Option<Staged>,
    /// Oldest first.
    pub(crate) events: Vec<Event>,
}

/// A deploy of an app that has begun. It is stored so that other hosts can get ready for it, and so that
/// it can be finished if its host dies between the migrations and the switch.
#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
pub(crate) struct Staged {
    pub(crate) digest: String,
    pub(crate) message: Option<String>,
    pub(crate) rollout: Option<Rollout>,
    /// The id of the process that is deploying it.
    pub(crate) owner: String,
    /// Set while every host holds the app's requests: how many migrations were pending at that point.
    pub(crate) holding: Option<usize>,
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
            (Some(live), _) if live.digest == digest => {
                // Whoever asks for the live version does not want another to promote itself.
                if let Some((_, Rollout::Canary(crate::Canary { step_ms: Some(_), .. }))) =
                    self.candidate
                {
                    self.abort();
                }
            }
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
                        Rollout::Preview => (Action::Preview, None),
                    };
                    self.record(action, Some(number), note);
                }
            }
        }
        Ok(())
    }

    /// Says which requests the shadow that was just deployed gets.
    pub(crate) fn choose_shadowed_methods(&mut self, digest: &str, all: bool) {
        if self.candidate().is_some_and(|(version, _)| version.digest == digest) {
            self.shadows_all_methods = all;
        }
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
        let (number, _) = self
            .candidate
            .take()
            .ok_or("there is no canary or shadow to promote, and no preview")?;
        self.put_live(number);
        self.record(Action::Promote, Some(number), None);
        Ok(())
    }

    /// Drops the candidate, if there is one.
    pub(crate) fn abort(&mut self) {
        if let Some((number, _)) = self.candidate.take() {
            let note = format!("version {number} was aborted");
            self.record(Action::Rollback, self.lineage.last().copied(), Some(note));
        }
    }

    /// Gives the version that was just deployed a route. A candidate gets it when it goes live.
    pub(crate) fn mount(&mut self, digest: &str, path: &str) {
        match (self.candidate(), self.live()) {
            (Some((candidate, _)), _) if candidate.digest == digest => {
                self.other_routes.insert(candidate.number, path.into());
            }
            (_, Some(live)) => self.move_route(live.number, path.into()),
            _ => {}
        }
    }

    /// The route that the candidate will get, if a deploy gave it one.
    pub(crate) fn candidate_route(&self) -> Option<&String> {
        self.other_routes.get(&self.candidate.as_ref()?.0)
    }

    /// The kept versions that have answered the public, the latest first.
    pub(crate) fn public_versions(&self) -> impl Iterator<Item = &Version> {
        self.versions.iter().rev().filter(|version| {
            let is_public = |event: &Event| {
                event.version == Some(version.number)
                    && !matches!(event.action, Action::Shadow | Action::Preview)
            };
            self.lineage.contains(&version.number) || self.events.iter().any(is_public)
        })
    }

    /// The digests of all that must stay in the store.
    pub(crate) fn digests(&self) -> impl Iterator<Item = &String> {
        let staged = self.staged.iter().map(|staged| &staged.digest);
        self.versions.iter().map(|version| &version.digest).chain(staged)
    }

    /// Undoes the last step: drops the candidate, reverses a removal, or goes back one version.
    ///
    /// After the host has rejected a canary, the first rollback was meant for that, and undoes nothing.
    pub(crate) fn roll_back(&mut self) -> Result<(), String> {
        if self.rejection.take().is_some() {
            return Ok(());
        }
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
        self.put_live(number);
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
            self.rejection = Some(reason.into());
        }
    }

    /// Takes a healthy canary from the share `percent` to its next, or puts it live after its last. It does
    /// nothing if another host, or anything else, has changed the canary meanwhile.
    pub(crate) fn advance_canary(&mut self, number: u64, percent: u8) {
        let Some((_, Rollout::Canary(canary))) = self.candidate.take_if(|candidate| {
            matches!(candidate, (n, Rollout::Canary(canary))
                if *n == number && canary.percent == percent && canary.step_ms.is_some())
        }) else {
            return;
        };
        if let Some(raised) = canary.raised() {
            self.record(Action::Canary, Some(number), Some(format!("{}%", raised.percent)));
            self.candidate = Some((number, Rollout::Canary(raised)));
        } else {
            self.put_live(number);
            self.record(Action::Promote, Some(number), Some(format!("healthy at {percent}%")));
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
        self.other_routes.retain(|number, _| kept.contains(number));
        self.events.drain(..self.events.len().saturating_sub(MAX_EVENTS));
    }

    fn go_live(&mut self, digest: &str, message: Option<&str>, note: Option<String>) {
        let number = self.number_for(digest, message);
        self.put_live(number);
        self.candidate = None;
        self.record(Action::Deploy, Some(number), note);
    }

    fn put_live(&mut self, number: u64) {
        self.lineage.push(number);
        self.removed = false;
        if let Some(path) = self.other_routes.get(&number).cloned() {
            self.move_route(number, path);
        }
    }

    /// Gives the version `live` a route, and remembers the one that the other versions had.
    fn move_route(&mut self, live: u64, path: String) {
        if let Some(old) = self.route.take().filter(|old| *old != path) {
            for version in &self.versions {
                self.other_routes.entry(version.number).or_insert_with(|| old.clone());
            }
        }
        self.other_routes.remove(&live);
        self.route = Some(path);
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
        self.rejection = None;
        self.events.push(Event { time: rfc3339::now(), action, version, note });
    }
}

#[cfg(test)]
mod tests;

//! Prepares, stores and puts in service one change to one handler.

use std::sync::Arc;

use serde::{Deserialize, Serialize};

use super::{Registry, SlotSnapshot};
use crate::control::names::Names;
use crate::deployment::{ServingState, Slot, Upload};
use crate::pipeline::routing::Target;
use crate::store::state::History;
use crate::system::blocking;
use crate::{Action, Error, Version};

/// What a deploy, promotion, rollback or removal led to.
#[derive(Clone, Debug, Serialize, Deserialize)]
#[non_exhaustive]
pub struct Outcome {
    /// False if things already were as asked.
    pub changed: bool,
    /// The version that is live now.
    pub live: Option<Version>,
    /// The canary or shadow that runs beside it.
    pub candidate: Option<Version>,
    /// With a [shared state](crate::HostBuilder::shared_state), the other hosts that have taken it in.
    #[serde(default, skip_serializing_if = "Vec::is_empty")]
    pub reached: Vec<String>,
    /// The running hosts that have not taken the change in, and so run what they had.
    #[serde(default, skip_serializing_if = "Vec::is_empty")]
    pub failed: Vec<HostFailure>,
}

/// A host on which a change did not take effect.
#[derive(Clone, Debug, Serialize, Deserialize)]
#[non_exhaustive]
pub struct HostFailure {
    /// Its [name](crate::HostBuilder::name).
    pub host: String,
    /// Why the change did not take effect there.
    pub reason: String,
}

/// The parts of a change other than its edit to the handler's history.
pub(super) struct Change<'a> {
    pub(super) name: &'a str,
    pub(super) upload: Option<Upload>,
    pub(super) mount: RouteChange<'a>,
}

/// What a change does to the handler's route. A change that gives a route can also create the handler.
#[derive(Clone, Copy, PartialEq)]
pub(super) enum RouteChange<'a> {
    Keep,
    /// Serves the handler at the path that a deploy gave.
    At(&'a str),
    /// Serves the handler at a path made from its name, as for a file in the handlers folder.
    ByName,
    /// Removes the route that `ByName` gave.
    NotByName,
}

impl Registry {
    /// Makes a change that needs no new component and no new route.
    pub(crate) async fn edit(
        self: &Arc<Self>,
        name: &str,
        edit: impl Fn(&mut History) -> Result<(), String>,
    ) -> Result<Outcome, Error> {
        self.apply(Change { name, upload: None, mount: RouteChange::Keep }, edit).await
    }

    /// Edits a handler's history, starts the versions that it needs, stores it and switches to it. `edit`
    /// may run again, on the newer history, if another change gets in first.
    pub(super) async fn apply(
        self: &Arc<Self>,
        Change { name, upload, mount }: Change<'_>,
        edit: impl Fn(&mut History) -> Result<(), String>,
    ) -> Result<Outcome, Error> {
        let conflict = |problem| Error::Conflict { name: name.into(), problem };
        let mut loader = self.repository.loader(true);
        if let Some(upload) = upload {
            loader.add(upload);
        }

        loop {
            let snapshot = self.snapshot(name);
            if !snapshot.is_known && !matches!(mount, RouteChange::At(_) | RouteChange::ByName) {
                return Err(Error::UnknownHandler { name: name.into() });
            }
            // The stored history is the one to edit, since this host may be behind another.
            let old = &snapshot.serving;
            let stored = self.repository.store.history(name).await?;
            let mut history = stored.clone();
            edit(&mut history).map_err(conflict)?;
            if let RouteChange::At(path) = mount {
                history.route = Some(path.into());
            }
            let moves = matches!(mount, RouteChange::At(_))
                && (!snapshot.is_known || history.route != stored.route);
            let check_mount = |names: &Names| match mount {
                RouteChange::At(path) if moves => names.check_mount(name, path).map_err(conflict),
                _ => Ok(()),
            };
            let keep_versions = {
                let configuration = self.configuration.load();
                let names = configuration.names.lock();
                check_mount(&names)?;
                names.keep_versions
            };
            history.prune(keep_versions);
            let new = Arc::new(old.successor(old.settings.clone(), history, &mut loader).await?);

            let guard = Arc::clone(&self.change_lock).lock_owned().await;
            if !self.is_unchanged(&snapshot) {
                continue;
            }
            check_mount(&self.configuration.load().names.lock())?;

            let is_edited = new.history != stored;
            let outcome = Outcome {
                changed: is_edited || new.live_version() != old.live_version(),
                live: new.live_version().cloned(),
                candidate: new.history.candidate().map(|(version, _)| version.clone()),
                reached: Vec::new(),
                failed: Vec::new(),
            };
            let histories = outcome.changed.then(|| (name.into(), (stored, new.history.clone())));
            let registry = Arc::clone(self);
            let batch = loader.batch(histories.into_iter().collect());
            let by_name = match mount {
                RouteChange::ByName => Some(true),
                RouteChange::NotByName => Some(false),
                RouteChange::Keep | RouteChange::At(_) => None,
            };
            let saving = blocking::uninterrupted(async move {
                let SlotSnapshot { slot, serving: old, .. } = snapshot;
                let is_saved = registry.repository.save(batch).await?;
                if is_saved {
                    let next = if old.runs(&new.history) { &old } else { &new };
                    registry.switch(&slot, &old, next, by_name);
                }
                drop(guard);
                Ok::<_, Error>(is_saved)
            });
            if saving.await? {
                loader.finish().await;
                return Ok(outcome);
            }
        }
    }

    /// Puts `new` in service, and rebuilds the routing table if the handler's routes have changed.
    /// `by_name` adds or removes its route by name, and `None` leaves that route as it is.
    pub(super) fn switch(
        &self,
        slot: &Arc<Slot>,
        old: &ServingState,
        new: &Arc<ServingState>,
        by_name: Option<bool>,
    ) {
        let configuration = self.configuration.load();
        let mut names = configuration.names.lock();
        let name = slot.name.to_string();
        let route = |history: &History| history.route.clone().filter(|_| !history.removed);
        let mut reroute = route(&old.history) != route(&new.history);
        reroute |= names.targets.insert(name.clone(), Target::Handler(Arc::clone(slot))).is_none();
        reroute |= match by_name {
            Some(true) => names.mounted.insert(name),
            Some(false) => names.mounted.remove(&name),
            None => false,
        };
        if reroute {
            self.repository.engines.expect_handlers(names.slots().count());
        }
        drop(names);
        slot.switch(new);
        if reroute {
            configuration.reroute();
        }
        announce(&slot.name, &old.history, &new.history);
    }
}

/// Logs the newest event of `new`, if its events differ from those of `old`.
pub(super) fn announce(handler: &str, old: &History, new: &History) {
    let Some(event) = new.events.last().filter(|_| new.events != old.events) else { return };
    let version = event.version;
    let handler = tracing::field::display(handler);
    let note = event.note.as_ref().map(|note| format!(": {note}")).unwrap_or_default();
    match event.action {
        Action::Deploy | Action::Promote => {
            tracing::info!(handler, version, "a new version is live{note}")
        }
        Action::Canary => tracing::info!(handler, version, "a canary is running{note}"),
        Action::Shadow => tracing::info!(handler, version, "a shadow is running{note}"),
        Action::Rollback => tracing::warn!(handler, version, "rolled back{note}"),
        Action::Remove => tracing::info!(handler, "the handler is removed{note}"),
    }
}

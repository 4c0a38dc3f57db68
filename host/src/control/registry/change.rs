//! Prepares, stores and puts in service one change to one handler.

use std::sync::Arc;

use super::{Registry, SlotSnapshot};
use crate::control::names::Names;
use crate::control::outcome::announce;
use crate::deployment::{ComponentLoader, ReplayTarget, ServingState, Slot, Upload, verify};
use crate::pipeline::routing::Target;
use crate::store::state::{Deployable, History};
use crate::system::blocking;
use crate::{Error, Outcome, Verification};

/// The parts of a change other than its edit to the handler's history.
pub(super) struct Change<'a> {
    pub(super) name: &'a str,
    pub(super) upload: Option<Upload>,
    pub(super) mount: RouteChange<'a>,
    pub(super) is_dry_run: bool,
    /// Whether the upload must first pass the replay of recorded requests.
    pub(super) is_verified: bool,
}

impl<'a> Change<'a> {
    pub(super) fn new(name: &'a str, upload: Option<Upload>, mount: RouteChange<'a>) -> Self {
        Self { name, upload, mount, is_dry_run: false, is_verified: false }
    }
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
    /// Makes a change to a handler or an app that needs no new version.
    pub(crate) async fn edit(
        self: &Arc<Self>,
        name: &str,
        edit: impl Fn(&mut History) -> Result<(), String> + Send + Sync + 'static,
    ) -> Result<Outcome, Error> {
        if let Some(app) = self.app(name) {
            return app.edit(Box::new(edit)).await;
        }
        self.apply(Change::new(name, None, RouteChange::Keep), edit).await
    }

    /// Edits a handler's history, starts the versions that it needs, stores it and switches to it. `edit`
    /// may run again, on the newer history, if another change gets in first.
    pub(super) async fn apply(
        self: &Arc<Self>,
        Change { name, upload, mount, is_dry_run, is_verified }: Change<'_>,
        edit: impl Fn(&mut History) -> Result<(), String>,
    ) -> Result<Outcome, Error> {
        let conflict = |problem| Error::Conflict { kind: "handler", name: name.into(), problem };
        let mut loader = ComponentLoader::new(&self.repository, true);
        let mut unverified =
            upload.as_ref().filter(|_| is_verified).map(|upload| upload.digest.clone());
        let mut verification = None;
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
            let stored = self.repository.store.history(Deployable::Handler, name).await?;
            let mut history = stored.clone();
            edit(&mut history).map_err(conflict)?;
            let wanted = history.candidate_route().filter(|_| matches!(mount, RouteChange::At(_)));
            let moves_to = (wanted.or(history.route.as_ref()).cloned())
                .filter(|path| !snapshot.is_known || stored.route.as_ref() != Some(path));
            let check_mount = |names: &Names| {
                moves_to.iter().try_for_each(|path| names.check_mount(name, path)).map_err(conflict)
            };
            let keep_versions = {
                let configuration = self.configuration.load();
                let names = configuration.names.lock();
                check_mount(&names)?;
                names.keep_versions
            };
            history.prune(keep_versions);
            let new = Arc::new(old.successor(old.settings.clone(), history, &mut loader).await?);
            if let Some(digest) = unverified.take() {
                verification = Some(self.verify(name, old, &new, &digest).await?);
            }

            let mut outcome =
                Outcome::of_edit(&stored, &new.history, new.live_version() != old.live_version());
            outcome.verification.clone_from(&verification);
            if is_dry_run {
                return Ok(Outcome { dry_run: true, ..outcome });
            }

            let guard =
                (self.repository.begin_change()?, Arc::clone(&self.change_lock).lock_owned().await);
            if !self.is_unchanged(&snapshot) {
                continue;
            }
            check_mount(&self.configuration.load().names.lock())?;

            let is_written = outcome.changed || new.history != stored;
            let histories = is_written.then(|| (name.into(), (stored, new.history.clone())));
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

    async fn verify(
        &self,
        name: &str,
        old: &ServingState,
        new: &ServingState,
        digest: &str,
    ) -> Result<Verification, Error> {
        let journal = Arc::clone(&self.configuration.load().resources.journal);
        let [new, live] = [new.replayer(digest), old.live_replayer()]
            .map(|handler| ReplayTarget { handlers: handler.into_iter().collect(), reroute: None });
        verify(&journal, name, &new, &live).await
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
            self.repository
                .engines
                .expect_handlers(names.slots().count() + names.app_targets.len());
        }
        drop(names);
        slot.switch(new);
        if reroute {
            configuration.reroute();
        }
        announce(Deployable::Handler, &slot.name, &old.history, &new.history);
    }
}

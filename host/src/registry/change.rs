//! One change to one handler.

use std::sync::Arc;

use serde::{Deserialize, Serialize};

use super::{Names, Registry};
use crate::deployment::{Serving, Slot, Upload};
use crate::routing::Target;
use crate::state::History;
use crate::{Action, Error, Handler, Version, blocking};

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
}

pub(super) struct Change<'a> {
    pub(super) name: &'a str,
    pub(super) upload: Option<Upload>,
    pub(super) mount: Mount<'a>,
}

/// What a change does to the handler's route. Gaining one can also bring the handler into being.
#[derive(Clone, Copy, PartialEq)]
pub(super) enum Mount<'a> {
    Keep,
    At(&'a str),
    ByName,
    NotByName,
}

impl Registry {
    /// Makes a change that needs no new component and no new route.
    pub(crate) async fn edit(
        self: &Arc<Self>,
        name: &str,
        edit: impl Fn(&mut History) -> Result<(), String>,
    ) -> Result<Outcome, Error> {
        self.apply(Change { name, upload: None, mount: Mount::Keep }, edit).await
    }

    /// `edit` may run again, on the newer history, if another change gets in first.
    pub(super) async fn apply(
        self: &Arc<Self>,
        Change { name, upload, mount }: Change<'_>,
        edit: impl Fn(&mut History) -> Result<(), String>,
    ) -> Result<Outcome, Error> {
        let conflict = |problem| Error::Conflict { name: name.into(), problem };
        let mut supply = self.depot.supply(true);
        upload.into_iter().for_each(|upload| supply.add(upload));

        loop {
            let known = self.slot(name).ok();
            let slot = match &known {
                Some(slot) => Arc::clone(slot),
                None if matches!(mount, Mount::At(_) | Mount::ByName) => self.revive(name).await?,
                None => return Err(Error::UnknownHandler { name: name.into() }),
            };
            let old = slot.serving.load_full();
            let mut history = old.history.clone();
            edit(&mut history).map_err(conflict)?;
            if let Mount::At(path) = mount {
                history.route = Some(path.into());
            }
            let moves = matches!(mount, Mount::At(_))
                && (known.is_none() || history.route != old.history.route);
            let check_mount = |names: &Names| match mount {
                Mount::At(path) if moves => names.check_mount(name, path).map_err(conflict),
                _ => Ok(()),
            };
            history.prune({
                let site = self.site.load();
                let names = site.names.lock();
                check_mount(&names)?;
                names.keep_versions
            });
            let new = Arc::new(old.successor(old.settings.clone(), history, &mut supply).await?);

            let turn = Arc::clone(&self.turn).lock_owned().await;
            let is_same_slot =
                self.slot(name).ok().as_ref().map(Arc::as_ptr) == known.as_ref().map(Arc::as_ptr);
            if !is_same_slot || !Arc::ptr_eq(&slot.serving.load(), &old) {
                continue;
            }
            check_mount(&self.site.load().names.lock())?;

            let outcome = Outcome {
                changed: new.history != old.history || new.live_version() != old.live_version(),
                live: new.live_version().cloned(),
                candidate: new.history.candidate().map(|(version, _)| version.clone()),
            };
            let batch = supply.batch(
                outcome.changed.then(|| (name.into(), new.history.clone())).into_iter().collect(),
            );
            let by_name =
                matches!(mount, Mount::ByName | Mount::NotByName).then_some(mount == Mount::ByName);
            let (registry, changed) = (Arc::clone(self), outcome.changed);
            blocking::uninterrupted(async move {
                registry.depot.save(batch).await?;
                let new = if changed { new } else { Arc::clone(&old) };
                registry.switch(&slot, &old, &new, by_name);
                drop(turn);
                Ok::<_, Error>(())
            })
            .await?;
            supply.finish().await;
            return Ok(outcome);
        }
    }

    /// A slot for a name that the host does not serve now, with any history that it once had.
    async fn revive(&self, name: &str) -> Result<Arc<Slot>, Error> {
        let slot = Slot::new(name, &Handler::new());
        let history = self.depot.store.history(name.into()).await?.unwrap_or_default();
        let settings = slot.serving.load().settings.clone();
        slot.serving.store(Arc::new(Serving::stopped(settings, history)));
        Ok(slot)
    }

    fn switch(&self, slot: &Arc<Slot>, old: &Serving, new: &Arc<Serving>, by_name: Option<bool>) {
        let site = self.site.load();
        let mut names = site.names.lock();
        let name = slot.name.to_string();
        let route = |history: &History| history.route.clone().filter(|_| !history.removed);
        let mut reroute = route(&old.history) != route(&new.history);
        reroute |= names.targets.insert(name.clone(), Target::Handler(Arc::clone(slot))).is_none();
        reroute |= match by_name {
            Some(true) => names.mounted.insert(name),
            Some(false) => names.mounted.remove(&name),
            None => false,
        };
        drop(names);
        slot.switch(new);
        if reroute {
            site.reroute();
        }
        announce(&slot.name, &old.history, &new.history);
    }
}

/// Logs the event that tells two histories apart, if there is one.
pub(super) fn announce(handler: &str, old: &History, new: &History) {
    let Some(event) = new.events.last().filter(|_| new.events != old.events) else { return };
    let (version, handler) = (event.version, tracing::field::display(handler));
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

//! Gives a host a whole description: at its start, and again at each reload.

use std::collections::BTreeMap;
use std::sync::Arc;

use tokio::sync::OwnedMutexGuard;

use super::change::announce;
use super::{Names, Registry, Site};
use crate::capabilities::Providers;
use crate::deployment::{Serving, Settings, Slot, Supply, Upload};
use crate::middleware::Stack;
use crate::printable::Printable;
use crate::routing::Target;
use crate::sandbox::EngineLimits;
use crate::{Error, Handler, blocking};

/// A checked description, with its files read.
pub(crate) struct Plan {
    pub(crate) names: Names,
    pub(crate) handlers: BTreeMap<String, Handler>,
    pub(crate) sources: BTreeMap<String, Result<Upload, Error>>,
    pub(crate) stack: Stack,
    pub(crate) providers: Providers,
    pub(crate) engine_limits: EngineLimits,
    pub(crate) is_reload: bool,
}

impl Registry {
    /// Switches to all of the plan or none of it. No other change happens until the guard drops.
    pub(crate) async fn configure(
        self: &Arc<Self>,
        mut plan: Plan,
    ) -> Result<OwnedMutexGuard<()>, Error> {
        if plan.engine_limits != self.depot.limits {
            tracing::warn!("a change to `max_instances` or `stack` takes effect at the next start");
        }
        let turn = Arc::clone(&self.turn).lock_owned().await;
        let before = self.site.load().names.lock().clone();
        let mut stored = self.depot.store.histories().await?;
        for (name, _) in stored.iter().filter(|(_, history)| history.route.is_some()) {
            plan.names
                .targets
                .entry(name.clone())
                .or_insert_with(|| Target::Handler(Slot::new(name, &Handler::new())));
        }

        let mut supply = self.depot.supply(plan.is_reload);
        let mut switches = Vec::new();
        for slot in plan.names.slots().cloned().collect::<Vec<_>>() {
            let name = &*slot.name.clone();
            let running = before.slot(name).map(|slot| slot.serving.load_full());
            let handler = plan.handlers.remove(name).unwrap_or_default();
            let provided = plan.providers.provide(name, &handler.grants, handler.max_result);
            let settings =
                Settings::new(name, &handler, provided, running.as_ref().map(|old| &old.settings));
            let history = stored.remove(name).unwrap_or_default();
            let old =
                running.unwrap_or_else(|| Arc::new(Serving::stopped(settings.clone(), history)));

            let new = plan.prepare(name, &old, settings, &before, &mut supply).await?;
            // The same slot as before, so that a request on the old routes gets the new grants.
            let slot = before.slot(name).cloned().unwrap_or(slot);
            plan.names.targets.insert(name.into(), Target::Handler(Arc::clone(&slot)));
            switches.push((slot, old, Arc::new(new)));
        }

        let changed = switches.iter().filter(|(_, old, new)| old.history != new.history);
        let batch = supply.batch(
            changed.map(|(slot, _, new)| (slot.name.to_string(), new.history.clone())).collect(),
        );
        let abandoned: Vec<_> =
            before.slots().filter(|slot| plan.names.slot(&slot.name).is_none()).cloned().collect();
        let site = Site { stack: plan.stack, names: plan.names.into(), providers: plan.providers };
        let registry = Arc::clone(self);
        let turn = blocking::uninterrupted(async move {
            registry.depot.save(batch).await?;
            for (slot, old, new) in switches {
                announce(&slot.name, &old.history, &new.history);
                slot.switch(&new);
            }
            site.reroute();
            registry.site.store(Arc::new(site));
            abandoned.iter().for_each(|slot| slot.abandon());
            Ok::<_, Error>(turn)
        })
        .await?;
        supply.finish().await;
        Ok(turn)
    }
}

impl Plan {
    /// Prepares one handler from its source, or else from what it had.
    async fn prepare(
        &mut self,
        name: &str,
        old: &Serving,
        settings: Settings,
        before: &Names,
        supply: &mut Supply<'_>,
    ) -> Result<Serving, Error> {
        let mut refusal = None;
        if let Some(source) = self.sources.remove(name) {
            let following = async {
                let (upload, mut history) = (source?, old.history.clone());
                history.follow_source(&upload.digest, &Printable(&upload.origin).to_string());
                history.prune(self.names.keep_versions);
                supply.add(upload);
                old.successor(settings.clone(), history, supply).await
            };
            match following.await {
                Ok(serving) => return Ok(serving),
                Err(error) if self.tolerates_bad_source(name, old, before) => refusal = Some(error),
                Err(error) => return Err(error),
            }
            if old.history.source.is_none() {
                self.names.mounted.remove(name);
            }
        }

        match (old.successor(settings.clone(), old.history.clone(), supply).await, refusal) {
            (Ok(serving), refusal) => {
                refusal.inspect(|error| tracing::error!("{error}"));
                Ok(serving)
            }
            (Err(_), Some(refusal)) => Err(refusal),
            (Err(error), None) if self.is_reload => Err(error),
            // Only a deploy can mend this handler, and a deploy needs the host to be up.
            (Err(error), None) => {
                tracing::error!("{error}");
                Ok(Serving::stopped(settings, old.history.clone()))
            }
        }
    }

    /// A bad file is no reason to lose the version that served before a restart, nor to refuse a
    /// reload that did not bring that file in.
    fn tolerates_bad_source(&self, name: &str, old: &Serving, before: &Names) -> bool {
        if !self.is_reload {
            return old.history.source.is_some();
        }
        let is_same_file = |file| before.files.get(name) == Some(file);
        self.names.mounted.contains(name) || self.names.files.get(name).is_some_and(is_same_file)
    }
}

//! Applies a whole description to a host, at its start and again at each reload.

use std::collections::BTreeMap;
use std::sync::Arc;

use tokio::sync::OwnedMutexGuard;

use super::change::announce;
use super::{Configuration, Registry};
use crate::control::names::Names;
use crate::deployment::{ComponentLoader, ServingState, Settings, Slot, Upload};
use crate::error::printable::Printable;
use crate::guest::capabilities::HostResources;
use crate::guest::sandbox::EngineLimits;
use crate::pipeline::middleware::Stack;
use crate::pipeline::routing::Target;
use crate::store::state::{History, SourceStatus};
use crate::system::blocking;
use crate::{Error, Handler};

/// A checked description, with its files read.
pub(crate) struct Plan {
    pub(crate) names: Names,
    pub(crate) handlers: BTreeMap<String, Handler>,
    pub(crate) sources: BTreeMap<String, Result<Upload, Error>>,
    pub(crate) stack: Stack,
    pub(crate) resources: HostResources,
    pub(crate) engine_limits: EngineLimits,
    pub(crate) is_reload: bool,
}

/// One handler of a plan, with the state that it runs now and the state that it will switch to.
struct PlannedHandler {
    slot: Arc<Slot>,
    old: Arc<ServingState>,
    stored: History,
    new: Arc<ServingState>,
}

impl Registry {
    /// Switches to all of the plan or none of it. No other change happens until the guard drops.
    pub(crate) async fn configure(
        self: &Arc<Self>,
        mut plan: Plan,
    ) -> Result<OwnedMutexGuard<()>, Error> {
        if plan.engine_limits != self.repository.limits {
            tracing::warn!("a change to `max_instances` or `stack` takes effect at the next start");
        }
        let mut loader = self.repository.loader(plan.is_reload);
        // Retried for as long as another change gets in first, as when several hosts start together.
        let guard = loop {
            let before = self.all_serving();
            let planned = self.prepare(&mut plan, &mut loader).await?;
            let guard = Arc::clone(&self.change_lock).lock_owned().await;
            if !before.iter().map(Arc::as_ptr).eq(self.all_serving().iter().map(Arc::as_ptr)) {
                continue;
            }
            let changed = planned.iter().filter(|switch| switch.stored != switch.new.history);
            let histories = changed
                .map(|s| (s.slot.name.to_string(), (s.stored.clone(), s.new.history.clone())));
            let registry = Arc::clone(self);
            let batch = loader.batch(histories.collect());
            // The task owns the change lock, so that nothing comes between the write to the store and the
            // switch, even if the caller is cancelled.
            let saving = blocking::uninterrupted(async move {
                let is_saved = registry.repository.save(batch).await?;
                if is_saved {
                    registry.switch_all(plan, planned);
                    return Ok::<_, Error>((guard, None));
                }
                Ok((guard, Some(plan)))
            });
            match saving.await? {
                (_, Some(unsaved)) => plan = unsaved,
                (guard, None) => break guard,
            }
        };
        loader.finish().await;
        Ok(guard)
    }

    fn all_serving(&self) -> Vec<Arc<ServingState>> {
        self.configuration
            .load()
            .names
            .lock()
            .slots()
            .map(|slot| slot.serving.load_full())
            .collect()
    }

    async fn prepare(
        &self,
        plan: &mut Plan,
        loader: &mut ComponentLoader<'_>,
    ) -> Result<Vec<PlannedHandler>, Error> {
        let before = self.configuration.load().names.lock().clone();
        let mut stored = self.repository.store.histories().await?;
        for (name, _) in stored.iter().filter(|(_, history)| history.route.is_some()) {
            let deployed = || Target::Handler(Slot::new(name, &Handler::new(), None));
            plan.names.targets.entry(name.clone()).or_insert_with(deployed);
        }

        if !plan.is_reload {
            let live = plan.names.slots().filter_map(|slot| stored.get(&*slot.name)?.live());
            loader.preload(live.map(|version| version.digest.clone()).collect()).await;
        }

        let mut planned = Vec::new();
        for slot in plan.names.slots().cloned().collect::<Vec<_>>() {
            let name = &*slot.name.clone();
            let running = before.slot(name).map(|slot| slot.serving.load_full());
            let handler = plan.handlers.get(name).cloned().unwrap_or_default();
            let old_settings = running.as_ref().map(|old| &old.settings);
            let settings = Settings::new(name, &handler, Some(&plan.resources), old_settings);
            let stored = stored.remove(name).unwrap_or_default();
            let old = running.unwrap_or_else(|| {
                Arc::new(ServingState::stopped(settings.clone(), stored.clone()))
            });

            let source_status = match plan.sources.get(name) {
                Some(Ok(upload)) => Some(self.source_status(name, upload)),
                _ => None,
            };
            let new = plan
                .prepare(name, (&old, &stored), settings, source_status, &before, loader)
                .await?;
            // The handler keeps its slot, so that a request on the old routes gets the new grants.
            let slot = before.slot(name).cloned().unwrap_or(slot);
            plan.names.targets.insert(name.into(), Target::Handler(Arc::clone(&slot)));
            planned.push(PlannedHandler { slot, old, stored, new: Arc::new(new) });
        }
        Ok(planned)
    }

    fn switch_all(&self, mut plan: Plan, planned: Vec<PlannedHandler>) {
        plan.resources
            .share_among(plan.handlers.iter().map(|(name, handler)| (name, &handler.grants)));
        self.repository.engines.expect_handlers(planned.len());
        let before = self.configuration.load().names.lock().clone();
        let abandoned: Vec<_> =
            before.slots().filter(|slot| plan.names.slot(&slot.name).is_none()).collect();
        for PlannedHandler { slot, old, new, .. } in planned {
            announce(&slot.name, &old.history, &new.history);
            slot.switch(&new);
        }
        let taken =
            plan.sources.into_iter().filter_map(|(name, source)| Some((name, source.ok()?.digest)));
        self.sources.lock().extend(taken);
        let configuration = Configuration {
            stack: plan.stack,
            names: plan.names.into(),
            resources: plan.resources,
        };
        configuration.reroute();
        self.configuration.store(Arc::new(configuration));
        for slot in abandoned {
            slot.abandon();
        }
    }
}

impl Plan {
    /// Prepares one handler from its source, or else from what is stored.
    async fn prepare(
        &mut self,
        name: &str,
        (old, stored): (&ServingState, &History),
        settings: Settings,
        source_status: Option<SourceStatus>,
        before: &Names,
        loader: &mut ComponentLoader<'_>,
    ) -> Result<ServingState, Error> {
        let mut refusal = None;
        if let Some(source) = self.sources.remove(name) {
            let following = async {
                let upload = source?;
                let mut history = stored.clone();
                let origin = Printable(&upload.origin).to_string();
                let status = source_status.unwrap_or(SourceStatus::Changed);
                history.follow_source(&upload.digest, &origin, status);
                if matches!(source_status, Some(SourceStatus::First(_)))
                    && history.live().is_some_and(|live| live.digest != upload.digest)
                {
                    tracing::info!(handler = %name, "{origin} is older than what is deployed, and is not used");
                }
                history.prune(self.names.keep_versions);
                loader.add(upload.clone());
                old.successor(settings.clone(), history, loader)
                    .await
                    .map(|serving| (serving, upload))
            };
            match following.await {
                Ok((serving, upload)) => {
                    self.sources.insert(name.into(), Ok(upload));
                    return Ok(serving);
                }
                Err(error) if self.tolerates_bad_source(name, stored, before) => {
                    refusal = Some(error)
                }
                Err(error) => return Err(error),
            }
            if stored.source.is_none() {
                self.names.mounted.remove(name);
            }
        }

        match (old.successor(settings.clone(), stored.clone(), loader).await, refusal) {
            (Ok(serving), refusal) => {
                if let Some(error) = refusal {
                    tracing::error!("{error}");
                }
                Ok(serving)
            }
            (Err(_), Some(refusal)) => Err(refusal),
            (Err(error), None) if self.is_reload => Err(error),
            // Only a deploy can mend this handler, and a deploy needs the host to be up.
            (Err(error), None) => {
                tracing::error!("{error}");
                Ok(ServingState::stopped(settings, stored.clone()))
            }
        }
    }

    /// Whether a handler whose source is unreadable or refused may go on with its stored history. A bad
    /// file is no reason to lose the version that served before a restart, nor to refuse a reload that
    /// did not bring that file in.
    fn tolerates_bad_source(&self, name: &str, stored: &History, before: &Names) -> bool {
        if !self.is_reload {
            return stored.source.is_some();
        }
        let is_same_file = |file| before.files.get(name) == Some(file);
        self.names.mounted.contains(name) || self.names.files.get(name).is_some_and(is_same_file)
    }
}

//! Applies a whole description to a host, at its start and again at each reload.

use std::collections::BTreeMap;
use std::sync::Arc;

use tokio::sync::OwnedMutexGuard;
use tokio_util::sync::CancellationToken;

use super::{Configuration, Plan, Registry};
use crate::control::apps::PreparedApp;
use crate::control::names::Names;
use crate::control::outcome::announce;
use crate::control::schema_change::SchemaChange;
use crate::deployment::{Callees, ComponentLoader, ServingState, Settings, Slot, reachable};
use crate::pipeline::routing::Target;
use crate::store::state::{Deployable, History};
use crate::{Error, Handler, Refusal};

/// One handler of a plan, with the state that it runs now and the state that it will switch to.
struct PlannedHandler {
    slot: Arc<Slot>,
    old: Arc<ServingState>,
    stored: History,
    new: Arc<ServingState>,
}

impl Registry {
    /// Switches to all of the plan or none of it: it compiles and checks everything, then migrates, and then
    /// switches. No other change happens until the guard drops.
    ///
    /// The caller must not drop the future. It may cancel `abandoned`, which stops a migration.
    pub(crate) async fn configure(
        self: &Arc<Self>,
        mut plan: Plan,
        abandoned: &CancellationToken,
    ) -> Result<OwnedMutexGuard<()>, Error> {
        if plan.engine_limits != self.repository.limits {
            tracing::warn!("a change to `max_instances` or `stack` takes effect at the next start");
        }
        let _change = self.repository.begin_change()?;
        let mut loader =
            ComponentLoader::new(&self.repository, plan.is_reload || plan.has_predecessor);
        let mut change = plan.find_migrations().await?;
        let apps = self.prepare_apps(&mut plan).await?;

        // Held requests go on when this is dropped, which is after the switch.
        let mut holds = Vec::new();
        let switching = async {
            if !change.is_empty() {
                plan.is_strict = plan.is_reload;
                loader.migrating = change.databases();
                self.prepare(&mut plan, &mut loader).await?;
                holds = self.migrate(&plan, &mut change, abandoned).await?;
                loader.migrating.clear();
            }
            self.prepare_and_switch(plan, apps, &change, !holds.is_empty(), &mut loader).await
        };
        let guard = switching.await.map_err(|error| change.explain(error))?;
        drop(holds);
        loader.finish().await;
        Ok(guard)
    }

    /// `must_switch` says that the versions which are live cannot run on the schema any more.
    async fn prepare_and_switch(
        &self,
        mut plan: Plan,
        mut apps: Vec<PreparedApp>,
        change: &SchemaChange,
        must_switch: bool,
        loader: &mut ComponentLoader,
    ) -> Result<OwnedMutexGuard<()>, Error> {
        // Retried for as long as another change gets in first, as when several hosts start together.
        loop {
            let before = self.all_serving();
            let sources = must_switch.then(|| plan.readable_sources());
            let planned = match (self.prepare(&mut plan, loader).await, sources) {
                (
                    Err(error @ Error::Refused { reason: Refusal::Unhealthy(_), .. }),
                    Some(sources),
                ) => {
                    tracing::error!(
                        "{error}; it goes live all the same, since the old version cannot run on the new schema"
                    );
                    plan.sources.extend(sources);
                    loader.migrating = plan.schemas.keys().cloned().collect();
                    self.prepare(&mut plan, loader).await?
                }
                (planned, _) => planned?,
            };
            plan.start_databases(change).await?;
            for app in &mut apps {
                app.start_databases().await?;
            }

            let guard = Arc::clone(&self.change_lock).lock_owned().await;
            if !before.iter().map(Arc::as_ptr).eq(self.all_serving().iter().map(Arc::as_ptr)) {
                continue;
            }
            let changed = planned.iter().filter(|switch| switch.stored != switch.new.history);
            let histories = changed
                .map(|s| (s.slot.name.to_string(), (s.stored.clone(), s.new.history.clone())));
            if self.repository.save(loader.batch(histories.collect())).await? {
                for (name, outage) in &change.unreachable {
                    plan.schemas[name].defer(outage);
                }
                self.switch_all(plan, planned, apps);
                return Ok(guard);
            }
        }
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
        loader: &mut ComponentLoader,
    ) -> Result<Vec<PlannedHandler>, Error> {
        let before = self.configuration.load().names.lock().clone();
        let mut stored = self.repository.store.histories(Deployable::Handler).await?;
        for (name, _) in stored.iter().filter(|(_, history)| history.route.is_some()) {
            if plan.apps.contains_key(name) {
                continue;
            }
            let deployed = || Target::Handler(Slot::new(name, &Handler::new(), None));
            plan.names.targets.entry(name.clone()).or_insert_with(deployed);
        }

        if !plan.is_reload {
            let live = plan.names.slots().filter_map(|slot| stored.get(&*slot.name)?.live());
            loader.preload(live.map(|version| version.digest.clone()).collect()).await;
        }

        // A health check may make calls, so a handler comes after those that it calls.
        let mut slots: Vec<_> = plan.names.slots().cloned().collect();
        let graph = plan.call_graph();
        slots.sort_by_cached_key(|slot| {
            reachable(&graph, &slot.name).iter().filter(|name| **name != &*slot.name).count()
        });

        let mut planned = Vec::new();
        for slot in slots {
            let name = &*slot.name.clone();
            let running = before.slot(name).map(|slot| slot.serving.load_full());
            let handler = plan.handlers.get(name).cloned().unwrap_or_default();
            let old_settings = running.as_ref().map(|old| &old.settings);
            let settings = Settings::new(name, &handler, Some(&plan.resources), old_settings);
            let _callees = link_for_health_check(&settings, plan, &planned, &before);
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

    fn switch_all(&self, mut plan: Plan, planned: Vec<PlannedHandler>, apps: Vec<PreparedApp>) {
        let grants = plan.handlers.iter().map(|(name, handler)| (name, &handler.grants));
        let store_users = plan.resources.share_among(grants);
        plan.resources.data.expect_handlers(store_users + apps.len());
        self.repository.engines.expect_handlers(planned.len() + apps.len());
        let apps: BTreeMap<_, _> = apps.into_iter().map(PreparedApp::switch).collect();
        let apps_before = self.configuration.load().apps.lock().clone();
        for (name, app) in &apps {
            plan.names.app_targets.insert(name.clone(), Target::App(Arc::clone(app) as _));
        }
        let dropped_apps = apps_before.into_iter().filter(|(name, _)| !apps.contains_key(name));
        let dropped_apps: Vec<_> = dropped_apps.map(|(_, app)| app).collect();
        let before = self.configuration.load().names.lock().clone();
        let abandoned: Vec<_> =
            before.slots().filter(|slot| plan.names.slot(&slot.name).is_none()).collect();
        let callees = Callees::new(&plan.call_graph(), |name| plan.names.slot(name).cloned());
        for PlannedHandler { slot, old, new, .. } in planned {
            new.settings.link_to(&callees);
            announce(Deployable::Handler, &slot.name, &old.history, &new.history);
            slot.switch(&new);
        }
        let taken =
            plan.sources.into_iter().filter_map(|(name, source)| Some((name, source.ok()?.digest)));
        self.sources.lock().extend(taken);
        let configuration = Configuration {
            stack: plan.stack,
            names: plan.names.into(),
            resources: plan.resources,
            schemas: plan.schemas,
            apps: apps.into(),
            for_apps: plan.for_apps,
            _callees: callees,
        };
        configuration.reroute();
        self.configuration.store(Arc::new(configuration));
        for slot in abandoned {
            slot.abandon();
        }
        for app in dropped_apps {
            app.abandon();
        }
    }
}

/// Has a handler's health check call the versions that are about to serve, or else those that serve now.
fn link_for_health_check(
    settings: &Settings,
    plan: &Plan,
    planned: &[PlannedHandler],
    before: &Names,
) -> Option<Arc<Callees>> {
    if !settings.has_health_check() || settings.grants().calls.is_empty() {
        return None;
    }
    let callees = Callees::new(&plan.call_graph(), |name| {
        let next = planned.iter().find(|handler| *handler.slot.name == *name);
        let next = next.map(|handler| handler.slot.for_version(Arc::clone(&handler.new)));
        next.or_else(|| before.slot(name).cloned())
    });
    settings.link_to(&callees);
    Some(callees)
}

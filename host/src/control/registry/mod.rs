//! The one place that changes a running host.
//!
//! A change is prepared with no lock held, which is where compiling and trials happen. It then takes the
//! change lock just long enough to check that no other change got in, write the store, and switch.

mod adopt;
mod apps;
mod change;
mod configure;
mod deploy;
mod migrate;
mod plan;
mod verdicts;

use std::collections::BTreeMap;
use std::sync::Arc;

use arc_swap::ArcSwap;
pub(crate) use plan::Plan;
use tokio::sync::{Mutex, mpsc};

use crate::control::apps::{AppServices, AppSlot, HostSettings};
use crate::control::names::Names;
use crate::deployment::{Callees, ComponentRepository, ServingState, Slot, Upload};
use crate::diagnostics::journal::Journal;
use crate::guest::capabilities::HostResources;
use crate::pipeline::middleware::{HeadLimits, Stack, TrustedProxies};
use crate::store::database::Schema;
use crate::store::state::{SourceStatus, StateDatabase, StateLocation};
use crate::{Error, Handler, HandlerStatus, HostBuilder};

/// A host's current configuration and its stored versions.
pub(crate) struct Registry {
    pub(crate) configuration: ArcSwap<Configuration>,
    pub(crate) repository: Arc<ComponentRepository>,
    pub(crate) services: Arc<AppServices>,
    /// Held for the whole of a reload, and while an app is added or removed.
    pub(crate) reloading: Arc<Mutex<()>>,
    /// Held while a prepared change is checked, stored and put in service.
    change_lock: Arc<Mutex<()>>,
    /// The digest that each handler's source had when this host last took it in.
    sources: parking_lot::Mutex<BTreeMap<String, String>>,
}

/// The middleware, routes and resources that were built from one description of the host. They are
/// replaced together, so that no request meets a new route without the middleware that guards it.
pub(crate) struct Configuration {
    pub(crate) stack: Stack,
    pub(crate) names: parking_lot::Mutex<Names>,
    pub(crate) resources: HostResources,
    /// The migrations of each database in `resources`.
    schemas: BTreeMap<String, Schema>,
    apps: parking_lot::Mutex<BTreeMap<String, Arc<AppSlot>>>,
    for_apps: HostSettings,
    /// The handlers that others call, which only this keeps.
    _callees: Arc<Callees>,
}

/// A handler as it was when a change began, kept to detect whether another change got in first.
struct SlotSnapshot {
    slot: Arc<Slot>,
    serving: Arc<ServingState>,
    /// False if the host did not have the handler, so that `slot` is a new one.
    is_known: bool,
}

impl Configuration {
    /// Brings the routing table up to date with the names.
    fn reroute(&self) {
        let names = self.names.lock();
        self.stack.router.replace(names.table().expect("the written routes were checked"));
    }
}

impl Registry {
    /// Opens a registry with no handlers and no routes. If `data` is only borrowed, versions are kept in
    /// memory.
    pub(crate) async fn open(
        builder: &HostBuilder,
        data: Arc<StateDatabase>,
    ) -> Result<Arc<Self>, Error> {
        let (verdicts, reached) = mpsc::unbounded_channel();
        let is_borrowed = builder.is_state_borrowed;
        let stores_versions = !is_borrowed && data.location != StateLocation::Memory;
        let version_store = stores_versions.then(|| Arc::clone(&data));
        let folder = builder.state.clone().filter(|_| !is_borrowed);
        let lock = builder.state_lock.clone();
        let repository = ComponentRepository::open(
            folder.clone(),
            lock,
            version_store,
            builder.engine_limits,
            verdicts,
        )
        .await?;
        let journal = Journal::start(stores_versions.then(|| Arc::clone(&data)));
        let services = AppServices::new(&repository, &data, folder, builder.has_predecessor);
        let names = Names::default().into();
        let resources = HostResources::new(data, journal);
        let stack = Stack::new(
            HeadLimits::default(),
            TrustedProxies::default(),
            &[],
            false,
            &resources.budget,
            None,
        )?;
        let configuration = ArcSwap::from_pointee(Configuration {
            stack,
            names,
            resources,
            schemas: BTreeMap::new(),
            apps: BTreeMap::new().into(),
            for_apps: HostSettings::default(),
            _callees: Arc::default(),
        });
        let registry = Arc::new(Self {
            configuration,
            repository,
            services,
            reloading: Arc::default(),
            change_lock: Arc::default(),
            sources: BTreeMap::new().into(),
        });
        registry.carry_out(reached);
        Ok(registry)
    }

    /// A handler as it is now, or a new slot for a name that the host does not serve.
    fn snapshot(&self, name: &str) -> SlotSnapshot {
        let known = self.slot(name).ok();
        let is_known = known.is_some();
        let slot = known.unwrap_or_else(|| {
            Slot::new(name, &Handler::new(), Some(&self.configuration.load().resources))
        });
        SlotSnapshot { serving: slot.serving.load_full(), slot, is_known }
    }

    /// Whether the handler is still as it was in `snapshot`. Call this with the change lock held.
    fn is_unchanged(&self, snapshot: &SlotSnapshot) -> bool {
        let is_same_slot = match self.slot(&snapshot.slot.name) {
            Ok(slot) => Arc::ptr_eq(&slot, &snapshot.slot),
            Err(_) => !snapshot.is_known,
        };
        is_same_slot && Arc::ptr_eq(&snapshot.slot.serving.load(), &snapshot.serving)
    }

    /// Compares a handler's source with what this host last took in from it. The comparison matters only
    /// when hosts share a store, so otherwise the source always counts as possibly changed.
    fn source_status(&self, name: &str, upload: &Upload) -> SourceStatus {
        match self.sources.lock().get(name) {
            _ if !self.repository.store.is_shared() => SourceStatus::Changed,
            Some(last) if *last == upload.digest => SourceStatus::Unchanged,
            Some(_) => SourceStatus::Changed,
            None => SourceStatus::First(upload.modified),
        }
    }

    pub(crate) fn data(&self) -> Arc<StateDatabase> {
        Arc::clone(&self.configuration.load().resources.data)
    }

    pub(crate) fn status(&self, name: &str) -> Result<HandlerStatus, Error> {
        match self.app(name) {
            Some(app) => Ok(app.status()),
            None => Ok(self.slot(name)?.serving.load().status()),
        }
    }

    /// One of the host's own handlers, or one of an app's as `APP/HANDLER`.
    pub(crate) fn any_slot(&self, name: &str) -> Option<Arc<Slot>> {
        match name.split_once('/') {
            Some((app, handler)) => self.app(app)?.handler(handler),
            None => self.slot(name).ok(),
        }
    }

    pub(crate) fn slot(&self, name: &str) -> Result<Arc<Slot>, Error> {
        let slot = self.configuration.load().names.lock().slot(name).cloned();
        slot.ok_or_else(|| Error::UnknownHandler { name: name.into() })
    }
}

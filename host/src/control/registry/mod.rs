//! The one place that changes a running host.
//!
//! A change is prepared with no lock held, which is where compiling and trials happen. It then takes the
//! change lock just long enough to check that no other change got in, write the store, and switch.

mod adopt;
mod change;
mod configure;
mod deploy;

use std::collections::BTreeMap;
use std::path::PathBuf;
use std::sync::{Arc, Weak};
use std::time::Duration;

use arc_swap::ArcSwap;
pub use change::{HostFailure, Outcome};
pub(crate) use configure::Plan;
pub use deploy::Deploy;
use tokio::sync::{Mutex, mpsc};

use crate::control::names::Names;
use crate::deployment::{CanaryAlarm, ComponentRepository, ServingState, Slot, Upload};
use crate::guest::capabilities::HostResources;
use crate::guest::sandbox::EngineLimits;
use crate::pipeline::middleware::{HeadLimits, Stack, TrustedProxies};
use crate::store::state::{SourceStatus, StateDatabase, StateLocation};
use crate::{Error, Handler};

/// A host's current configuration and its stored versions.
pub(crate) struct Registry {
    pub(crate) configuration: ArcSwap<Configuration>,
    pub(crate) repository: ComponentRepository,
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
        folder: Option<PathBuf>,
        data: Arc<StateDatabase>,
        is_borrowed: bool,
        limits: EngineLimits,
    ) -> Result<Arc<Self>, Error> {
        let (alarms, raised) = mpsc::unbounded_channel();
        let stores_versions = !is_borrowed && data.location != StateLocation::Memory;
        let version_store = stores_versions.then(|| Arc::clone(&data));
        let folder = if is_borrowed { None } else { folder };
        let repository = ComponentRepository::open(folder, version_store, limits, alarms).await?;
        let names = Names::default().into();
        let resources = HostResources::new(data);
        let stack = Stack::new(
            HeadLimits::default(),
            TrustedProxies::default(),
            &[],
            false,
            &resources.budget,
        )?;
        let configuration = ArcSwap::from_pointee(Configuration { stack, names, resources });
        let registry = Arc::new(Self {
            configuration,
            repository,
            change_lock: Arc::default(),
            sources: BTreeMap::new().into(),
        });
        tokio::spawn(roll_back_canaries(Arc::downgrade(&registry), raised));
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

    pub(crate) fn slot(&self, name: &str) -> Result<Arc<Slot>, Error> {
        let slot = self.configuration.load().names.lock().slot(name).cloned();
        slot.ok_or_else(|| Error::UnknownHandler { name: name.into() })
    }
}

/// Rejects each canary that raises an alarm, retrying for as long as the state store fails.
async fn roll_back_canaries(
    registry: Weak<Registry>,
    mut alarms: mpsc::UnboundedReceiver<CanaryAlarm>,
) {
    while let Some(CanaryAlarm { handler, version, reason }) = alarms.recv().await {
        for attempt in 0_u64.. {
            let Some(registry) = registry.upgrade() else { return };
            let rejecting = registry.edit(&handler, |history| {
                history.reject_canary(version, &reason);
                Ok(())
            });
            let Err(error) = rejecting.await else { break };
            if attempt == 0 {
                tracing::error!(%handler, "{reason}. It gets no more traffic, but: {error}");
            }
            // Other hosts go on sending it traffic until this is stored.
            if !matches!(error, Error::State { .. }) {
                break;
            }
            drop(registry);
            tokio::time::sleep(Duration::from_secs(1)).await;
        }
    }
}

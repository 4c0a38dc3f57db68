//! The one place that changes a running host.
//!
//! A change is prepared with no lock held, which is where compiling and trials happen. It then
//! takes the host's turn just long enough to check that nothing moved, write the store, and switch.

mod change;
mod configure;
mod deploy;
mod names;

use std::sync::{Arc, Weak};

use arc_swap::ArcSwap;
use tokio::sync::{Mutex, mpsc};

pub use change::Outcome;
pub(crate) use configure::Plan;
pub use deploy::Deploy;
pub(crate) use names::Names;

use crate::Error;
use crate::capabilities::Providers;
use crate::deployment::{Alarm, Depot, Slot};
use crate::middleware::{HeadLimits, Stack, TrustedProxies};
use crate::sandbox::EngineLimits;
use crate::state::Data;

pub(crate) struct Registry {
    pub(crate) site: ArcSwap<Site>,
    pub(crate) depot: Depot,
    turn: Arc<Mutex<()>>,
}

/// What one description of the host gave. Middleware and routes are replaced together, so that no
/// request meets a new route without what guards it.
pub(crate) struct Site {
    pub(crate) stack: Stack,
    pub(crate) names: parking_lot::Mutex<Names>,
    pub(crate) providers: Providers,
}

impl Site {
    /// Brings the routing table up to date with the names.
    fn reroute(&self) {
        let names = self.names.lock();
        self.stack.router.replace(names.table().expect("the written routes were checked"));
    }
}

impl Registry {
    /// A registry with no handlers and no routes.
    pub(crate) async fn open(
        state: Option<std::path::PathBuf>,
        data: Arc<Data>,
        limits: EngineLimits,
    ) -> Result<Arc<Self>, Error> {
        let (alarms, raised) = mpsc::unbounded_channel();
        let depot = Depot::open(state, limits, alarms).await?;
        let stack = Stack::new(HeadLimits::default(), TrustedProxies::default(), &[], false)?;
        let (names, providers) = (Names::default().into(), Providers::new(data));
        let site = ArcSwap::from_pointee(Site { stack, names, providers });
        let registry = Arc::new(Self { site, depot, turn: Arc::default() });
        tokio::spawn(roll_back_canaries(Arc::downgrade(&registry), raised));
        Ok(registry)
    }

    pub(crate) fn data(&self) -> Arc<Data> {
        Arc::clone(&self.site.load().providers.data)
    }

    pub(crate) fn slot(&self, name: &str) -> Result<Arc<Slot>, Error> {
        let slot = self.site.load().names.lock().slot(name).cloned();
        slot.ok_or_else(|| Error::UnknownHandler { name: name.into() })
    }
}

async fn roll_back_canaries(registry: Weak<Registry>, mut alarms: mpsc::UnboundedReceiver<Alarm>) {
    while let Some(Alarm { handler, version, reason }) = alarms.recv().await {
        let Some(registry) = registry.upgrade() else { return };
        let rejecting = registry.edit(&handler, |history| {
            history.reject_canary(version, &reason);
            Ok(())
        });
        if let Err(error) = rejecting.await {
            tracing::error!(%handler, "{reason}. It gets no more traffic, but: {error}");
        }
    }
}

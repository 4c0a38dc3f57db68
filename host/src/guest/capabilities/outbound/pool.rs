//! The connections of one handler to one origin, which are given up together when they fall silent.

use std::sync::Arc;
use std::sync::atomic::Ordering::Relaxed;
use std::sync::atomic::{AtomicBool, AtomicU64};

/// `C` is the client that holds the connections.
pub(super) struct Pool<C> {
    pub(super) client: C,
    health: Arc<Health>,
}

#[derive(Default)]
struct Health {
    /// How many waits for the other server have ended in something from it.
    signs_of_life: AtomicU64,
    is_silent: AtomicBool,
}

/// Starts waits that count for a pool. It does not keep the pool's connections open.
#[derive(Clone)]
pub(super) struct Watch(Arc<Health>);

impl<C> Pool<C> {
    pub(super) fn new(client: C) -> Self {
        Self { client, health: Arc::default() }
    }

    /// Whether it must be replaced. A connection that a firewall has forgotten gives no error, and the same is
    /// likely true of all that were opened beside it.
    pub(super) fn is_silent(&self) -> bool {
        self.health.is_silent.load(Relaxed)
    }

    pub(super) fn watch(&self) -> Watch {
        Watch(Arc::clone(&self.health))
    }
}

impl Watch {
    /// Waits for something from the other server. If this is given up, and nothing has come for any other request
    /// meanwhile, the pool counts as silent.
    pub(super) async fn wait_for<T>(&self, arrival: impl Future<Output = T>) -> T {
        let _wait = Wait { health: &self.0, before: self.0.signs_of_life.load(Relaxed) };
        let arrived = arrival.await;
        self.0.signs_of_life.fetch_add(1, Relaxed);
        arrived
    }
}

struct Wait<'a> {
    health: &'a Health,
    before: u64,
}

impl Drop for Wait<'_> {
    fn drop(&mut self) {
        if self.health.signs_of_life.load(Relaxed) == self.before {
            self.health.is_silent.store(true, Relaxed);
        }
    }
}

//! Notices a component that traps whenever an instance of it is called a second time.

use std::sync::Arc;
use std::sync::atomic::Ordering::Relaxed;
use std::sync::atomic::{AtomicBool, AtomicU32};

use crate::observe::logging::SANDBOX_TARGET;

/// How many reused instances must trap, with none that answers, for reuse to be given up.
const TRAPS_TO_GIVE_UP: u32 = 8;

/// What is known of whether one version's instances can be reused.
pub(super) struct Reusability {
    handler: Arc<str>,
    has_worked: AtomicBool,
    traps: AtomicU32,
    is_given_up: AtomicBool,
}

impl Reusability {
    pub(super) fn new(handler: &Arc<str>) -> Arc<Self> {
        Arc::new(Self {
            handler: Arc::clone(handler),
            has_worked: false.into(),
            traps: 0.into(),
            is_given_up: false.into(),
        })
    }

    pub(super) fn is_in_doubt(&self) -> bool {
        !self.has_worked.load(Relaxed)
    }

    pub(super) fn is_given_up(&self) -> bool {
        self.is_given_up.load(Relaxed)
    }

    /// Notes how a call on a reused instance has ended.
    pub(super) fn note(&self, has_returned: bool) {
        if has_returned {
            self.has_worked.store(true, Relaxed);
        } else if self.traps.fetch_add(1, Relaxed) + 1 == TRAPS_TO_GIVE_UP && self.is_in_doubt() {
            self.give_up();
        }
    }

    pub(super) fn give_up(&self) {
        self.is_given_up.store(true, Relaxed);
        tracing::warn!(
            target: SANDBOX_TARGET,
            handler = %self.handler,
            "this version fails when an instance is called a second time, so each request gets a new one, \
             although `isolation` is \"reuse\""
        );
    }
}

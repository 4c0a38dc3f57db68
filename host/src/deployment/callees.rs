//! The handlers that others may call, and how a caller finds them.

use std::collections::{BTreeMap, BTreeSet};
use std::sync::{Arc, Weak};

use parking_lot::RwLock;

use super::Slot;

/// The handlers of a host, or of one version of an app, that are named in any `calls`.
#[derive(Default)]
pub(crate) struct Callees(BTreeMap<String, Callee>);

pub(crate) struct Callee {
    pub(super) slot: Arc<Slot>,
    /// Whether its own calls can lead back to it.
    pub(super) is_in_cycle: bool,
}

/// Each handler's `calls`, by the handler's name.
pub(crate) type CallGraph<'a> = BTreeMap<&'a str, &'a BTreeSet<String>>;

impl Callees {
    pub(crate) fn new(
        graph: &CallGraph<'_>,
        slot_of: impl Fn(&str) -> Option<Arc<Slot>>,
    ) -> Arc<Self> {
        let called: BTreeSet<_> = graph.values().copied().flatten().collect();
        let callees = called.into_iter().filter_map(|name| {
            let is_in_cycle = reachable(graph, name).contains(&**name);
            Some((name.clone(), Callee { slot: slot_of(name)?, is_in_cycle }))
        });
        Arc::new(Self(callees.collect()))
    }

    pub(super) fn get(&self, name: &str) -> Option<&Callee> {
        self.0.get(name)
    }
}

/// The handlers that a request to `name` can lead to, through any number of calls.
pub(crate) fn reachable<'a>(graph: &CallGraph<'a>, name: &str) -> BTreeSet<&'a str> {
    let callees_of =
        |name: &str| graph.get(name).copied().into_iter().flatten().map(String::as_str);
    let mut found = BTreeSet::new();
    let mut next: Vec<_> = callees_of(name).collect();
    while let Some(name) = next.pop() {
        if found.insert(name) {
            next.extend(callees_of(name));
        }
    }
    found
}

/// Where a handler's requests find the [`Callees`]. Those hold the handler too, so this does not keep them alive.
#[derive(Default)]
pub(crate) struct CalleesLink(RwLock<Weak<Callees>>);

impl CalleesLink {
    pub(crate) fn set(&self, callees: &Arc<Callees>) {
        *self.0.write() = Arc::downgrade(callees);
    }

    pub(super) fn get(&self) -> Arc<Callees> {
        self.0.read().upgrade().unwrap_or_default()
    }
}

//! The store of a host that has no state folder.

use std::collections::{BTreeMap, BTreeSet};

use bytes::Bytes;
use parking_lot::Mutex;

use super::{Batch, History};

#[derive(Default)]
pub(crate) struct Memory(Mutex<Contents>);

#[derive(Default)]
struct Contents {
    histories: BTreeMap<String, History>,
    components: BTreeMap<String, Bytes>,
}

impl Memory {
    pub(super) fn histories(&self) -> BTreeMap<String, History> {
        self.0.lock().histories.clone()
    }

    pub(super) fn history(&self, handler: &str) -> History {
        self.0.lock().histories.get(handler).cloned().unwrap_or_default()
    }

    pub(super) fn component(&self, digest: &str) -> Option<Bytes> {
        self.0.lock().components.get(digest).cloned()
    }

    pub(super) fn digests(&self) -> BTreeSet<String> {
        self.0.lock().components.keys().cloned().collect()
    }

    pub(super) fn save(&self, batch: Batch) -> bool {
        let Contents { histories, components } = &mut *self.0.lock();
        let empty = History::default();
        if batch
            .histories
            .iter()
            .any(|(name, (read, _))| histories.get(name).unwrap_or(&empty) != read)
        {
            return false;
        }
        histories.extend(batch.histories.into_iter().map(|(name, (_, new))| (name, new)));
        components.extend(batch.components);
        let versions = histories.values().flat_map(|history| &history.versions);
        let used: BTreeSet<_> = versions.map(|version| &version.digest).collect();
        components.retain(|digest, _| used.contains(digest));
        true
    }
}

//! The store of a host that has no state folder.

use std::collections::{BTreeMap, BTreeSet};

use bytes::Bytes;
use parking_lot::Mutex;

use super::{Batch, History};

#[derive(Default)]
pub(crate) struct Memory(Mutex<Batch>);

impl Memory {
    pub(super) fn histories(&self) -> BTreeMap<String, History> {
        self.0.lock().histories.clone()
    }

    pub(super) fn history(&self, handler: &str) -> Option<History> {
        self.0.lock().histories.get(handler).cloned()
    }

    pub(super) fn component(&self, digest: &str) -> Option<Bytes> {
        self.0.lock().components.get(digest).cloned()
    }

    pub(super) fn save(&self, batch: Batch) -> Vec<String> {
        let Batch { histories, components } = &mut *self.0.lock();
        histories.extend(batch.histories);
        components.extend(batch.components);
        let versions = histories.values().flat_map(|history| &history.versions);
        let used: BTreeSet<_> = versions.map(|version| &version.digest).collect();
        components
            .extract_if(.., |digest, _| !used.contains(digest))
            .map(|(digest, _)| digest)
            .collect()
    }
}

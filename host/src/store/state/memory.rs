//! The store of a host that has no state folder.

use std::collections::{BTreeMap, BTreeSet};

use bytes::Bytes;
use parking_lot::Mutex;

use super::{Batch, Deployable, History};

#[derive(Default)]
pub(crate) struct Memory(Mutex<Kept>);

#[derive(Default)]
struct Kept {
    histories: BTreeMap<(Deployable, String), History>,
    contents: BTreeMap<String, Bytes>,
    bundles: BTreeMap<String, BTreeSet<String>>,
}

impl Memory {
    pub(super) fn histories(&self, kind: Deployable) -> BTreeMap<String, History> {
        let kept = self.0.lock();
        let of_kind = kept.histories.iter().filter(|((of, _), _)| *of == kind);
        of_kind.map(|((_, name), history)| (name.clone(), history.clone())).collect()
    }

    pub(super) fn history(&self, kind: Deployable, name: &str) -> History {
        self.0.lock().histories.get(&(kind, name.into())).cloned().unwrap_or_default()
    }

    pub(super) fn content(&self, digest: &str) -> Option<Bytes> {
        self.0.lock().contents.get(digest).cloned()
    }

    pub(super) fn digests(&self) -> BTreeSet<String> {
        self.0.lock().contents.keys().cloned().collect()
    }

    pub(super) fn save(&self, batch: Batch) -> bool {
        let Kept { histories, contents, bundles } = &mut *self.0.lock();
        let empty = History::default();
        let stored = |name: &String| histories.get(&(batch.kind, name.clone())).unwrap_or(&empty);
        if batch.histories.iter().any(|(name, (read, _))| stored(name) != read) {
            return false;
        }
        let written = batch.histories.into_iter();
        histories.extend(written.map(|(name, (_, new))| ((batch.kind, name), new)));
        contents.extend(batch.contents);
        bundles.extend(batch.bundles);

        let mut used: BTreeSet<_> = histories.values().flat_map(History::digests).collect();
        bundles.retain(|digest, _| used.contains(digest));
        used.extend(bundles.values().flatten());
        contents.retain(|digest, _| used.contains(digest));
        true
    }
}

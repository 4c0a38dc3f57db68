//! The changes that a store writes in one transaction.

use std::collections::{BTreeMap, BTreeSet};

use bytes::Bytes;

use super::History;

/// The two kinds of thing that have versions. Their histories and contents are kept apart.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub(crate) enum Deployable {
    /// A version is a component.
    Handler,
    /// A version is the index of a bundle, which names more contents.
    App,
}

impl Deployable {
    pub(crate) fn noun(self) -> &'static str {
        match self {
            Self::Handler => "handler",
            Self::App => "app",
        }
    }
}

/// Histories of one kind to write together, and what is new in them.
pub(crate) struct Batch {
    pub(crate) kind: Deployable,
    /// By name: the history as it was read, to detect a concurrent change, and the one to write.
    pub(crate) histories: BTreeMap<String, (History, History)>,
    /// Components, or the indexes and files of bundles, by digest.
    pub(crate) contents: BTreeMap<String, Bytes>,
    /// By the digest of each new bundle, the digests of all its contents.
    pub(crate) bundles: BTreeMap<String, BTreeSet<String>>,
}

impl Batch {
    pub(crate) fn new(kind: Deployable, histories: BTreeMap<String, (History, History)>) -> Self {
        Self { kind, histories, contents: BTreeMap::new(), bundles: BTreeMap::new() }
    }

    /// Whether any history loses a version, whose contents may then be unused.
    pub(crate) fn drops_versions(&self) -> bool {
        let drops = |(old, new): &(History, History)| {
            old.digests().any(|digest| !new.digests().any(|kept| kept == digest))
        };
        self.histories.values().any(drops)
    }
}

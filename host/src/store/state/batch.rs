//! The changes to handlers that a store writes in one transaction.

use std::collections::BTreeMap;

use bytes::Bytes;

use super::History;

/// Histories to write together, and the components that are new in them, by digest.
#[derive(Default)]
pub(crate) struct Batch {
    /// By handler: the history as it was read, to detect a concurrent change, and the one to write.
    pub(crate) histories: BTreeMap<String, (History, History)>,
    pub(crate) components: BTreeMap<String, Bytes>,
}

//! What a host remembers: each handler's history, its components, and the data kept for it.

mod batch;
mod data;
pub(crate) mod folder;
mod history;
mod memory;
mod rollout;
mod store_name;
mod version;

use std::collections::{BTreeMap, BTreeSet};
use std::sync::Arc;

pub(crate) use batch::Batch;
use bytes::Bytes;
pub(crate) use data::{
    Content, Flash, Handle, HostRow, Kv, MAX_VALUE, Record, Size, StateDatabase, StateLocation,
    millis, now,
};
pub use history::{Action, Event};
pub(crate) use history::{History, SourceStatus};
pub use rollout::{Canary, Rollout, Sticky};
pub(crate) use store_name::StoreName;
pub use version::Version;
pub(crate) use version::digest;

use crate::Error;

/// Where histories and components are kept.
pub(crate) enum Store {
    Memory(memory::Memory),
    Database(Arc<StateDatabase>),
}

macro_rules! dispatch {
    ($self:ident.$method:ident($($argument:expr),*)) => {
        match $self {
            Store::Memory(store) => Ok(store.$method($($argument),*)),
            Store::Database(data) => data.with_timeout(data.$method($($argument),*)).await,
        }
    };
}

impl Store {
    /// A store that forgets everything when the host ends.
    pub(crate) fn in_memory() -> Self {
        Self::Memory(memory::Memory::default())
    }

    /// Whether other hosts change it too.
    pub(crate) fn is_shared(&self) -> bool {
        matches!(self, Self::Database(data) if data.is_shared())
    }

    pub(crate) async fn histories(&self) -> Result<BTreeMap<String, History>, Error> {
        dispatch!(self.histories())
    }

    /// A handler's history, which is empty if none is stored.
    pub(crate) async fn history(&self, handler: &str) -> Result<History, Error> {
        dispatch!(self.history(handler))
    }

    pub(crate) async fn component(&self, digest: &str) -> Result<Option<Bytes>, Error> {
        dispatch!(self.component(digest))
    }

    /// The digests of all stored components.
    pub(crate) async fn digests(&self) -> Result<BTreeSet<String>, Error> {
        dispatch!(self.digests())
    }

    /// Writes all of the batch, and drops the components that no history has any more. Returns false,
    /// and writes nothing, if a history has changed since it was read.
    pub(crate) async fn save(&self, batch: Batch) -> Result<bool, Error> {
        dispatch!(self.save(batch))
    }
}

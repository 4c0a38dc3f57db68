//! What a host remembers: the versions of each handler and app, and the data kept for them.

mod batch;
mod data;
mod event;
pub(crate) mod folder;
mod history;
mod memory;
mod namespace;
mod rollout;
mod statements;
mod store_name;
mod version;

use std::collections::{BTreeMap, BTreeSet};
use std::sync::Arc;

pub(crate) use batch::{Batch, Deployable};
use bytes::Bytes;
pub(crate) use data::{
    CauseTally, ClaimedJob, Content, Flash, Handle, HostRow, JOB_CLAIM, JOB_HOLD, JobChange,
    JobEnd, JobRound, JobRow, JobState, JournalEntry, JournalKind, JournalQuery, Kv, MAX_VALUE,
    NewJob, QueueRow, Record, Setback, Size, StateDatabase, StateLocation, millis, now,
};
pub use event::{Action, Event};
pub(crate) use history::{History, SourceStatus, Staged};
pub(crate) use namespace::Namespace;
pub use rollout::{Canary, Rollout, Sticky};
pub(crate) use statements::{StatementLog, StatementLogs};
pub(crate) use store_name::StoreName;
pub use version::Version;
pub(crate) use version::digest;

use crate::Error;

/// Where histories and their contents are kept.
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

    pub(crate) async fn histories(
        &self,
        kind: Deployable,
    ) -> Result<BTreeMap<String, History>, Error> {
        dispatch!(self.histories(kind))
    }

    /// A history, which is empty if none is stored.
    pub(crate) async fn history(&self, kind: Deployable, name: &str) -> Result<History, Error> {
        dispatch!(self.history(kind, name))
    }

    /// A component, or a file or the index of a bundle. One that has been altered counts as missing.
    pub(crate) async fn content(&self, wanted: &str) -> Result<Option<Bytes>, Error> {
        let stored: Result<_, Error> = dispatch!(self.content(wanted));
        Ok(match stored? {
            Some(content) if digest(&content).await == wanted => Some(content),
            _ => None,
        })
    }

    /// The digests of all stored contents.
    pub(crate) async fn digests(&self) -> Result<BTreeSet<String>, Error> {
        dispatch!(self.digests())
    }

    /// Writes all of the batch, and drops the contents that no history has any more. Returns false,
    /// and writes nothing, if a history has changed since it was read.
    pub(crate) async fn save(&self, batch: Batch) -> Result<bool, Error> {
        dispatch!(self.save(batch))
    }
}

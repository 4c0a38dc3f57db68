//! What a host remembers: each handler's history, its components, and the data kept for it.

mod data;
mod folder;
mod history;
mod memory;
mod rollout;
#[cfg(feature = "sqlite")]
mod sqlite;
mod version;

use std::collections::BTreeMap;
use std::path::PathBuf;

use bytes::Bytes;

pub(crate) use data::{Content, Data, Flash, Handle, Record, millis, now};
pub(crate) use history::History;
pub use history::{Action, Event};
pub use rollout::{Canary, Rollout, Sticky};
pub use version::Version;
pub(crate) use version::digest;

use crate::Error;

/// The format of the state store that this version writes.
const FORMAT: u32 = 1;

fn newer_format(format: u32) -> String {
    format!("a newer Wrack wrote it in format {format}, and this one reads {FORMAT}")
}

/// Histories to write together, and the components that are new in them, by digest.
#[derive(Default)]
pub(crate) struct Batch {
    pub(crate) histories: BTreeMap<String, History>,
    pub(crate) components: BTreeMap<String, Bytes>,
}

pub(crate) enum Store {
    Memory(memory::Memory),
    #[cfg(feature = "sqlite")]
    Sqlite(sqlite::Sqlite),
}

macro_rules! dispatch {
    ($self:ident.$method:ident($($argument:expr),*)) => {
        match $self {
            Store::Memory(store) => Ok(store.$method($($argument),*)),
            #[cfg(feature = "sqlite")]
            Store::Sqlite(store) => store.run(move |db| db.$method($($argument),*)).await,
        }
    };
}

#[cfg_attr(not(feature = "sqlite"), allow(clippy::unused_async))]
impl Store {
    /// Without a folder, everything is forgotten when the host ends.
    pub(crate) async fn open(folder: Option<PathBuf>) -> Result<Self, Error> {
        match folder {
            #[cfg(feature = "sqlite")]
            Some(folder) => {
                crate::blocking::run(|| sqlite::Sqlite::open(folder)).await.map(Self::Sqlite)
            }
            _ => Ok(Self::Memory(memory::Memory::default())),
        }
    }

    pub(crate) async fn histories(&self) -> Result<BTreeMap<String, History>, Error> {
        dispatch!(self.histories())
    }

    pub(crate) async fn history(&self, handler: String) -> Result<Option<History>, Error> {
        dispatch!(self.history(&handler))
    }

    pub(crate) async fn component(&self, digest: String) -> Result<Option<Bytes>, Error> {
        dispatch!(self.component(&digest))
    }

    /// Writes all of the batch or none of it, and drops the components that no history has any
    /// more. Returns their digests.
    pub(crate) async fn save(&self, batch: Batch) -> Result<Vec<String>, Error> {
        dispatch!(self.save(batch))
    }
}

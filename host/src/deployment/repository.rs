//! The version store, the code cache and the engines that all of a host's handlers and apps share.

use std::fs::File;
use std::path::PathBuf;
use std::sync::Arc;

use tokio::sync::{OwnedRwLockReadGuard, OwnedRwLockWriteGuard, RwLock};

use super::canary::Verdicts;
use crate::Error;
use crate::guest::sandbox::{CodeCache, Compiled, EngineLimits, Engines};
use crate::store::state::{Batch, StateDatabase, StateLocation, StatementLogs, Store, folder};
use crate::system::blocking;

pub(crate) struct ComponentRepository {
    pub(crate) store: Store,
    pub(crate) limits: EngineLimits,
    pub(super) cache: Option<CodeCache>,
    pub(crate) engines: Arc<Engines>,
    pub(crate) statements: StatementLogs,
    pub(crate) verdicts: Verdicts,
    /// Each change holds this for reading. It is held for writing while another process has the right to
    /// change the state folder.
    changes: Arc<RwLock<()>>,
    _lock: Option<Arc<File>>,
}

impl ComponentRepository {
    /// Opens the repository. Without `data`, versions are kept in memory. `folder` holds the compiled
    /// code, and is locked against other hosts unless the caller has its `lock` already.
    pub(crate) async fn open(
        folder: Option<PathBuf>,
        lock: Option<Arc<File>>,
        data: Option<Arc<StateDatabase>>,
        limits: EngineLimits,
        verdicts: Verdicts,
    ) -> Result<Arc<Self>, Error> {
        let cache = folder.as_ref().map(|folder| CodeCache::new(folder.join("compiled")));
        let claim = |path: PathBuf| {
            folder::claim(&path)
                .map(Arc::new)
                .map_err(|cause| StateLocation::Folder(path).error(cause))
        };
        let _lock = match lock {
            Some(lock) => Some(lock),
            None => blocking::run(move || folder.map(claim).transpose()).await?,
        };
        let statements = StatementLogs::new(data.clone());
        let store = match data {
            Some(data) => data.open().await.map(|()| Store::Database(data))?,
            None => Store::in_memory(),
        };
        let engines = Engines::new(limits);
        let changes = Arc::default();
        Ok(Arc::new(Self { store, limits, cache, engines, statements, verdicts, changes, _lock }))
    }

    /// Admits a change, which must keep the guard until it has switched.
    pub(crate) fn begin_change(&self) -> Result<OwnedRwLockReadGuard<()>, Error> {
        Arc::clone(&self.changes).try_read_owned().map_err(|_| Error::State {
            store: "this host".into(),
            problem: "another process is taking its place; try again".into(),
        })
    }

    /// Waits for the changes that have begun, and refuses all others until the guard is dropped.
    pub(crate) async fn stop_changes(&self) -> OwnedRwLockWriteGuard<()> {
        Arc::clone(&self.changes).write_owned().await
    }

    /// Makes the batch durable, and returns false if another change has got in first.
    pub(crate) async fn save(&self, batch: Batch) -> Result<bool, Error> {
        if batch.histories.is_empty() { Ok(true) } else { self.store.save(batch).await }
    }

    pub(super) async fn cached(&self, digest: String) -> Option<Compiled> {
        let engines = Arc::clone(&self.engines);
        let cache = self.cache.clone()?;
        blocking::run(move || Compiled::from_cache(&engines, &cache, &digest)).await
    }

    /// Deletes the cached code of the versions that have been pruned, and what a crash left behind.
    pub(super) async fn prune_cache(&self) {
        if let Some(cache) = self.cache.clone()
            && let Ok(digests) = self.store.digests().await
        {
            let _ = blocking::run(move || cache.retain(&digests)).await;
        }
    }
}

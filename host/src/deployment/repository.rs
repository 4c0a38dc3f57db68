//! Where versions' machine code comes from: an upload, the cache, or the store and the compiler.

use std::collections::{BTreeMap, BTreeSet};
use std::fs::File;
use std::path::PathBuf;
use std::sync::Arc;
use std::time::SystemTime;

use bytes::Bytes;
use bytesize::ByteSize;
use tokio::sync::mpsc;

use super::CanaryAlarm;
use crate::guest::sandbox::{CodeCache, Compiled, EngineLimits, Engines};
use crate::store::state::{self, Batch, History, StateDatabase, StateLocation, Store, folder};
use crate::system::blocking;
use crate::{Error, Refusal, Version};

/// A component of more bytes than this takes over a second to compile, so the wait is logged.
const SLOW_TO_COMPILE: usize = 1 << 20;

/// A component that has just arrived.
#[derive(Clone)]
pub(crate) struct Upload {
    pub(crate) digest: String,
    /// What messages call the component: its file's path, or a description.
    pub(crate) origin: String,
    /// When its file was last written, if it has one and that is known.
    pub(crate) modified: Option<SystemTime>,
    content: Bytes,
}

impl Upload {
    pub(crate) async fn new(content: Bytes, origin: String) -> Self {
        Self { digest: state::digest(&content).await, origin, modified: None, content }
    }
}

/// The version store, code cache and engines that all of a host's handlers share.
pub(crate) struct ComponentRepository {
    pub(crate) store: Store,
    pub(crate) limits: EngineLimits,
    cache: Option<CodeCache>,
    pub(crate) engines: Arc<Engines>,
    alarms: mpsc::UnboundedSender<CanaryAlarm>,
    _lock: Option<File>,
}

impl ComponentRepository {
    /// Opens the repository. Without `data`, versions are kept in memory. `folder` is locked against
    /// other hosts, and holds the compiled code.
    pub(crate) async fn open(
        folder: Option<PathBuf>,
        data: Option<Arc<StateDatabase>>,
        limits: EngineLimits,
        alarms: mpsc::UnboundedSender<CanaryAlarm>,
    ) -> Result<Self, Error> {
        let cache = folder.as_ref().map(|folder| CodeCache::new(folder.join("compiled")));
        let claim = |path: PathBuf| {
            folder::claim(&path).map_err(|cause| StateLocation::Folder(path).error(cause))
        };
        let _lock = blocking::run(move || folder.map(claim).transpose()).await?;
        let store = match data {
            Some(data) => data.open().await.map(|()| Store::Database(data))?,
            None => Store::in_memory(),
        };
        Ok(Self { store, limits, cache, engines: Engines::new(limits), alarms, _lock })
    }

    /// Makes a loader for one change. `serving` is false only while the host starts, when compiling has
    /// no requests to give way to.
    pub(crate) fn loader(&self, serving: bool) -> ComponentLoader<'_> {
        ComponentLoader {
            repository: self,
            serving,
            has_pruned: false,
            uploads: BTreeMap::new(),
            preloaded: BTreeMap::new(),
            compiled: BTreeMap::new(),
        }
    }

    /// Makes the batch durable, and returns false if another change has got in first.
    pub(crate) async fn save(&self, batch: Batch) -> Result<bool, Error> {
        if batch.histories.is_empty() { Ok(true) } else { self.store.save(batch).await }
    }

    async fn cached(&self, digest: String) -> Option<Compiled> {
        let engines = Arc::clone(&self.engines);
        let cache = self.cache.clone()?;
        blocking::run(move || Compiled::from_cache(&engines, &cache, &digest)).await
    }

    /// Deletes the cached code of the versions that have been pruned, and what a crash left behind.
    async fn prune_cache(&self) {
        if let Some(cache) = self.cache.clone()
            && let Ok(digests) = self.store.digests().await
        {
            let _ = blocking::run(move || cache.retain(&digests)).await;
        }
    }
}

/// Loads the components of one change, compiling each at most once however often the change is retried.
pub(crate) struct ComponentLoader<'a> {
    repository: &'a ComponentRepository,
    serving: bool,
    has_pruned: bool,
    uploads: BTreeMap<String, Upload>,
    preloaded: BTreeMap<String, Compiled>,
    compiled: BTreeMap<String, Compiled>,
}

impl ComponentLoader<'_> {
    pub(crate) fn add(&mut self, upload: Upload) {
        self.uploads.insert(upload.digest.clone(), upload);
    }

    /// Makes a batch to save from each handler's old and new history, with the uploads that the new
    /// histories refer to.
    pub(crate) fn batch(&self, histories: BTreeMap<String, (History, History)>) -> Batch {
        let versions = histories.values().flat_map(|(_, new)| &new.versions);
        let uploads = versions.filter_map(|version| self.uploads.get(&version.digest));
        let components =
            uploads.map(|upload| (upload.digest.clone(), upload.content.clone())).collect();
        Batch { histories, components }
    }

    /// Caches what was compiled. Call this after the change, so that no refused component is cached.
    pub(crate) async fn finish(self) {
        if let Some(cache) = self.repository.cache.clone()
            && !self.compiled.is_empty()
        {
            let compiled = self.compiled;
            blocking::run(move || {
                for (digest, code) in &compiled {
                    code.write_to(&cache, digest);
                }
            })
            .await;
        }
        if self.has_pruned || !self.serving {
            self.repository.prune_cache().await;
        }
    }

    /// Loads cached code on all cores, since `compiled` would load it one component at a time.
    pub(crate) async fn preload(&mut self, digests: BTreeSet<String>) {
        let repository = self.repository;
        let loads = digests
            .into_iter()
            .map(|digest| async move { Some((digest.clone(), repository.cached(digest).await?)) });
        self.preloaded.extend(blocking::concurrently(loads.collect()).await.into_iter().flatten());
    }

    /// Notes whether a change drops any version, in which case `finish` prunes the cache.
    pub(super) fn note_pruning(&mut self, old: &History, new: &History) {
        self.has_pruned |= old.versions.iter().any(|version| new.version(version.number).is_none());
    }

    pub(super) async fn compiled(
        &mut self,
        handler: &str,
        version: &Version,
    ) -> Result<Compiled, Error> {
        let digest = &version.digest;
        if let Some(compiled) = self.compiled.get(digest) {
            return Ok(compiled.clone());
        }
        if let Some(cached) = self.preloaded.get(digest) {
            return Ok(cached.clone());
        }
        if let Some(cached) = self.repository.cached(digest.clone()).await {
            return Ok(cached);
        }

        let compiled = match self.content(digest).await? {
            Some(content) => {
                if content.len() > SLOW_TO_COMPILE {
                    let size = ByteSize(content.len() as u64);
                    tracing::info!(%handler, "compiling {size}, which takes a while");
                }
                Compiled::new(Arc::clone(&self.repository.engines), content, self.serving).await
            }
            None => Err(Refusal::Invalid("its stored copy is missing or altered".into())),
        };
        let compiled = compiled.map_err(|reason| self.refused(handler, version, reason))?;
        self.compiled.insert(digest.clone(), compiled.clone());
        Ok(compiled)
    }

    /// A component's bytes, or `None` if its stored copy is missing or does not match the digest.
    async fn content(&self, digest: &str) -> Result<Option<Bytes>, Error> {
        if let Some(upload) = self.uploads.get(digest) {
            return Ok(Some(upload.content.clone()));
        }
        Ok(match self.repository.store.component(digest).await? {
            Some(content) if state::digest(&content).await == digest => Some(content),
            _ => None,
        })
    }

    pub(super) fn refused(&self, handler: &str, version: &Version, reason: Refusal) -> Error {
        let upload = self.uploads.get(&version.digest);
        let origin =
            upload.map_or_else(|| format!("version {version}"), |upload| upload.origin.clone());
        Error::Refused { handler: handler.into(), origin, reason }
    }

    pub(super) fn alarms(&self) -> mpsc::UnboundedSender<CanaryAlarm> {
        self.repository.alarms.clone()
    }
}

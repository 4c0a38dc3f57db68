//! Gets the machine code for one change: from an upload, the cache, or the store and the compiler.

use std::collections::{BTreeMap, BTreeSet};
use std::sync::Arc;
use std::time::SystemTime;

use bytes::Bytes;
use bytesize::ByteSize;

use super::ComponentRepository;
use super::canary::Verdicts;
use crate::guest::capabilities::Grants;
use crate::guest::sandbox::Compiled;
use crate::store::state::{self, Batch, Deployable, History, StatementLog};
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

/// Loads the components of one change, compiling each at most once however often the change is retried.
pub(crate) struct ComponentLoader {
    repository: Arc<ComponentRepository>,
    /// The databases whose schemas are about to change. A health check that may use one has to wait.
    pub(crate) migrating: BTreeSet<String>,
    serving: bool,
    has_pruned: bool,
    uploads: BTreeMap<String, Upload>,
    preloaded: BTreeMap<String, Compiled>,
    compiled: BTreeMap<String, Compiled>,
}

impl ComponentLoader {
    /// `serving` is false only while the host starts, when compiling has no requests to give way to.
    pub(crate) fn new(repository: &Arc<ComponentRepository>, serving: bool) -> Self {
        Self {
            repository: Arc::clone(repository),
            migrating: BTreeSet::new(),
            serving,
            has_pruned: false,
            uploads: BTreeMap::new(),
            preloaded: BTreeMap::new(),
            compiled: BTreeMap::new(),
        }
    }

    pub(crate) fn add(&mut self, upload: Upload) {
        self.uploads.insert(upload.digest.clone(), upload);
    }

    /// Makes a batch to save from each handler's old and new history, with the uploads that the new
    /// histories refer to.
    pub(crate) fn batch(&self, histories: BTreeMap<String, (History, History)>) -> Batch {
        let versions = histories.values().flat_map(|(_, new)| &new.versions);
        let uploads = versions.filter_map(|version| self.uploads.get(&version.digest));
        let contents =
            uploads.map(|upload| (upload.digest.clone(), upload.content.clone())).collect();
        Batch { contents, ..Batch::new(Deployable::Handler, histories) }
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
        let repository = &self.repository;
        let loads = digests
            .into_iter()
            .map(|digest| async move { Some((digest.clone(), repository.cached(digest).await?)) });
        self.preloaded.extend(blocking::concurrently(loads.collect()).await.into_iter().flatten());
    }

    /// Notes whether a change drops any version, in which case `finish` prunes the cache.
    pub(crate) fn note_pruning(&mut self, old: &History, new: &History) {
        self.has_pruned |= old.versions.iter().any(|version| new.version(version.number).is_none());
    }

    pub(super) async fn compiled(
        &mut self,
        handler: &str,
        version: &Version,
    ) -> Result<Compiled, Error> {
        let compiled = self.compile(handler, &version.digest).await?;
        compiled.map_err(|reason| self.refused(handler, version, reason))
    }

    /// The code of a component, or why it is refused. The outer error is the store's.
    pub(crate) async fn compile(
        &mut self,
        handler: &str,
        digest: &str,
    ) -> Result<Result<Compiled, Refusal>, Error> {
        if let Some(compiled) = self.compiled.get(digest) {
            return Ok(Ok(compiled.clone()));
        }
        if let Some(cached) = self.preloaded.get(digest) {
            return Ok(Ok(cached.clone()));
        }
        if let Some(cached) = self.repository.cached(digest.into()).await {
            return Ok(Ok(cached));
        }

        let compiled = match self.content(digest).await? {
            Some(content) => {
                if content.len() > SLOW_TO_COMPILE {
                    let size = ByteSize(content.len() as u64);
                    tracing::info!(%handler, "compiling {size}, which takes a while");
                }
                let ComponentRepository { engines, cache, .. } = &*self.repository;
                Compiled::new(Arc::clone(engines), cache.clone(), content, self.serving).await
            }
            None => Err(Refusal::Invalid("its stored copy is missing or altered".into())),
        };
        if let Ok(compiled) = &compiled {
            self.compiled.insert(digest.into(), compiled.clone());
        }
        Ok(compiled)
    }

    /// A component's bytes, or `None` if its stored copy is missing or does not match the digest.
    async fn content(&self, digest: &str) -> Result<Option<Bytes>, Error> {
        if let Some(upload) = self.uploads.get(digest) {
            return Ok(Some(upload.content.clone()));
        }
        self.repository.store.content(digest).await
    }

    pub(super) fn refused(&self, handler: &str, version: &Version, reason: Refusal) -> Error {
        let upload = self.uploads.get(&version.digest);
        let origin =
            upload.map_or_else(|| format!("version {version}"), |upload| upload.origin.clone());
        Error::Refused { handler: handler.into(), origin, reason }
    }

    pub(super) fn checks_health(&self, grants: &Grants) -> bool {
        !grants.may_reach_any(&self.migrating)
    }

    pub(super) fn statement_log(&self, handler: &str, digest: &str) -> Arc<StatementLog> {
        self.repository.statements.of(handler, digest)
    }

    pub(super) fn verdicts(&self) -> Verdicts {
        self.repository.verdicts.clone()
    }
}

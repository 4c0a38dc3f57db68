//! Prepares the next state of an app, starting only what is not running already.

use std::collections::BTreeMap;
use std::sync::Arc;

use super::blueprint::Blueprint;
use super::home::AppHome;
use super::running::{Release, RunningApp, Start, refused};
use super::settings::{AppSettings, Ceiling};
use super::state::{AppState, Candidate, Trial};
use super::workspace::{NewFolders, Tree};
use crate::deployment::{CanaryTrial, ComponentLoader, Role, Shadow, Upload};
use crate::store::state::{Batch, Deployable, History};
use crate::supply::bundle::index::Index;
use crate::system::blocking;
use crate::{Bundle, Error, Failure, Rollout, Version};

/// A shadow's response is compared only up to this size.
const MAX_COMPARED: usize = 16 << 20;

/// What one change has unpacked, compiled and started so far. It does each at most once, however often the
/// change is tried again.
pub(super) struct Preparation {
    home: Arc<AppHome>,
    loader: ComponentLoader,
    /// The bundle that the change brings, until it is stored.
    upload: Option<Bundle>,
    releases: Vec<Arc<Release>>,
    started: Vec<Arc<RunningApp>>,
    new_folders: NewFolders,
}

impl Preparation {
    pub(super) fn new(home: &Arc<AppHome>, upload: Option<Bundle>) -> Self {
        Self {
            home: Arc::clone(home),
            loader: ComponentLoader::new(&home.services.repository, true),
            upload,
            releases: Vec::new(),
            started: Vec::new(),
            new_folders: NewFolders::default(),
        }
    }

    /// Prepares to serve `history` under `settings`, in place of `old`.
    pub(super) async fn successor(
        &mut self,
        old: &AppState,
        settings: AppSettings,
        history: History,
    ) -> Result<AppState, Error> {
        self.loader.note_pruning(&old.history, &history);
        let mut next = AppState::stopped(settings, history.clone());
        let kept = old.stats.iter().filter(|(number, _)| history.version(**number).is_some());
        next.stats = kept.map(|(&number, stats)| (number, Arc::clone(stats))).collect();

        if let Some(version) = history.live() {
            next.live = Some(self.run(old, &next, version, None).await?);
        }
        if let Some((version, rollout)) = history.candidate() {
            let running = self.run(old, &next, version, Some(rollout)).await?;
            let unchanged = old.candidate.as_ref().filter(|candidate| {
                Arc::ptr_eq(&candidate.running, &running)
                    && old.history.candidate() == history.candidate()
            });
            next.candidate = Some(match unchanged {
                Some(candidate) => candidate.clone(),
                None => Candidate { trial: self.try_out(&running, version, rollout), running },
            });
        }
        if let Some(staged) = &history.staged {
            let mut after = history.clone();
            let deployed = after.deploy(&staged.digest, None, staged.rollout.as_ref());
            deployed.map_err(|problem| self.home.conflict(problem))?;
            if let Some((version, rollout)) = arriving(&after, &staged.digest) {
                next.staged = Some(self.run(old, &next, version, rollout).await?);
            }
        }
        let stats: Vec<_> =
            next.in_service().map(|running| (running.number, Arc::clone(&running.stats))).collect();
        next.stats.extend(stats);
        next.previous =
            history.previous().and_then(|version| self.known_release(old, &version.digest));
        Ok(next)
    }

    fn try_out(&self, running: &Arc<RunningApp>, version: &Version, rollout: &Rollout) -> Trial {
        match rollout {
            Rollout::Canary(canary) => {
                let verdicts = self.home.services.repository.verdicts.clone();
                Trial::Canary(CanaryTrial::start(&self.home.name, version, canary, verdicts))
            }
            Rollout::Preview => Trial::Preview,
            Rollout::Shadow => {
                let running = Arc::clone(running);
                Trial::Shadow(Shadow::start(Arc::clone(&running.stats), move |mut call, body| {
                    let running = Arc::clone(&running);
                    Box::pin(async move {
                        let answering =
                            running.answer_copy(&mut call.head, body.into(), &call.context);
                        let (mut head, body) = answering.await.into_parts();
                        if let Some(failure) = head.extensions.remove::<Failure>() {
                            return Err(failure);
                        }
                        let limit = running.timeout().max(std::time::Duration::from_secs(1));
                        let body = tokio::time::timeout(limit, body.into_bytes(MAX_COMPARED)).await;
                        let body = body.map_err(|_| Failure::too_slow(limit))?.unwrap_or_default();
                        Ok(http::Response::from_parts(head, body.into()))
                    })
                }))
            }
        }
    }

    async fn run(
        &mut self,
        old: &AppState,
        next: &AppState,
        version: &Version,
        rollout: Option<&Rollout>,
    ) -> Result<Arc<RunningApp>, Error> {
        let role = Role::of(rollout);
        let ceiling = &next.settings.ceiling;
        let is_same = |running: &&Arc<RunningApp>| {
            (running.number, running.role, &running.release.digest)
                == (version.number, role, &version.digest)
                && Arc::ptr_eq(&running.ceiling, ceiling)
        };
        if let Some(running) = old.running().chain(&self.started).find(is_same) {
            return Ok(Arc::clone(running));
        }
        let release = self.release(old, ceiling, &version.digest).await?;
        let blueprint = self.blueprint(ceiling, &release.tree, &release.index).await?;
        let stats = next.stats.get(&version.number).cloned().unwrap_or_default();
        let start =
            Start { version, role, release, ceiling: Arc::clone(ceiling), blueprint, stats };
        let running = Arc::new(RunningApp::start(&self.home, start).await?);
        self.started.push(Arc::clone(&running));
        Ok(running)
    }

    fn known_release(&self, old: &AppState, digest: &str) -> Option<Arc<Release>> {
        old.releases().chain(&self.releases).find(|release| release.digest == digest).cloned()
    }

    /// Unpacks a bundle, checks its manifest, and compiles those of its components that no other version has.
    pub(super) async fn release(
        &mut self,
        old: &AppState,
        ceiling: &Arc<Ceiling>,
        digest: &str,
    ) -> Result<Arc<Release>, Error> {
        if let Some(release) = self.known_release(old, digest) {
            self.releases.push(Arc::clone(&release));
            return Ok(release);
        }
        let files = Arc::clone(&self.home.files);
        let upload = self.upload.clone().filter(|bundle| bundle.digest() == digest);
        let index = match &upload {
            Some(bundle) => Arc::clone(&bundle.index),
            None => files.index(digest).await?,
        };
        let tree = files.unpack(&index, upload.as_ref()).await?;
        // A mistake in the manifest is found before the long wait for the compiler.
        self.blueprint(ceiling, &tree, &index).await?;

        let mut code = BTreeMap::new();
        for (name, entry) in &index.handlers {
            let component = &entry.sha256;
            let known = old.releases().find_map(|release| release.code.get(component));
            let compiled = match known {
                Some(compiled) => compiled.clone(),
                None => {
                    if let Some(content) =
                        upload.as_ref().and_then(|bundle| bundle.contents.get(component))
                    {
                        self.loader.add(Upload::new(content.clone(), name.clone()).await);
                    }
                    let handler = self.home.resources.namespace.qualify(name);
                    self.loader
                        .compile(&handler, component)
                        .await?
                        .map_err(|reason| refused(name, reason))?
                }
            };
            code.insert(component.clone(), compiled);
        }
        let release = Arc::new(Release { digest: digest.into(), index, tree, code });
        self.releases.push(Arc::clone(&release));
        Ok(release)
    }

    async fn blueprint(
        &mut self,
        ceiling: &Arc<Ceiling>,
        tree: &Arc<Tree>,
        index: &Arc<Index>,
    ) -> Result<Blueprint, Error> {
        let parts =
            (Arc::clone(&self.home), Arc::clone(ceiling), Arc::clone(tree), Arc::clone(index));
        let mut new_folders = std::mem::take(&mut self.new_folders);
        let reading = blocking::run(move || {
            let (home, ceiling, tree, index) = parts;
            (Blueprint::read(&home, &ceiling, tree.path(), &index, &mut new_folders), new_folders)
        });
        let (blueprint, new_folders) = reading.await;
        self.new_folders = new_folders;
        blueprint
    }

    /// Stores `new` in place of `old`, with the upload. Returns false if another change has got in first.
    pub(super) async fn save(&mut self, old: &History, new: &History) -> Result<bool, Error> {
        let histories = [(self.home.name.to_string(), (old.clone(), new.clone()))];
        let mut batch = Batch::new(Deployable::App, histories.into());
        let upload =
            self.upload.as_ref().filter(|bundle| new.digests().any(|kept| kept == bundle.digest()));
        if let Some(bundle) = upload {
            let digest = bundle.digest().to_owned();
            let lacking = self.home.files.lacking(&bundle.index, old).await?;
            if !lacking.iter().all(|digest| bundle.contents.contains_key(digest)) {
                return Err(self.home.conflict(
                    "a version whose files this one shares has just been dropped; deploy again",
                ));
            }
            batch.contents.clone_from(&bundle.contents);
            batch.contents.insert(digest.clone(), bundle.json.clone());
            let contents = bundle.index.entries().map(|entry| entry.sha256.clone());
            batch.bundles.insert(digest.clone(), contents.chain([digest.clone()]).collect());
            self.home.files.remember(&digest, &bundle.index);
        }
        let is_stored = upload.is_some();
        let is_saved = self.home.services.repository.save(batch).await?;
        if is_saved && is_stored {
            self.upload = None;
        }
        Ok(is_saved)
    }

    /// Keeps the folders that were made, for a state that is put in service.
    pub(super) fn keep_folders(&mut self) {
        self.new_folders.keep();
    }

    /// Caches what was compiled. Call this after the switch.
    pub(super) async fn finish(self) {
        self.loader.finish().await;
    }
}

/// The version in `history` that a deploy of `digest` has put in service, and how it is tried.
fn arriving<'a>(history: &'a History, digest: &str) -> Option<(&'a Version, Option<&'a Rollout>)> {
    let live = history.live().map(|version| (version, None));
    let candidate = history.candidate().map(|(version, rollout)| (version, Some(rollout)));
    live.into_iter().chain(candidate).find(|(version, _)| version.digest == digest)
}

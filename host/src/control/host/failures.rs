//! Lists a host's failures and recordings, and replays those.

use std::sync::Arc;

use futures_util::future::BoxFuture;

use crate::deployment::{ComponentLoader, ServingState};
use crate::diagnostics::journal::Journal;
use crate::guest::sandbox::{Compiled, Replayer};
use crate::store::state::JournalQuery;
use crate::{Error, Errors, FailedRequest, Host, Recording, RecordingSummary, Replay};

/// With a [shared state](crate::HostBuilder::shared_state), all of these cover every host's requests.
impl Host {
    /// The requests that have ended in 5xx in the last seven days, of one handler or app or of all.
    ///
    /// Up to 200 are kept for each handler and app. A cause that is common makes way for those that are rare.
    pub async fn errors(&self, name: Option<&str>) -> Errors {
        self.errors_boxed(name, None).await
    }

    /// One of the [`errors`](Self::errors), by the id of its request.
    pub async fn error(&self, request_id: &str) -> Option<FailedRequest> {
        self.errors_boxed(None, Some(request_id)).await.errors.into_iter().next()
    }

    fn errors_boxed<'a>(
        &'a self,
        name: Option<&'a str>,
        request_id: Option<&'a str>,
    ) -> BoxFuture<'a, Errors> {
        Box::pin(async move {
            let query = JournalQuery {
                owner: name.map(Journal::owner_of),
                request_id,
                ..JournalQuery::default()
            };
            let mut found = self.journal().errors(query).await;
            found.errors.retain(|one| is_of(one.handler.as_deref().unwrap_or_default(), name));
            found
        })
    }

    /// The requests that have a [recording](crate::Handler::record), the latest first.
    pub async fn recordings(&self, name: Option<&str>) -> Result<Vec<RecordingSummary>, Error> {
        self.recordings_boxed(name).await
    }

    fn recordings_boxed<'a>(
        &'a self,
        name: Option<&'a str>,
    ) -> BoxFuture<'a, Result<Vec<RecordingSummary>, Error>> {
        Box::pin(async move {
            let mut found = self.journal().summaries(name.map(Journal::owner_of)).await?;
            found.retain(|one| is_of(&one.handler, name));
            Ok(found)
        })
    }

    /// Deletes the failures and the recordings of one handler or app, or of all.
    pub async fn clear_recordings(&self, name: Option<&str>) -> Result<(), Error> {
        self.clear_boxed(name).await
    }

    fn clear_boxed<'a>(&'a self, name: Option<&'a str>) -> BoxFuture<'a, Result<(), Error>> {
        Box::pin(async move {
            if let Some(name) = name.filter(|name| name.contains('/')) {
                let problem = "an app's recordings are cleared together; name the app".into();
                return Err(Error::Handler { name: name.into(), problem });
            }
            self.journal().clear(name).await
        })
    }

    /// The recording of a request. It carries its component, for as long as the host keeps that version.
    pub async fn recording(&self, request_id: &str) -> Result<Recording, Error> {
        self.with_component(self.bare_recording(request_id).await?).await
    }

    pub(crate) fn with_component(
        &self,
        recording: Recording,
    ) -> BoxFuture<'_, Result<Recording, Error>> {
        Box::pin(async {
            let component =
                self.0.registry.repository.store.content(&recording.content.digest).await?;
            Ok(Recording { component, ..recording })
        })
    }

    fn bare_recording<'a>(
        &'a self,
        request_id: &'a str,
    ) -> BoxFuture<'a, Result<Recording, Error>> {
        Box::pin(async move {
            if let Some(recording) = self.journal().recording(request_id).await? {
                return Ok(recording);
            }
            Err(unknown(request_id, self.error(request_id).await.is_some()))
        })
    }

    /// Runs a recorded request again, on the version that answered it or, if that is no longer kept, on the live
    /// one. It writes nothing and sends nothing. The guest can read its handler's folders.
    pub async fn replay(&self, request_id: &str) -> Result<Replay, Error> {
        self.replay_recording(&self.bare_recording(request_id).await?, None).await
    }

    /// As [`replay`](Self::replay), on any kept version, by its number.
    pub async fn replay_on_version(&self, request_id: &str, version: u64) -> Result<Replay, Error> {
        self.replay_recording(&self.bare_recording(request_id).await?, Some(version)).await
    }

    pub(crate) fn replay_recording<'a>(
        &'a self,
        recording: &'a Recording,
        version: Option<u64>,
    ) -> BoxFuture<'a, Result<Replay, Error>> {
        Box::pin(async move {
            let content = &recording.content;
            let owner = Journal::owner_of(&content.handler);
            let status = self.status(owner)?;
            let is_kept = self.digest_in(&content.handler, content.version).await?
                == Some(content.digest.clone());
            let number = version
                .or(is_kept.then_some(content.version))
                .or(status.live)
                .unwrap_or(content.version);
            let Some(digest) = self.digest_in(&content.handler, number).await? else {
                let problem = format!("it has no version {number} to replay the request on");
                return Err(Error::Handler { name: content.handler.clone(), problem });
            };
            let serving = self.0.registry.any_slot(&content.handler);
            let serving = serving.map(|slot| slot.serving.load_full());
            let compiled = self.code(&content.handler, serving.as_deref(), &digest).await?;
            let policy =
                serving.map(|serving| Arc::clone(&serving.settings.policy)).unwrap_or_default();
            let replay =
                Replayer::as_recorded(compiled, &policy, recording).replay(recording).await;
            Ok(Replay { version: Some(number), ..replay })
        })
    }

    /// The digest of a handler's component in one of its own versions, or of its app's.
    async fn digest_in(&self, handler: &str, number: u64) -> Result<Option<String>, Error> {
        if let Some((app, handler)) = handler.split_once('/') {
            return self.app(app)?.component_in(number, handler).await;
        }
        let serving = self.0.registry.slot(handler)?.serving.load();
        Ok(serving.history.version(number).map(|version| version.digest.clone()))
    }

    async fn code(
        &self,
        handler: &str,
        serving: Option<&ServingState>,
        digest: &str,
    ) -> Result<Compiled, Error> {
        if let Some(compiled) = serving.and_then(|serving| serving.code_of(digest)) {
            return Ok(compiled);
        }
        let mut loader = ComponentLoader::new(&self.0.registry.repository, true);
        let compiled = loader.compile(handler, digest).await?;
        compiled.map_err(|reason| Error::Refused {
            handler: handler.into(),
            origin: "its component".into(),
            reason,
        })
    }

    pub(crate) fn journal(&self) -> Arc<Journal> {
        Arc::clone(&self.0.registry.configuration.load().resources.journal)
    }
}

/// Whether `handler` is the handler `name`, or is one of the app `name`.
pub(super) fn is_of(handler: &str, name: Option<&str>) -> bool {
    name.is_none_or(|name| name == handler || name == Journal::owner_of(handler))
}

/// The error for a request that has no recording. `has_failed` says whether its failure is kept all the same.
pub(crate) fn unknown(request_id: &str, has_failed: bool) -> Error {
    let advice = if has_failed {
        "only a request that reaches a guest is recorded, and only if its handler has `record = \"errors\"`"
    } else {
        "`wrack recordings` lists those that are kept"
    };
    Error::UnknownRecording { id: format!("{request_id:.64}"), advice }
}

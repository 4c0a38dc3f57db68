//! A description that is about to be applied, and how each handler's version follows from it.

use std::collections::BTreeMap;

use crate::control::apps::HostSettings;
use crate::control::names::Names;
use crate::control::schema_change::{SchemaChange, Schemas};
use crate::deployment::{CallGraph, ComponentLoader, ServingState, Settings, Upload};
use crate::error::printable::Printable;
use crate::guest::capabilities::HostResources;
use crate::guest::sandbox::EngineLimits;
use crate::pipeline::middleware::Stack;
use crate::store::state::{History, SourceStatus};
use crate::{App, Error, Handler};

/// A checked description, with its files read.
pub(crate) struct Plan {
    pub(crate) names: Names,
    pub(crate) handlers: BTreeMap<String, Handler>,
    pub(crate) sources: BTreeMap<String, Result<Upload, Error>>,
    pub(crate) apps: BTreeMap<String, App>,
    pub(crate) for_apps: HostSettings,
    pub(crate) schemas: Schemas,
    pub(crate) stack: Stack,
    pub(crate) resources: HostResources,
    pub(crate) engine_limits: EngineLimits,
    pub(crate) is_reload: bool,
    pub(crate) has_predecessor: bool,
    /// Set for a reload with migrations, which must take every declared handler's new version or none.
    pub(crate) is_strict: bool,
    /// Whether any handler goes on with its stored version, since its source was refused.
    pub(crate) has_fallen_back: bool,
}

impl Plan {
    pub(super) async fn find_migrations(&self) -> Result<SchemaChange, Error> {
        if self.for_apps.runs_migrations {
            return SchemaChange::find(&self.schemas).await;
        }
        for schema in self.schemas.values() {
            schema.check().await?;
        }
        Ok(SchemaChange::default())
    }

    /// Connects to each database that has nothing pending, to find a wrong login or an edited migration.
    pub(super) async fn start_databases(&self, change: &SchemaChange) -> Result<(), Error> {
        let left_out = change.databases();
        for (name, schema) in self.schemas.iter().filter(|_| self.for_apps.runs_migrations) {
            let is_up_to_date = !left_out.contains(name) && !change.unreachable.contains_key(name);
            if is_up_to_date && change.applied.is_empty() && schema.database.is_migrated_by_host() {
                schema.start().await?;
            }
        }
        Ok(())
    }

    pub(super) fn call_graph(&self) -> CallGraph<'_> {
        let calls = self.handlers.iter().map(|(name, handler)| (&**name, &handler.grants.calls));
        calls.filter(|(_, callees)| !callees.is_empty()).collect()
    }

    /// A copy of the sources, since one that is refused is taken out of the plan.
    pub(super) fn readable_sources(&self) -> Vec<(String, Result<Upload, Error>)> {
        let sources = self.sources.iter();
        sources
            .filter_map(|(name, source)| Some((name.clone(), Ok(source.as_ref().ok()?.clone()))))
            .collect()
    }

    /// Prepares one handler from its source, or else from what is stored.
    pub(super) async fn prepare(
        &mut self,
        name: &str,
        (old, stored): (&ServingState, &History),
        settings: Settings,
        source_status: Option<SourceStatus>,
        before: &Names,
        loader: &mut ComponentLoader,
    ) -> Result<ServingState, Error> {
        let mut refusal = None;
        if let Some(source) = self.sources.remove(name) {
            let following = async {
                let upload = source?;
                let mut history = stored.clone();
                let origin = Printable(&upload.origin).to_string();
                let status = source_status.unwrap_or(SourceStatus::Changed);
                history.follow_source(&upload.digest, &origin, status);
                if matches!(source_status, Some(SourceStatus::First(_)))
                    && history.live().is_some_and(|live| live.digest != upload.digest)
                {
                    tracing::info!(handler = %name, "{origin} is older than what is deployed, and is not used");
                }
                if history.source.as_ref() == Some(&upload.digest) {
                    history.source_reference =
                        upload.origin.starts_with("oci://").then(|| upload.origin.clone());
                }
                history.prune(self.names.keep_versions);
                loader.add(upload.clone());
                old.successor(settings.clone(), history, loader)
                    .await
                    .map(|serving| (serving, upload))
            };
            match following.await {
                Ok((serving, upload)) => {
                    self.sources.insert(name.into(), Ok(upload));
                    return Ok(serving);
                }
                Err(error) if self.tolerates(&error, name, stored, before) => {
                    self.has_fallen_back = true;
                    refusal = Some(error)
                }
                Err(error) => return Err(error),
            }
            if stored.source.is_none() {
                self.names.mounted.remove(name);
            }
        }

        match (old.successor(settings.clone(), stored.clone(), loader).await, refusal) {
            (Ok(serving), refusal) => {
                if let Some(error) = refusal {
                    tracing::error!("{error}");
                }
                Ok(serving)
            }
            (Err(_), Some(refusal)) => Err(refusal),
            (Err(error), None) if self.is_reload => Err(error),
            // Only a deploy can mend this handler, and a deploy needs the host to be up.
            (Err(error), None) => {
                tracing::error!("{error}");
                Ok(ServingState::stopped(settings, stored.clone()))
            }
        }
    }

    /// Whether a handler whose source is unreadable or refused may go on with its stored history. A bad
    /// file is no reason to lose the version that served before a restart, nor to refuse a reload that
    /// did not bring that file or that reference in.
    fn tolerates(&self, error: &Error, name: &str, stored: &History, before: &Names) -> bool {
        if !self.is_reload {
            return stored.source.is_some();
        }
        if self.is_strict && self.handlers.contains_key(name) {
            return false;
        }
        if let Error::Pull { reference, .. } = error {
            return stored.source_reference.as_ref() == Some(reference);
        }
        let is_same_file = |file| before.files.get(name) == Some(file);
        self.names.mounted.contains(name) || self.names.files.get(name).is_some_and(is_same_file)
    }
}

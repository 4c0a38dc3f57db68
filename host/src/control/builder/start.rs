//! Starts or reloads a host from its description.

use std::sync::{Arc, OnceLock};

use futures_util::future::BoxFuture;
use tokio_util::sync::CancellationToken;

use crate::control::apps::HostSettings;
use crate::control::fleet::Fleet;
use crate::control::host::Shared;
use crate::control::jobs::JobWork;
use crate::control::registry::{Plan, Registry};
use crate::control::schedule::Schedules;
use crate::control::schema_change::Schemas;
use crate::control::watch;
use crate::deployment::TrafficLog;
use crate::error::printable::Printable;
use crate::guest::capabilities::HostResources;
use crate::pipeline::middleware::Stack;
use crate::store::database::{Pool, Schema};
use crate::store::state::StateDatabase;
use crate::system::{blocking, random};
use crate::{Error, Host, HostBuilder};

impl HostBuilder {
    /// Checks the description, compiles every handler, and returns a host that is ready to answer.
    pub async fn build(self) -> Result<Host, Error> {
        self.build_boxed().await
    }

    fn build_boxed(self) -> BoxFuture<'static, Result<Host, Error>> {
        Box::pin(self.open_and_configure())
    }

    async fn open_and_configure(self) -> Result<Host, Error> {
        self.engine_limits.check()?;
        self.names()?;
        let registry = Registry::open(&self, StateDatabase::new(self.location())).await?;
        let host = Host(Arc::new(Shared {
            registry,
            schedules: Schedules::default(),
            jobs: JobWork::default(),
            fleet: OnceLock::new(),
            watching: None.into(),
            last_stores: Vec::new().into(),
            served_at: None.into(),
            traffic: TrafficLog::new().into(),
        }));
        let name = self.name.clone().unwrap_or_else(|| format!("{:08x}", random::number() as u32));
        let name = (!self.is_state_borrowed).then(|| Printable(name).to_string());
        if let Some(name) = name.clone().filter(|_| host.0.registry.data().is_shared()) {
            let _ = host.journal().host.set(name);
        }
        let runs_jobs = !self.skip_jobs;
        if runs_jobs && self.is_state_borrowed {
            host.0.registry.data().jobs.use_own_queues();
        }
        let is_alone =
            self.shared_state.is_none() && !self.is_state_borrowed && !self.has_predecessor;
        self.configure(&host, false).await?;
        host.sample_traffic();
        for app in host.0.registry.apps() {
            app.settle_abandoned_deploy().await;
        }
        if host.0.registry.data().is_shared() {
            let _ = host.0.fleet.set(Fleet::join(&host.0.registry, name).await);
        }
        if runs_jobs {
            host.0.jobs.start(&host.0.registry, is_alone);
        }
        Ok(host)
    }

    /// Gives `host` this description.
    pub(crate) fn configure(
        self,
        host: &Host,
        is_reload: bool,
    ) -> BoxFuture<'_, Result<(), Error>> {
        Box::pin(self.prepare_and_switch(host, is_reload))
    }

    async fn prepare_and_switch(mut self, host: &Host, is_reload: bool) -> Result<(), Error> {
        let registry = &host.0.registry;
        let reloading = Arc::clone(&registry.reloading).lock_owned().await;
        let (mut names, folder) = self.names()?;
        names.table()?;
        let old = registry.configuration.load().resources.clone();
        if self.shared_state.is_some() != old.data.is_shared()
            || (old.data.is_shared() && self.location() != old.data.location)
        {
            tracing::warn!("a change to `state` takes effect at the next start");
        }
        let stack = self.start_middleware(false, &old.budget)?;
        self.run_all_builds().await?;
        let (sources, files) =
            self.read_sources(&mut names.files, &registry.repository.store).await?;
        for (name, handler) in &self.handlers {
            handler
                .grants
                .make_folders()
                .map_err(|problem| Error::Handler { name: name.clone(), problem })?;
        }
        let (resources, schemas) = self.resources(old)?;
        let mut stack = self.add_tracer(stack, &resources)?;
        stack.journal = Some(Arc::clone(&resources.journal));

        let for_apps = HostSettings {
            channels: self.channels.clone(),
            tracer: stack.tracer.clone(),
            keep_versions: names.keep_versions,
            runs_schedules: !self.skip_schedules,
            runs_migrations: !self.skip_migrations,
        };
        let plan = Plan {
            names,
            handlers: self.handlers.iter().cloned().collect(),
            sources,
            apps: self.apps.clone(),
            for_apps,
            schemas,
            stack,
            resources,
            engine_limits: self.engine_limits,
            is_reload,
            has_predecessor: self.has_predecessor && !is_reload,
            is_strict: false,
            has_fallen_back: false,
        };

        // From here on the change has a task of its own, so that a caller who gives up cannot stop it
        // between the migrations and the switch.
        let abandoned = CancellationToken::new();
        let _gives_up = abandoned.clone().drop_guard();
        let host = host.clone();
        blocking::uninterrupted(async move {
            let _reloading = reloading;
            let registry = &host.0.registry;
            // The change lock stays held until the watcher is replaced, so that the old watcher cannot
            // deploy a file that is no longer in the description.
            let _guard = registry.configure(plan, &abandoned).await?;
            *host.0.watching.lock() = self
                .watch
                .then(|| watch::start(Arc::clone(registry), files, folder, self.reloader(&host)));
            self.apply_settings(&host);
            Ok(())
        })
        .await
    }

    /// Applies the parts of the description that cannot fail.
    fn apply_settings(self, host: &Host) {
        let registry = &host.0.registry;
        let configuration = registry.configuration.load();
        configuration.resources.budget.set_limit(self.memory);
        host.hub().settings.store(Arc::new(self.channels));
        host.0.schedules.replace(
            self.schedules,
            |handler| registry.slot(handler).ok(),
            &configuration.resources,
            configuration.stack.tracer.clone(),
            !self.skip_schedules,
        );
    }

    /// Makes the function with which the watcher has this description applied again, if a database needs that.
    fn reloader(&self, host: &Host) -> Option<watch::Reload> {
        let is_migrated = |database: &crate::Database| {
            database.has_migrations() && database.is_migrated_by_host()
        };
        if self.skip_migrations || !self.databases.values().any(is_migrated) {
            return None;
        }
        let builder = self.clone();
        let host = Arc::downgrade(&host.0);
        Some(Box::new(move || {
            let builder = builder.clone();
            let host = host.upgrade().map(Host);
            // The reload replaces the watcher that waits for it.
            Box::pin(blocking::uninterrupted(async move {
                match &host {
                    Some(host) => builder.configure(host, true).await,
                    None => Ok(()),
                }
            }))
        }))
    }

    /// Makes the databases' pools. A database that is reached as before keeps its connections.
    fn resources(&self, old: HostResources) -> Result<(HostResources, Schemas), Error> {
        let mut schemas = Schemas::new();
        for (name, database) in &self.databases {
            let same =
                old.databases.get(name).filter(|pool| pool.database().connects_like(database));
            let pool = match same.cloned() {
                Some(pool) => pool,
                None => Pool::new(database, old.data.disk.clone())?,
            };
            if let Some(state) = &self.shared_state
                && state.to_string() == database.to_string()
            {
                tracing::warn!(
                    "the database `{name}` is also the state store; unless its role is kept from the \
                     `wrack_` tables, a handler with that grant can replace any handler's code"
                );
            }
            schemas.insert(name.clone(), Schema { pool, database: database.clone() });
        }
        let pools = schemas.iter().map(|(name, schema)| (name.clone(), Arc::clone(&schema.pool)));
        Ok((
            HostResources {
                databases: pools.collect(),
                functions: self.functions.clone(),
                default_record: self.default_record,
                ..old
            },
            schemas,
        ))
    }

    #[cfg_attr(not(feature = "telemetry"), allow(unused_mut, unused_variables))]
    fn add_tracer(&self, mut stack: Stack, resources: &HostResources) -> Result<Stack, Error> {
        #[cfg(feature = "telemetry")]
        if let Some(telemetry) = &self.telemetry {
            let tracer = telemetry.start(Arc::clone(&resources.outbound));
            stack.tracer = Some(tracer.map_err(|problem| Error::Telemetry { problem })?);
        }
        Ok(stack)
    }
}

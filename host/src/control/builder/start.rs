//! Starts or reloads a host from its description.

use std::collections::BTreeMap;
use std::sync::{Arc, OnceLock};

use futures_util::future::BoxFuture;

use crate::control::fleet::Fleet;
use crate::control::host::Shared;
use crate::control::registry::{Plan, Registry};
use crate::control::schedule::Schedules;
use crate::control::watch::{self, ComponentFile};
use crate::deployment::{Source, Upload};
use crate::error::printable::Printable;
use crate::guest::capabilities::HostResources;
use crate::pipeline::middleware::Stack;
use crate::store::database::Pool;
use crate::store::state::StateDatabase;
use crate::system::{blocking, random};
use crate::{Build, Error, Host, HostBuilder, build_crate};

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
        let data = StateDatabase::new(self.location());
        let folder = self.state.clone();
        let registry =
            Registry::open(folder, data, self.is_state_borrowed, self.engine_limits).await?;
        let schedules = Schedules::default();
        let fleet = OnceLock::new();
        let host = Host(Arc::new(Shared {
            registry,
            schedules,
            fleet,
            watching: None.into(),
            last_stores: Vec::new().into(),
        }));
        let name = self.name.clone().unwrap_or_else(|| format!("{:08x}", random::number() as u32));
        let name = (!self.is_state_borrowed).then(|| Printable(name).to_string());
        self.configure(&host, false).await?;
        if host.0.registry.data().is_shared() {
            let _ = host.0.fleet.set(Fleet::join(&host.0.registry, name).await);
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

    async fn prepare_and_switch(self, host: &Host, is_reload: bool) -> Result<(), Error> {
        let (mut names, folder) = self.names()?;
        names.table()?;
        let old = host.0.registry.configuration.load().resources.clone();
        if self.shared_state.is_some() != old.data.is_shared()
            || (old.data.is_shared() && self.location() != old.data.location)
        {
            tracing::warn!("a change to `state` takes effect at the next start");
        }
        let stack = self.start_middleware(false, &old.budget)?;

        let mut sources = BTreeMap::new();
        for (name, handler) in &self.handlers {
            let file = match &handler.source {
                Some(Source::File(path)) => path.clone(),
                Some(Source::Crate(path)) if !self.skip_builds => build_crate(path).await?,
                Some(Source::Command(recipe)) if !self.skip_builds => {
                    if recipe.is_outdated() {
                        Build::of_recipe(recipe).run().await?
                    } else {
                        recipe.component.clone()
                    }
                }
                #[cfg(feature = "oci")]
                Some(Source::Oci(reference)) => {
                    let pulling = async {
                        Ok(Upload::new(crate::pull(reference).await?, reference.clone()).await)
                    };
                    sources.insert(name.clone(), pulling.await);
                    continue;
                }
                Some(Source::Bytes(bytes)) => {
                    let upload = Upload::new(bytes.clone(), "the builder's bytes".into()).await;
                    sources.insert(name.clone(), Ok(upload));
                    continue;
                }
                _ => continue,
            };
            names.files.insert(name.clone(), file);
        }
        let mut files: BTreeMap<_, _> = names
            .files
            .iter()
            .map(|(name, path)| (name.clone(), ComponentFile::new(path.clone())))
            .collect();
        let reads =
            files.iter_mut().map(|(name, file)| async { (name.clone(), file.read().await) });
        sources.extend(blocking::concurrently(reads.collect()).await);

        let registry = &host.0.registry;
        let resources = self.start_resources(old).await?;
        let stack = self.add_tracer(stack, &resources)?;
        let handlers = self.handlers.into_iter().collect();
        let engine_limits = self.engine_limits;
        let plan = Plan { names, handlers, sources, stack, resources, engine_limits, is_reload };
        // The change lock stays held until the watcher is replaced, so that the old watcher cannot deploy
        // a file that is no longer in the description.
        let _guard = registry.configure(plan).await?;
        *host.0.watching.lock() =
            self.watch.then(|| watch::start(Arc::clone(registry), files, folder));
        registry.configuration.load().resources.budget.set_limit(self.memory);
        host.hub().settings.store(Arc::new(self.channels));
        host.0.schedules.replace(self.schedules, registry, !self.skip_schedules);
        Ok(())
    }

    /// Starts the databases' pools. A database whose description is unchanged keeps its connections.
    async fn start_resources(&self, old: HostResources) -> Result<HostResources, Error> {
        let mut databases = BTreeMap::new();
        for (name, database) in &self.databases {
            let same = old.databases.get(name).filter(|pool| pool.database() == database);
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
            pool.start(!self.skip_migrations).await?;
            databases.insert(name.clone(), pool);
        }
        Ok(HostResources { databases, functions: self.functions.clone(), ..old })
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

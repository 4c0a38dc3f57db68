//! Checks a host's description, and starts or reloads a host from it.

use std::collections::BTreeMap;
use std::sync::{Arc, OnceLock};

use futures_util::future::BoxFuture;

use super::HostBuilder;
use crate::control::fleet::Fleet;
use crate::control::host::Shared;
use crate::control::registry::{Names, Plan, Registry};
use crate::control::schedule::Schedules;
use crate::control::watch::{self, ComponentFile, Folder};
use crate::deployment::{Slot, Source, Upload, check_name};
use crate::error::nearest;
use crate::error::printable::Printable;
use crate::guest::capabilities::HostResources;
use crate::limits::budget::Budget;
use crate::pipeline::middleware::{Stack, TrustedProxies};
use crate::pipeline::routing::Target;
use crate::store::database::Pool;
use crate::store::state::{StateDatabase, StateLocation};
use crate::system::{blocking, random};
use crate::{Build, Error, Handler, Host, RouteEntry, build_crate};

impl HostBuilder {
    /// Checks the description, with no compiling, and lists the routes that the host would have.
    pub fn routes(&self) -> Result<Vec<RouteEntry>, Error> {
        let (names, _) = self.names()?;
        Ok(self.start_middleware(true, &Budget::unlimited())?.annotate(names.table()?.entries()))
    }

    /// The handlers that are built from a crate or by a command, each with its [`Build`].
    pub fn builds(&self) -> impl Iterator<Item = (&str, Build)> {
        self.handlers.iter().filter_map(|(name, handler)| match &handler.source {
            Some(Source::Crate(path)) => Some((&**name, Build::of_crate(path))),
            Some(Source::Command(recipe)) => Some((&**name, Build::of_recipe(recipe))),
            _ => None,
        })
    }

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

    pub(super) fn location(&self) -> StateLocation {
        match (&self.shared_state, &self.state) {
            (Some(database), _) => StateLocation::Shared(database.clone()),
            (None, Some(folder)) => StateLocation::Folder(folder.clone()),
            (None, None) => StateLocation::Memory,
        }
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

    /// The numbers of routes and of middleware added so far. Errors refer to both by index.
    pub(crate) fn counts(&self) -> (usize, usize) {
        (self.routes.len(), self.middleware.len())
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

    fn check_handler(&self, handler: &Handler) -> Result<(), String> {
        handler.check()?;
        let databases = &handler.grants.databases;
        let functions = &handler.grants.functions;
        databases.keys().try_for_each(|name| nearest::find("database", name, &self.databases))?;
        functions.iter().try_for_each(|name| nearest::find("function", name, &self.functions))
    }

    fn check_other_settings(&self, names: &Names) -> Result<(), Error> {
        if let Some(state) = &self.shared_state {
            let checked = if state.is_postgres() {
                state.check()
            } else {
                Err("a shared state is a postgres:// URL".to_owned())
            };
            checked.map_err(|problem| self.location().error(problem))?;
        }
        for (name, database) in &self.databases {
            let checked = check_name(name).and_then(|()| database.check());
            checked.map_err(|problem| Error::Database { database: name.clone(), problem })?;
        }
        #[cfg(feature = "telemetry")]
        if let Some(telemetry) = &self.telemetry {
            telemetry.check().map_err(|problem| Error::Telemetry { problem })?;
        }
        let handlers = names.slots().map(|slot| (slot.name.to_string(), ())).collect();
        self.schedules.iter().try_for_each(|(name, schedule)| {
            let checked = check_name(name)
                .and(nearest::find("handler", &schedule.handler, &handlers))
                .and(schedule.url())
                .and(schedule.timing());
            checked.map(drop).map_err(|problem| Error::Schedule { name: name.clone(), problem })
        })
    }

    fn start_middleware(&self, is_dry_run: bool, budget: &Arc<Budget>) -> Result<Stack, Error> {
        let proxies = TrustedProxies::new(&self.trusted_proxies)?;
        Stack::new(self.head_limits, proxies, &self.middleware, is_dry_run, budget)
    }

    /// Checks the description, and collects its handlers and services, with those in the handlers folder.
    fn names(&self) -> Result<(Names, Option<Folder>), Error> {
        let keep_versions = self.keep_versions.unwrap_or(20);
        let mut names = Names { routes: self.routes.clone(), keep_versions, ..Names::default() };
        let handlers = self.handlers.iter().map(|(name, handler)| {
            let checked = self.check_handler(handler);
            (name, checked.map(|()| Target::Handler(Slot::new(name, handler, None))))
        });
        let services = self
            .services
            .iter()
            .map(|(name, service)| (name, Ok(Target::Service(service.clone()))));
        for (name, target) in handlers.chain(services) {
            let invalid = |problem| Error::Handler { name: name.clone(), problem };
            let target = check_name(name).and(target).map_err(invalid)?;
            if names.targets.insert(name.clone(), target).is_some() {
                return Err(invalid("the name is used twice".into()));
            }
        }

        names.declared = names.targets.keys().cloned().collect();

        let folder = self.add_folder(&mut names)?;
        self.check_other_settings(&names)?;
        Ok((names, folder))
    }

    fn add_folder(&self, names: &mut Names) -> Result<Option<Folder>, Error> {
        let Some(path) = &self.handlers_dir else { return Ok(None) };
        let sourced = self.handlers.iter().filter(|(_, handler)| handler.source.is_some());
        let taken = sourced.map(|(name, _)| name).chain(self.services.iter().map(|(name, _)| name));
        let folder = Folder::new(path.clone(), taken.cloned().collect());
        for (name, file) in folder.list()?.components {
            let default = || Target::Handler(Slot::new(&name, &Handler::new(), None));
            names.targets.entry(name.clone()).or_insert_with(default);
            names.files.insert(name.clone(), file);
            names.mounted.insert(name);
        }
        Ok(Some(folder))
    }
}

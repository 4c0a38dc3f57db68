//! Checks a host's description, without compiling or starting anything.

use std::path::Path;
use std::sync::Arc;

use crate::control::names::Names;
use crate::control::watch::Folder;
use crate::deployment::{Slot, check_name};
use crate::error::nearest;
use crate::limits::budget::Budget;
use crate::manifest::Part;
use crate::pipeline::middleware::{Stack, TrustedProxies};
use crate::pipeline::routing::Target;
use crate::store::state::StateLocation;
use crate::{Build, Error, Handler, HostBuilder, Manifest, RouteEntry};

impl Manifest {
    /// Adds the manifest's handlers, routes, middleware and limits to `builder`, and checks them.
    ///
    /// Its routes can name the handlers and native services that `builder` already has.
    pub fn apply(&self, builder: HostBuilder) -> Result<HostBuilder, Error> {
        let earlier = builder.counts();
        let builder = self.describe(builder)?;
        builder.routes().map_err(|error| self.locate(error, earlier))?;
        Ok(builder)
    }

    /// The [routes](HostBuilder::routes) of the manifest at `path`. Only the variables that decide those must be set.
    pub fn routes_in(path: impl AsRef<Path>) -> Result<Vec<RouteEntry>, Error> {
        Self::load_at_least(Part::Routes, path.as_ref())?.apply(HostBuilder::default())?.routes()
    }

    /// The [builds](HostBuilder::builds) of the manifest at `path`, each with its handler's name. Only the variables
    /// that say what to build must be set.
    pub fn builds_in(path: impl AsRef<Path>) -> Result<Vec<(String, Build)>, Error> {
        let builder =
            Self::load_at_least(Part::Sources, path.as_ref())?.apply(HostBuilder::default())?;
        Ok(builder.builds().map(|(name, build)| (name.into(), build)).collect())
    }
}

impl HostBuilder {
    /// Checks the description, with no compiling, and lists the routes that the host would have.
    pub fn routes(&self) -> Result<Vec<RouteEntry>, Error> {
        let (names, _) = self.names()?;
        Ok(self.start_middleware(true, &Budget::unlimited())?.annotate(names.table()?.entries()))
    }

    pub(super) fn location(&self) -> StateLocation {
        match (&self.shared_state, &self.state) {
            (Some(database), _) => StateLocation::Shared(database.clone()),
            (None, Some(folder)) => StateLocation::Folder(folder.clone()),
            (None, None) => StateLocation::Memory,
        }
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
        for (name, handler) in &self.handlers {
            let mut callees = handler.grants.calls.iter();
            callees
                .try_for_each(|callee| nearest::find("handler", callee, &handlers))
                .map_err(|problem| Error::Handler { name: name.clone(), problem })?;
        }
        self.schedules.iter().try_for_each(|(name, schedule)| {
            let checked = check_name(name)
                .and(nearest::find("handler", &schedule.handler, &handlers))
                .and(schedule.url())
                .and(schedule.timing());
            checked.map(drop).map_err(|problem| Error::Schedule { name: name.clone(), problem })
        })
    }

    pub(super) fn start_middleware(
        &self,
        is_dry_run: bool,
        budget: &Arc<Budget>,
    ) -> Result<Stack, Error> {
        let proxies = TrustedProxies::new(&self.trusted_proxies)?;
        Stack::new(self.head_limits, proxies, &self.middleware, is_dry_run, budget, None)
    }

    /// Checks the description, and collects its handlers and services, with those in the handlers folder.
    pub(crate) fn names(&self) -> Result<(Names, Option<Folder>), Error> {
        let keep_versions = self.keep_versions.unwrap_or(20);
        let mut names = Names::default();
        names.routes.clone_from(&self.routes);
        names.keep_versions = keep_versions;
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
        for (name, app) in &self.apps {
            names.add_app(name, app)?;
            app.functions
                .iter()
                .try_for_each(|name| nearest::find("function", name, &self.functions))
                .map_err(|problem| Error::App { name: name.clone(), problem })?;
        }
        self.check_other_settings(&names)?;
        Ok((names, folder))
    }

    fn add_folder(&self, names: &mut Names) -> Result<Option<Folder>, Error> {
        let Some(path) = &self.handlers_dir else { return Ok(None) };
        let sourced = self.handlers.iter().filter(|(_, handler)| handler.source.is_some());
        let taken = sourced.map(|(name, _)| name).chain(self.services.iter().map(|(name, _)| name));
        let folder = Folder::new(path.clone(), taken.chain(self.apps.keys()).cloned().collect());
        for (name, file) in folder.list()?.components {
            let default = || Target::Handler(Slot::new(&name, &Handler::new(), None));
            names.targets.entry(name.clone()).or_insert_with(default);
            names.files.insert(name.clone(), file);
            names.mounted.insert(name);
        }
        Ok(Some(folder))
    }
}

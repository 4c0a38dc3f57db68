//! What an app keeps from version to version.

use std::collections::BTreeMap;
use std::fmt::Display;
use std::sync::{Arc, Weak};

use parking_lot::Mutex;

use super::files::AppFiles;
use super::services::AppServices;
use super::settings::Ceiling;
use crate::deployment::{Barrier, Settings, Slot};
use crate::guest::capabilities::HostResources;
use crate::limits::cpu::CpuTime;
use crate::limits::storage::Storage;
use crate::store::channels::Hub;
use crate::store::database::Pool;
use crate::store::state::Namespace;
use crate::{App, Database, Error, Handler, RecordMode};

pub(super) struct AppHome {
    pub(super) name: Arc<str>,
    pub(super) services: Arc<AppServices>,
    pub(super) files: Arc<AppFiles>,
    pub(super) barrier: Arc<Barrier>,
    pub(super) storage: Arc<Storage>,
    pub(super) cpu: Arc<CpuTime>,
    /// The app's own channels, memory budget and part of the state store.
    pub(super) resources: HostResources,
    pub(super) host_hub: Arc<Hub>,
    /// A slot for each handler that follows the live version, by the handler's name within the app.
    /// Schedules, jobs and WebSockets call these.
    pub(super) handlers: Mutex<BTreeMap<String, Arc<Slot>>>,
    pools: Mutex<Vec<Weak<Pool>>>,
}

impl AppHome {
    pub(super) fn new(name: &str, services: &Arc<AppServices>, host: &HostResources) -> Arc<Self> {
        let name = Arc::from(name);
        let storage = Arc::new(Storage::unlimited());
        let cpu = Arc::default();
        let resources = HostResources {
            databases: BTreeMap::new(),
            functions: BTreeMap::new(),
            data: Arc::clone(&host.data),
            stores: Arc::default(),
            hub: host.hub.for_app(&name),
            budget: host.budget.for_app(),
            outbound: Arc::clone(&host.outbound),
            journal: Arc::clone(&host.journal),
            default_record: RecordMode::Off,
            namespace: Namespace::of_app(&name, &storage),
            cpu: Some(Arc::clone(&cpu)),
            outbound_ceiling: Some(Vec::new()),
        };
        Arc::new(Self {
            files: AppFiles::new(&name, services),
            name,
            services: Arc::clone(services),
            barrier: Arc::default(),
            storage,
            cpu,
            resources,
            host_hub: Arc::clone(&host.hub),
            handlers: Mutex::default(),
            pools: Mutex::default(),
        })
    }

    pub(super) fn ceiling(&self, app: &App, host: &HostResources) -> Ceiling {
        let functions = host.functions.iter().filter(|(name, _)| app.functions.contains(*name));
        let resources = HostResources {
            functions: functions.map(|(name, function)| (name.clone(), function.clone())).collect(),
            outbound_ceiling: Some(app.allow_hosts.clone()),
            ..self.resources.clone()
        };
        let data = match &app.data {
            Some(folder) => std::path::absolute(folder).unwrap_or_else(|_| folder.clone()),
            None => self.services.workspace.of_app(&self.name).join("data"),
        };
        Ceiling { app: app.clone(), data, resources }
    }

    /// The connections to a database, which all versions that reach it in the same way share.
    pub(super) fn pool(&self, database: &Database) -> Result<Arc<Pool>, Error> {
        let mut pools = self.pools.lock();
        pools.retain(|pool| pool.strong_count() > 0);
        let mut open = pools.iter().filter_map(Weak::upgrade);
        if let Some(pool) = open.find(|pool| pool.database().connects_like(database)) {
            return Ok(pool);
        }
        let pool = Pool::new(database, self.resources.data.disk.clone())?;
        pools.push(Arc::downgrade(&pool));
        Ok(pool)
    }

    /// A handler's lasting slot, and its settings in a new version, which share that slot's limits.
    pub(super) fn handler(
        &self,
        name: &str,
        handler: &Handler,
        resources: &HostResources,
    ) -> (Arc<Slot>, Settings) {
        let mut handlers = self.handlers.lock();
        let slot = handlers.entry(name.into()).or_insert_with(|| {
            Slot::behind(
                Arc::clone(&self.barrier),
                Settings::new(name, handler, Some(resources), None),
            )
        });
        let settings =
            Settings::new(name, handler, Some(resources), Some(&slot.serving.load().settings));
        (Arc::clone(slot), settings)
    }

    pub(super) fn refuse(&self, problem: impl Display) -> Error {
        let problem = self.services.workspace.shorten_paths(&problem.to_string());
        Error::App { name: self.name.to_string(), problem }
    }

    pub(super) fn conflict(&self, problem: impl Display) -> Error {
        Error::Conflict { kind: "app", name: self.name.to_string(), problem: problem.to_string() }
    }

    /// Names the app in an error that a version of it has caused.
    pub(super) fn explain(&self, error: Error) -> Error {
        match error {
            Error::App { .. }
            | Error::Conflict { .. }
            | Error::State { .. }
            | Error::Unverified { .. } => error,
            other => self.refuse(other),
        }
    }
}

//! The host's databases, stores and functions, and the part of them that one handler is given.

use std::collections::BTreeMap;
use std::fmt;
use std::sync::Arc;
use std::time::Duration;

use super::by_address::ByAddress;
use super::failure::Failure;
use super::outbound::Allowed;
use super::{Function, Grants, HttpClients};
use crate::RecordMode;
use crate::diagnostics::journal::Journal;
use crate::limits::budget::Budget;
use crate::limits::cpu::CpuTime;
use crate::limits::disk::Disk;
use crate::store::channels::Hub;
use crate::store::database::{Access, Borrower, Pool};
use crate::store::state::{Namespace, StateDatabase, StatementLog, StoreName};

/// Everything that the host can grant to its own handlers, or to those of one app.
#[derive(Clone)]
pub(crate) struct HostResources {
    pub(crate) databases: BTreeMap<String, Arc<Pool>>,
    pub(crate) functions: BTreeMap<String, Function>,
    pub(crate) data: Arc<StateDatabase>,
    /// The key-value stores that are granted, and the limit of each that is a handler's own.
    pub(crate) stores: Arc<BTreeMap<StoreName, Option<usize>>>,
    pub(crate) hub: Arc<Hub>,
    pub(crate) budget: Arc<Budget>,
    pub(crate) outbound: Arc<HttpClients>,
    pub(crate) journal: Arc<Journal>,
    pub(crate) default_record: RecordMode,
    pub(crate) namespace: Namespace,
    /// For an app, where its handlers' CPU time is added up.
    pub(crate) cpu: Option<Arc<CpuTime>>,
    /// For an app, the most that its handlers' `allow_hosts` can reach.
    pub(crate) outbound_ceiling: Option<Vec<String>>,
}

impl HostResources {
    pub(crate) fn new(data: Arc<StateDatabase>, journal: Arc<Journal>) -> Self {
        Self {
            databases: BTreeMap::new(),
            functions: BTreeMap::new(),
            hub: Hub::new(if data.is_shared() { StateDatabase::RETENTION } else { Duration::ZERO }),
            data,
            stores: Arc::default(),
            budget: Budget::unlimited(),
            outbound: Arc::default(),
            journal,
            default_record: RecordMode::Off,
            namespace: Namespace::default(),
            cpu: None,
            outbound_ceiling: None,
        }
    }

    /// Tells each database how many handlers are granted it, so that connections are shared among only
    /// those handlers, and lists the key-value stores that are granted. Returns how many handlers have any.
    pub(crate) fn share_among<'a>(
        &mut self,
        handlers: impl Iterator<Item = (&'a String, &'a Grants)> + Clone,
    ) -> usize {
        for (name, pool) in &self.databases {
            let borrowers =
                handlers.clone().filter(|(_, grants)| grants.databases.contains_key(name));
            pool.expect_borrowers(borrowers.count());
        }
        let kv_users = handlers.filter(|(_, grants)| grants.kv || !grants.shared_kv.is_empty());
        let count = kv_users.clone().count();
        let stores = kv_users.flat_map(|(name, grants)| {
            let own = grants.kv.then(|| (StoreName::Own(name.clone()), grants.max_kv));
            let shared =
                grants.shared_kv.iter().map(|name| (StoreName::Shared(name.clone()), None));
            own.into_iter().chain(shared)
        });
        let stores = stores.map(|(name, limit)| (name.of(self.namespace.app()), limit));
        self.stores = Arc::new(stores.collect());
        count
    }

    /// Looks up the resources that one handler's grants name. The grants have been checked already, so
    /// each name in them is known.
    pub(crate) fn provide(
        &self,
        handler: &str,
        grants: &Grants,
        max_result: usize,
    ) -> GrantedResources {
        if grants.jobs.is_some() {
            self.data.jobs.expect();
        }
        let own_store = StoreName::Own(handler.into()).of(self.namespace.app()).stored();
        let handler = Arc::<str>::from(self.namespace.qualify(handler));
        let databases = grants.databases.iter().filter_map(|(name, &access)| {
            let borrower = Borrower { name: Arc::clone(&handler), access };
            let pool = ByAddress(Arc::clone(self.databases.get(name)?));
            Some(GrantedDatabase { name: name.clone(), pool, borrower })
        });
        let functions = (grants.functions.iter())
            .filter_map(|name| Some((name.clone(), self.functions.get(name)?.clone())));
        let allowed = grants.allow_hosts.iter().flat_map(|text| Allowed::parse(text));
        let allowed = allowed.filter_map(|entry| match &self.outbound_ceiling {
            Some(ceiling) => entry.within(ceiling),
            None => Some(entry),
        });
        GrantedResources {
            grants: grants.clone(),
            is_shadow: false,
            max_result,
            namespace: self.namespace.clone(),
            own_store,
            statements: None,
            handler: Arc::clone(&handler),
            databases: databases.collect(),
            functions: functions.collect(),
            data: Some(ByAddress(Arc::clone(&self.data))),
            hub: Some(ByAddress(Arc::clone(&self.hub))),
            outbound: Some((ByAddress(Arc::clone(&self.outbound)), allowed.collect())),
        }
    }
}

/// One handler's grants, with the resources that they name. The default grants nothing.
#[derive(Clone, Default, PartialEq)]
pub(crate) struct GrantedResources {
    pub(crate) grants: Grants,
    /// A shadow may look at everything and change nothing.
    pub(super) is_shadow: bool,
    pub(super) max_result: usize,
    pub(super) handler: Arc<str>,
    pub(super) namespace: Namespace,
    /// The stored name of the handler's own key-value store.
    pub(super) own_store: String,
    /// Where the statements that one version runs are noted.
    pub(super) statements: Option<ByAddress<StatementLog>>,
    pub(super) databases: Vec<GrantedDatabase>,
    pub(super) functions: BTreeMap<String, Function>,
    data: Option<ByAddress<StateDatabase>>,
    pub(super) hub: Option<ByAddress<Hub>>,
    pub(super) outbound: Option<(ByAddress<HttpClients>, Arc<[Allowed]>)>,
}

/// A database that a handler may use, and the identity and access with which it borrows connections.
#[derive(Clone, PartialEq)]
pub(super) struct GrantedDatabase {
    pub(super) name: String,
    pub(super) pool: ByAddress<Pool>,
    pub(super) borrower: Borrower,
}

impl GrantedResources {
    /// Has the handler's statements noted in `log`.
    pub(crate) fn note_statements_in(&mut self, log: Arc<StatementLog>) {
        self.statements = Some(ByAddress(log));
    }

    /// Has the handler borrow its connections under another name, and so take its own turns at them.
    pub(crate) fn borrow_as(&mut self, name: &Arc<str>) {
        for database in &mut self.databases {
            database.borrower.name = Arc::clone(name);
        }
    }

    /// Disconnects the clients that the handler has subscribed to channels.
    pub(crate) fn send_subscribers_away(&self) {
        if let Some(hub) = &self.hub {
            hub.send_away(&self.handler);
        }
    }

    pub(crate) fn for_shadow(&self) -> Self {
        let mut shadow = Self { is_shadow: true, outbound: None, ..self.clone() };
        for dir in shadow.grants.dirs.values_mut() {
            dir.writable = false;
        }
        for database in &mut shadow.databases {
            database.borrower.access = Access::Read;
        }
        shadow
    }

    /// Only the variables, and the folders for reading.
    pub(crate) fn for_replay(&self) -> Self {
        let Grants { env, dirs, .. } = self.for_shadow().grants;
        Self {
            grants: Grants { env, dirs, ..Grants::default() },
            is_shadow: true,
            ..Self::default()
        }
    }

    pub(super) fn data(&self) -> Result<&Arc<StateDatabase>, Failure> {
        let none = || Failure::Denied("the handler has no grants".into());
        self.data.as_deref().ok_or_else(none)
    }

    /// The disk that has the state folder.
    pub(super) fn disk(&self) -> Option<&Arc<Disk>> {
        self.data.as_ref()?.disk.as_ref()
    }

    /// Fails for a shadow, which may have no side effects.
    pub(super) fn check_effects(&self) -> Result<(), Failure> {
        if self.is_shadow { Err(Failure::in_shadow()) } else { Ok(()) }
    }
}

impl fmt::Debug for GrantedResources {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        self.grants.fmt(f)
    }
}

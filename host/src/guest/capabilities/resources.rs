//! The host's databases, stores and functions, and the part of them that one handler is given.

use std::collections::BTreeMap;
use std::fmt;
use std::sync::Arc;
use std::time::Duration;

use super::by_address::ByAddress;
use super::failure::Failure;
use super::outbound::Allowed;
use super::{Function, Grants, HttpClients};
use crate::limits::budget::Budget;
use crate::limits::disk::Disk;
use crate::store::channels::Hub;
use crate::store::database::{Access, Borrower, Pool};
use crate::store::state::{StateDatabase, StoreName};

/// Everything that the host can grant to its handlers.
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
}

impl HostResources {
    pub(crate) fn new(data: Arc<StateDatabase>) -> Self {
        Self {
            databases: BTreeMap::new(),
            functions: BTreeMap::new(),
            hub: Hub::new(if data.is_shared() { StateDatabase::RETENTION } else { Duration::ZERO }),
            data,
            stores: Arc::default(),
            budget: Budget::unlimited(),
            outbound: Arc::default(),
        }
    }

    /// Tells each database and the state how many handlers are granted it, so that connections are
    /// shared among only those handlers, and lists the key-value stores that are granted.
    pub(crate) fn share_among<'a>(
        &mut self,
        handlers: impl Iterator<Item = (&'a String, &'a Grants)> + Clone,
    ) {
        for (name, pool) in &self.databases {
            let borrowers =
                handlers.clone().filter(|(_, grants)| grants.databases.contains_key(name));
            pool.expect_borrowers(borrowers.count());
        }
        let kv_users = handlers.filter(|(_, grants)| grants.kv || !grants.shared_kv.is_empty());
        self.data.expect_handlers(kv_users.clone().count());
        let stores = kv_users.flat_map(|(name, grants)| {
            let own = grants.kv.then(|| (StoreName::Own(name.clone()), grants.max_kv));
            let shared =
                grants.shared_kv.iter().map(|name| (StoreName::Shared(name.clone()), None));
            own.into_iter().chain(shared)
        });
        self.stores = Arc::new(stores.collect());
    }

    /// Looks up the resources that one handler's grants name. The grants have been checked already, so
    /// each name in them is known.
    pub(crate) fn provide(
        &self,
        handler: &str,
        grants: &Grants,
        max_result: usize,
    ) -> GrantedResources {
        let handler = Arc::<str>::from(handler);
        let databases = grants.databases.iter().filter_map(|(name, &access)| {
            let borrower = Borrower { name: Arc::clone(&handler), access };
            let pool = ByAddress(Arc::clone(self.databases.get(name)?));
            Some(GrantedDatabase { name: name.clone(), pool, borrower })
        });
        let functions = (grants.functions.iter())
            .filter_map(|name| Some((name.clone(), self.functions.get(name)?.clone())));
        let allowed = grants.allow_hosts.iter().flat_map(|text| Allowed::parse(text));
        GrantedResources {
            grants: grants.clone(),
            is_shadow: false,
            max_result,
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

//! The names that a host knows, and the routing table that follows from them.

use std::collections::{BTreeMap, BTreeSet};
use std::sync::Arc;

use parking_lot::Mutex;

use crate::deployment::Slot;
use crate::routing::{Router, Table, Target};
use crate::sandbox::Engine;
use crate::{Error, Handler, Route, RouteEntry};

pub(crate) struct Registry {
    pub(crate) engine: Arc<Engine>,
    pub(crate) router: Arc<Router>,
    names: Mutex<Names>,
}

#[derive(Default)]
pub(crate) struct Names {
    pub(crate) targets: BTreeMap<String, Target>,
    pub(crate) routes: Vec<RouteEntry>,
    /// The handlers that have a file in the handlers folder, and so a route by their name.
    pub(crate) mounted: BTreeSet<String>,
}

impl Registry {
    pub(crate) fn new(engine: Engine, names: Names) -> Result<Self, Error> {
        let router = Arc::new(Router::new(names.table()?));
        Ok(Self { engine: Arc::new(engine), router, names: Mutex::new(names) })
    }

    pub(crate) fn slot(&self, name: &str) -> Result<Arc<Slot>, Error> {
        match self.names.lock().targets.get(name) {
            Some(Target::Handler(slot)) => Ok(Arc::clone(slot)),
            _ => Err(Error::UnknownHandler { name: name.into() }),
        }
    }

    pub(crate) fn handlers(&self) -> Vec<String> {
        let names = self.names.lock();
        let handlers =
            names.targets.iter().filter(|(_, target)| matches!(target, Target::Handler(_)));
        handlers.map(|(name, _)| name.clone()).collect()
    }

    /// Makes `name` known, if it is not yet, as a handler with default limits and no grants.
    pub(crate) fn adopt(&self, name: &str) {
        self.names.lock().adopt(name);
    }

    /// Adds or drops the route that a handler has by its name.
    pub(crate) fn set_mounted(&self, name: &str, mounted: bool) {
        let mut names = self.names.lock();
        let changed =
            if mounted { names.mounted.insert(name.into()) } else { names.mounted.remove(name) };
        if changed {
            self.router.replace(names.table().expect("the same routes made a table before"));
        }
    }
}

impl Names {
    pub(crate) fn adopt(&mut self, name: &str) {
        let default = || Target::Handler(Arc::new(Slot::new(name, &Handler::new())));
        self.targets.entry(name.into()).or_insert_with(default);
    }

    pub(crate) fn table(&self) -> Result<Table<Vec<Target>>, Error> {
        let mut table = Table::new();
        for (index, route) in self.routes.iter().enumerate() {
            self.add(&mut table, route.clone()).map_err(|problem| Error::Route {
                index,
                path: route.path.clone(),
                problem,
            })?;
        }
        for name in &self.mounted {
            let path = if name == "index" { "/".into() } else { format!("/{name}") };
            // Only a tie can fail this, and then the route that someone wrote down stands.
            let _ = self.add(&mut table, Route::new(path).to(name.as_str().into()));
        }
        Ok(table)
    }

    fn add(&self, table: &mut Table<Vec<Target>>, route: RouteEntry) -> Result<(), String> {
        if route.handlers.is_empty() {
            return Err("it names no handler".into());
        }
        let target = |name: &String| {
            self.targets.get(name).cloned().ok_or_else(|| {
                let known = self.targets.keys().map(String::as_str);
                let advice = crate::nearest::suggest(name, known);
                format!("there is no handler named `{name}`{advice}")
            })
        };
        let targets = route.handlers.iter().map(target).collect::<Result<_, _>>()?;
        table.insert(route, targets)
    }
}

//! The names that a host knows, and the routing table that follows from them.

use std::collections::{BTreeMap, BTreeSet};
use std::path::PathBuf;
use std::sync::Arc;

use crate::deployment::{Slot, check_name};
use crate::error::nearest;
use crate::pipeline::routing::{Table, Target};
use crate::{App, Error, Route, RouteEntry};

/// The handlers, services and apps of a host, or the handlers of an app, by name, and all that decides their routes.
#[derive(Clone, Default)]
pub(crate) struct Names {
    pub(crate) targets: BTreeMap<String, Target>,
    /// Each app's route, and what answers there. A description that is only checked has no targets.
    app_routes: BTreeMap<String, RouteEntry>,
    pub(crate) app_targets: BTreeMap<String, Target>,
    /// The routes that the builder was given.
    pub(crate) routes: Vec<RouteEntry>,
    /// The names that the builder was given, whose routes a deploy may not choose.
    pub(crate) declared: BTreeSet<String>,
    /// The handlers that have a file in the handlers folder, and so a route by their name.
    pub(crate) mounted: BTreeSet<String>,
    /// The file behind each handler that had one when the host was described.
    pub(crate) files: BTreeMap<String, PathBuf>,
    pub(crate) keep_versions: usize,
}

impl Names {
    pub(crate) fn slot(&self, name: &str) -> Option<&Arc<Slot>> {
        self.targets.get(name).and_then(Target::slot)
    }

    pub(crate) fn slots(&self) -> impl Iterator<Item = &Arc<Slot>> {
        self.targets.values().filter_map(Target::slot)
    }

    /// Gives an app its route, in place of any that it had.
    pub(crate) fn add_app(&mut self, name: &str, app: &App) -> Result<(), Error> {
        let invalid = |problem| Error::App { name: name.into(), problem };
        check_name(name).and_then(|()| app.check()).map_err(invalid)?;
        if self.targets.contains_key(name) {
            return Err(invalid("a handler has the same name".into()));
        }
        self.app_routes.insert(name.into(), app.route(name));
        Ok(())
    }

    pub(crate) fn remove_app(&mut self, name: &str) {
        self.app_routes.remove(name);
        self.app_targets.remove(name);
    }

    /// Builds the routing table from the builder's routes, the apps, the handlers folder and deploys' routes.
    pub(crate) fn table(&self) -> Result<Table<Vec<Target>>, Error> {
        let mut table = Table::default();
        for (index, route) in self.routes.iter().enumerate() {
            self.add(&mut table, route.clone()).map_err(|problem| Error::Route {
                index,
                path: route.path.clone(),
                problem,
            })?;
        }
        for (name, route) in &self.app_routes {
            let targets = self.app_targets.get(name).into_iter().cloned().collect();
            table.insert(route.clone(), targets).map_err(|_| Error::App {
                name: name.clone(),
                problem: "another app or a route is at the same place; give it a `host` or a `path` of its own".into(),
            })?;
        }
        let by_name = self.mounted.iter().map(|name| {
            let path = format!("/{}", if name == "index" { "" } else { name });
            (name.as_str(), path)
        });
        let deployed = self.slots().filter_map(|slot| {
            let history = &slot.serving.load().history;
            Some((&*slot.name, history.route.clone().filter(|_| !history.removed)?))
        });
        for (name, path) in by_name.chain(deployed) {
            // This fails only on a tie with an earlier route. The builder's routes were added first, so
            // they win.
            let _ = self.add(&mut table, Route::new(path).to(name.into()));
        }
        Ok(table)
    }

    /// Whether a deploy may mount the handler `name` at `path`.
    pub(super) fn check_mount(&self, name: &str, path: &str) -> Result<(), String> {
        // A second route to a handler with grants could lead around the layers that guard it.
        if self.declared.contains(name) || self.mounted.contains(name) {
            return Err("its routes are set by the host, so deploy it without one".into());
        }
        let mut table = self.table().map_err(|error| error.to_string())?;
        let route = Route::new(path).to(name.into());
        table.insert(route, Vec::new()).map_err(|problem| format!("route `{path}`: {problem}"))
    }

    fn add(&self, table: &mut Table<Vec<Target>>, route: RouteEntry) -> Result<(), String> {
        if route.handlers.is_empty() {
            return Err("it names no handler".into());
        }
        let target = |name: &String| {
            self.targets.get(name).cloned().ok_or_else(|| {
                let advice = nearest::suggest(name, self.targets.keys().map(String::as_str));
                format!("there is no handler named `{name}`{advice}")
            })
        };
        let targets = route.handlers.iter().map(target).collect::<Result<_, _>>()?;
        table.insert(route, targets)
    }
}

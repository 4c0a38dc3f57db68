//! The apps that a host has: those of its description, and those added while it runs.

use std::path::Path;
use std::sync::Arc;

use super::{Plan, Registry};
use crate::control::apps::{AppSlot, PreparedApp};
use crate::deployment::check_name;
use crate::pipeline::routing::Target;
use crate::system::blocking;
use crate::{App, Error};

impl Registry {
    pub(crate) fn app(&self, name: &str) -> Option<Arc<AppSlot>> {
        self.configuration.load().apps.lock().get(name).cloned()
    }

    pub(crate) fn apps(&self) -> Vec<Arc<AppSlot>> {
        self.configuration.load().apps.lock().values().cloned().collect()
    }

    /// The error for a name that should be an app's, and is not.
    pub(crate) fn no_app(&self, name: &str) -> Error {
        match self.slot(name) {
            Ok(_) => Error::Handler {
                name: name.into(),
                problem: "it is a single handler, which takes a .wasm file and not a whole app"
                    .into(),
            },
            Err(_) => Error::UnknownApp { name: name.into() },
        }
    }

    /// Prepares each app of a plan under its new settings. The apps that were added while the host ran are
    /// put in the plan too, unless it has their names.
    pub(super) async fn prepare_apps(&self, plan: &mut Plan) -> Result<Vec<PreparedApp>, Error> {
        let described = plan.apps.clone();
        for slot in self.apps().iter().filter(|slot| slot.is_added()) {
            let name = slot.name();
            if !described.contains_key(name) {
                plan.names.add_app(name, &slot.description())?;
                plan.apps.insert(name.into(), slot.description());
            }
        }
        plan.names.table()?;
        self.check_data_folders(plan.apps.iter().map(|(name, app)| (&**name, app)))?;

        let mut preparing = Vec::new();
        for (name, app) in &plan.apps {
            let slot = self
                .app(name)
                .unwrap_or_else(|| AppSlot::new(name, &self.services, &plan.resources));
            let is_added = !described.contains_key(name);
            preparing.push(slot.prepare(app, is_added, &plan.resources, &plan.for_apps));
        }
        blocking::concurrently(preparing).await.into_iter().collect()
    }

    /// An app can reach all of its `data`, so that may hold nothing of another's, nor the host's state.
    fn check_data_folders<'a>(
        &self,
        apps: impl Iterator<Item = (&'a str, &'a App)>,
    ) -> Result<(), Error> {
        let absolute =
            |path: &Path| path.canonicalize().or_else(|_| std::path::absolute(path)).ok();
        let mut folders: Vec<_> =
            apps.filter_map(|(name, app)| Some((absolute(app.data.as_ref()?)?, name))).collect();
        folders.sort();
        let state = self.services.state_folder().and_then(absolute);
        for (at, (folder, name)) in folders.iter().enumerate() {
            let problem = match folders.get(at + 1) {
                Some((next, other)) if next.starts_with(folder) => {
                    format!("its `data` holds that of the app `{other}`")
                }
                _ if state.as_ref().is_some_and(|state| state.starts_with(folder)) => {
                    "its `data` holds the host's state folder".into()
                }
                _ if state.as_ref().is_some_and(|state| is_reserved(folder, state, name)) => {
                    "its `data` is in a part of the state folder that the host uses".into()
                }
                _ => continue,
            };
            return Err(Error::App {
                name: (*name).into(),
                problem: problem + "; give it a folder of its own",
            });
        }
        Ok(())
    }

    /// Adds an app, or gives new settings to one that was added so.
    pub(crate) async fn add_app(self: Arc<Self>, name: String, app: App) -> Result<(), Error> {
        let invalid = |problem| Error::App { name: name.clone(), problem };
        let _reloading = self.reloading.lock().await;
        let _change = self.repository.begin_change()?;
        let configuration = self.configuration.load_full();
        check_name(&name).map_err(invalid)?;
        let existing = self.app(&name);
        if existing.as_ref().is_some_and(|slot| !slot.is_added()) {
            return Err(invalid(
                "the host's description has it, so only a reload can change it".into(),
            ));
        }
        let with_app = || {
            let mut names = configuration.names.lock().clone();
            names.add_app(&name, &app)?;
            names.table().map(|_| names)
        };
        with_app()?;
        let others = self.apps().into_iter().filter(|slot| slot.name() != name);
        let others: Vec<_> =
            others.map(|slot| (slot.name().to_owned(), slot.description())).collect();
        self.check_data_folders(
            others.iter().map(|(name, app)| (&**name, app)).chain([(&*name, &app)]),
        )?;

        let resources = &configuration.resources;
        let slot = existing.unwrap_or_else(|| AppSlot::new(&name, &self.services, resources));
        let mut prepared = slot.prepare(&app, true, resources, &configuration.for_apps).await?;
        prepared.start_databases().await?;

        let _guard = self.change_lock.lock().await;
        let mut names = with_app()?;
        let (name, slot) = prepared.switch();
        names.app_targets.insert(name.clone(), Target::App(Arc::clone(&slot) as _));
        self.repository.engines.expect_handlers(names.slots().count() + names.app_targets.len());
        *configuration.names.lock() = names;
        configuration.apps.lock().insert(name, slot);
        configuration.reroute();
        Ok(())
    }

    /// Stops serving an app that was added while the host ran. With `erase`, all that it has stored goes too.
    pub(crate) async fn remove_app(
        self: Arc<Self>,
        name: String,
        erase: bool,
    ) -> Result<(), Error> {
        let _reloading = self.reloading.lock().await;
        let _change = self.repository.begin_change()?;
        let slot = self.app(&name).ok_or_else(|| self.no_app(&name))?;
        if !slot.is_added() {
            let problem = "the host's description has it, so only a reload can take it out".into();
            return Err(Error::App { name, problem });
        }
        {
            let _guard = self.change_lock.lock().await;
            let configuration = self.configuration.load();
            configuration.names.lock().remove_app(&name);
            configuration.apps.lock().remove(&name);
            configuration.reroute();
        }
        slot.abandon();
        if erase { slot.erase().await } else { Ok(()) }
    }
}

/// Whether a folder is among the host's machine code, or among its files for apps and not `app`'s own data.
fn is_reserved(folder: &Path, state: &Path, app: &str) -> bool {
    let apps = state.join("apps");
    let is_own = folder.starts_with(apps.join(app).join("data"));
    folder.starts_with(state.join("compiled")) || folder.starts_with(apps) && !is_own
}

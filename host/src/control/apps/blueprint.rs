//! Reads a bundle's manifest, and holds it to its app's ceilings and folders. All of this blocks.

use std::path::Path;
use std::sync::Arc;

use bytesize::ByteSize;

use super::home::AppHome;
use super::settings::Ceiling;
use super::workspace::NewFolders;
use crate::control::names::Names;
use crate::guest::capabilities::Allowed;
use crate::manifest::WrittenTables;
use crate::pipeline::middleware::{HeadLimits, InApp, Stack, TrustedProxies};
use crate::supply::bundle::index::Index;
use crate::supply::bundle::paths::{AppPaths, plain};
use crate::{Database, Error, Handler, HostBuilder, Manifest, RouteEntry};

/// More middleware or databases than this would take too much of the host outside any sandbox.
const MAX_ENTRIES: usize = 64;

/// A version's description as it will run: checked, with its paths on this host, and below the app's mount.
pub(super) struct Blueprint {
    pub(super) description: HostBuilder,
    pub(super) routes: Vec<RouteEntry>,
    pub(super) written: WrittenTables,
    in_app: Arc<InApp>,
}

impl Blueprint {
    /// `files` is where the bundle is unpacked.
    pub(super) fn read(
        home: &AppHome,
        ceiling: &Ceiling,
        files: &Path,
        index: &Arc<Index>,
        new_folders: &mut NewFolders,
    ) -> Result<Self, Error> {
        let manifest = Manifest::of_bundle(files, &home.name, &ceiling.app.variables)?;
        let locate = |error| manifest.locate(error, (0, 0));
        let mut description = manifest.describe(HostBuilder::default())?;
        description.functions.clone_from(&ceiling.resources.functions);
        if description.middleware.len().max(description.databases.len()) > MAX_ENTRIES {
            return Err(home.refuse(format_args!(
                "it may have at most {MAX_ENTRIES} middleware, and as many databases"
            )));
        }
        match_handlers(&mut description, index).map_err(|problem| home.refuse(problem))?;
        if description.handlers.is_empty() && description.middleware.is_empty() {
            return Err(home.refuse(
                "its manifest has no handler and no middleware, so it would serve nothing",
            ));
        }

        let dirs =
            description.handlers.iter().flat_map(|(_, handler)| handler.grants.dirs.values());
        let writable = dirs.filter(|dir| dir.writable).flat_map(|dir| plain(&dir.path)).collect();
        let paths = AppPaths { files: files.into(), data: ceiling.data.clone(), writable };
        for (name, handler) in &mut description.handlers {
            let confined = check_ceiling(handler, &home.name, ceiling)
                .and_then(|()| place_folders(handler, &paths));
            confined.map_err(|problem| locate(Error::Handler { name: name.clone(), problem }))?;
        }
        for (name, database) in &mut description.databases {
            let placed = place_database(database, home, ceiling, &paths);
            *database = placed
                .map_err(|problem| locate(Error::Database { database: name.clone(), problem }))?;
        }
        for folder in paths.writable.iter().map(|folder| paths.data.join(folder)) {
            let cannot =
                |cause| home.refuse(format_args!("cannot make {}: {cause}", folder.display()));
            new_folders.create(&folder).map_err(cannot)?;
        }

        let (mut names, _) = description.names().map_err(locate)?;
        names.mounted.clone_from(&index.mounted);
        let mount = ceiling.app.mount();
        let routes = below(mount, &names).map_err(locate)?;
        description.middleware =
            description.middleware.into_iter().map(|one| one.below(mount)).collect();
        let other_versions = Arc::new(Arc::clone(&home.files));
        let in_app = Arc::new(InApp {
            name: Arc::clone(&home.name),
            storage: Arc::clone(&home.storage),
            mount: mount.into(),
            paths,
            index: Arc::clone(index),
            other_versions,
        });
        let blueprint = Self { description, routes, written: manifest.written_tables()?, in_app };
        blueprint.start_middleware(home, |_| true, true).map_err(locate)?;
        Ok(blueprint)
    }

    /// Starts the middleware whose names are `wanted`. A dry run only checks them.
    pub(super) fn start_middleware(
        &self,
        home: &AppHome,
        wanted: impl Fn(&str) -> bool,
        is_dry_run: bool,
    ) -> Result<Stack, Error> {
        let middleware: Vec<_> =
            self.description.middleware.iter().filter(|one| wanted(&one.name)).cloned().collect();
        let budget = &home.resources.budget;
        // The host's own stack has applied its limits and its proxies by the time that this one is reached.
        Stack::new(
            HeadLimits::default(),
            TrustedProxies::default(),
            &middleware,
            is_dry_run,
            budget,
            Some(&self.in_app),
        )
    }
}

/// Gives each component from the handlers folder a handler, and checks that each handler has a component.
fn match_handlers(description: &mut HostBuilder, index: &Index) -> Result<(), String> {
    let handlers = &mut description.handlers;
    for name in &index.mounted {
        if !handlers.iter().any(|(known, _)| known == name) {
            handlers.push((name.clone(), Handler::new()));
        }
    }
    if handlers.len() == index.handlers.len()
        && handlers.iter().all(|(name, _)| index.handlers.contains_key(name))
    {
        return Ok(());
    }
    Err("the bundle's components are not those of its manifest's handlers; pack it again".into())
}

fn check_ceiling(
    handler: &mut Handler,
    name: &str,
    Ceiling { app, .. }: &Ceiling,
) -> Result<(), String> {
    let exceeds = |what: String, line: String| {
        Err(format!(
            "it asks for {what}, which the host does not allow; add `{line}` under [apps.{name}] in the host's manifest"
        ))
    };
    let with = |key: &str, allowed: Vec<&String>, wanted: &[&String]| {
        format!("{key} = {:?}", [&allowed, wanted].concat())
    };
    let mut origins = Vec::new();
    for origin in &handler.grants.allow_hosts {
        if Allowed::parse(origin)?.within(&app.allow_hosts).is_none() {
            origins.push(origin);
        }
    }
    if let Some(first) = origins.first() {
        let line = with("allow_hosts", app.allow_hosts.iter().collect(), &origins);
        return exceeds(format!("requests to {first}"), line);
    }
    let functions = Vec::from_iter(handler.grants.functions.difference(&app.functions));
    if let Some(first) = functions.first() {
        let line = with("functions", app.functions.iter().collect(), &functions);
        return exceeds(format!("the function `{first}`"), line);
    }
    let size = |bytes: usize| ByteSize(bytes as u64).to_string();
    let line = |key: &str, bytes: usize| match bytes {
        _ if bytes.is_multiple_of(1 << 30) => format!("{key} = \"{}GiB\"", bytes >> 30),
        _ => format!("{key} = \"{}MiB\"", bytes.div_ceil(1 << 20)),
    };
    match (handler.policy.memory, app.memory) {
        // A handler that sets no limit of its own has asked for nothing.
        (asked, Some(most)) if asked == Handler::new().policy.memory => {
            handler.policy.memory = asked.min(most)
        }
        (asked, Some(most)) if asked > most => {
            return exceeds(format!("{} of memory", size(asked)), line("memory", asked));
        }
        _ => {}
    }
    match (handler.grants.max_kv, app.storage) {
        (Some(asked), Some(most)) if asked > most => {
            exceeds(format!("a store of {}", size(asked)), line("storage", asked))
        }
        _ => {
            // The host holds a result in its own memory, which no other limit counts.
            handler.max_result = handler.max_result.min(handler.policy.memory);
            Ok(())
        }
    }
}

fn place_folders(handler: &mut Handler, paths: &AppPaths) -> Result<(), String> {
    for dir in handler.grants.dirs.values_mut() {
        dir.path =
            if dir.writable { paths.for_writing(&dir.path) } else { paths.for_reading(&dir.path) }?;
    }
    Ok(())
}

/// The operator vouches for a URL that comes whole from a variable. Any other names a file in `data`.
fn place_database(
    database: &Database,
    home: &AppHome,
    ceiling: &Ceiling,
    paths: &AppPaths,
) -> Result<Database, String> {
    if !ceiling.app.variables.values().any(|value| value == database.url()) {
        if database.is_postgres() {
            return Err(format!(
                "a database server's URL must come whole from a variable; write `url = \"${{DATABASE_URL}}\"`, and \
                 add `variables = {{ DATABASE_URL = \"...\" }}` under [apps.{}] in the host's manifest",
                home.name
            ));
        }
        if let Some(file) = database.sqlite_file() {
            plain(file)?;
        }
    }
    database.clone().of_app(&paths.data, &home.storage, |path| Ok(paths.files.join(plain(path)?)))
}

/// The routes of `names`, each below `mount`.
fn below(mount: &str, names: &Names) -> Result<Vec<RouteEntry>, Error> {
    let mut routes = Vec::new();
    for route in names.table()?.entries() {
        // The root of an app at `/blog` is both `/blog` and `/blog/`.
        if route.exact && route.path == "/" && !mount.is_empty() {
            routes.push(RouteEntry { path: mount.into(), ..route.clone() });
        }
        routes.push(RouteEntry { path: format!("{mount}{}", route.path), ..route });
    }
    Ok(routes)
}

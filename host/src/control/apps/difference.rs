//! Lists how one version of an app differs from another, for whoever deploys it.

use std::collections::BTreeMap;

use super::running::RunningApp;
use crate::RouteEntry;
use crate::supply::bundle::index::Entry;

/// At most this many files are named for each kind of change.
const MAX_FILES: usize = 20;

/// Things of one kind by name, each with a value that differs whenever it does.
type Parts = BTreeMap<String, String>;

pub(super) fn between(old: Option<&RunningApp>, new: &RunningApp) -> Vec<String> {
    type Kind = (&'static str, fn(&RunningApp) -> Parts);
    let kinds: [Kind; 8] = [
        ("code of", |app| digests(&app.release.index.handlers)),
        ("configuration of", handlers),
        ("route", routes),
        ("middleware", middleware),
        ("grant to", grants),
        ("database", databases),
        ("schedule", schedules),
        ("file", |app| digests(&app.release.index.files)),
    ];
    let mut lines = Vec::new();
    for (kind, parts) in kinds {
        let before = old.map(parts).unwrap_or_default();
        let after = parts(new);
        let added = after.keys().filter(|name| !before.contains_key(*name));
        let changed =
            after.keys().filter(|name| before.get(*name).is_some_and(|old| *old != after[*name]));
        let removed = before.keys().filter(|name| !after.contains_key(*name));
        for (verb, names) in [
            ("added", Vec::from_iter(added)),
            ("changed", changed.collect()),
            ("removed", removed.collect()),
        ] {
            let most = if kind == "file" { MAX_FILES } else { usize::MAX };
            lines.extend(names.iter().take(most).map(|name| format!("{kind} {name} is {verb}")));
            if names.len() > most {
                lines.push(format!("{} more files are {verb}", names.len() - most));
            }
        }
    }
    lines
}

fn named(names: impl Iterator<Item = String>) -> Parts {
    names.map(|name| (name, String::new())).collect()
}

fn digests(entries: &BTreeMap<String, Entry>) -> Parts {
    entries.iter().map(|(name, entry)| (name.clone(), entry.sha256.clone())).collect()
}

fn routes(app: &RunningApp) -> Parts {
    let describe = |route: &RouteEntry| {
        let methods = route.methods.iter().flatten().map(|method| format!("{method} "));
        let host = route.host.as_deref().unwrap_or_default();
        let exact = if route.exact { " (exact)" } else { "" };
        format!(
            "{}{host}{}{exact} -> {}",
            String::from_iter(methods),
            route.path,
            route.handlers.join(", ")
        )
    };
    named(app.blueprint.routes.iter().map(describe))
}

fn middleware(app: &RunningApp) -> Parts {
    let mut parts = Parts::new();
    let all = app.blueprint.description.middleware.iter();
    for (one, options) in all.zip(&app.blueprint.written.middleware) {
        let name = format!("{one:?}").trim_end_matches(" ()").into();
        *parts.entry(name).or_default() += &options.to_string();
    }
    parts
}

fn handlers(app: &RunningApp) -> Parts {
    let tables = app.blueprint.written.handlers.iter();
    tables.map(|(name, table)| (name.clone(), table.to_string())).collect()
}

fn grants(app: &RunningApp) -> Parts {
    let handlers = app.blueprint.description.handlers.iter();
    let lines = handlers.flat_map(|(name, handler)| {
        handler.grants.list().into_iter().map(move |grant| format!("{name} of {grant}"))
    });
    named(lines)
}

fn databases(app: &RunningApp) -> Parts {
    app.schemas.iter().map(|(name, schema)| (name.clone(), schema.database.url().into())).collect()
}

fn schedules(app: &RunningApp) -> Parts {
    let all = app.blueprint.description.schedules.iter();
    all.map(|(name, schedule)| (name.clone(), format!("{schedule:?}"))).collect()
}

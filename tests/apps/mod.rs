//! Whole apps, deployed as bundles to a host that knows only their names and ceilings.

mod bundles;
mod ceilings;
mod embedded;
mod fleet;
mod neighbours;
mod remote;
mod schema;
mod trials;
mod versions;

use serde_json::Value;

use crate::data;
use crate::support::components::saying;
use crate::support::{App, Finished, Served};

const SITE: &str = "\
    handlers = { pages.component = 'pages.wasm', api.component = 'api.wasm' }\n\
    routes = [{ path = '/', handler = 'pages' }, { path = '/api', handler = 'api' }]\n\
    [[middleware]]\nuse = 'static'\npath = '/public'\ndir = 'public'\n";

/// A host that takes the app `shop`. `settings` continues its table and may go on to others.
pub(crate) fn host(settings: &str) -> App {
    App::new(&format!("[apps.shop]\n{settings}"))
}

/// The same, with the keeper compiled already. A handler with no route keeps its code in the cache.
pub(crate) fn host_for_keeper(settings: &str) -> App {
    let unrouted = format!("component = 'app.wasm'\n{}\ndatabases = 'main'", data::GRANTS);
    let manifest =
        format!("[handlers.unrouted]\n{unrouted}\n[databases.main]\n[apps.shop]\n{settings}");
    data::app(data::MEMORY, "").with("wrack.toml", manifest)
}

/// An app of two handlers and a stylesheet, which each answer with `version`.
pub(crate) fn site(version: &str) -> App {
    App::source()
        .with("wrack.toml", SITE)
        .with("pages.wasm", saying(version))
        .with("api.wasm", saying(&format!("{version} api")))
        .with("public/style.css", version)
}

/// The keeper as an app, with a table of notes in the database that its host names.
pub(crate) fn keeper(settings: &str) -> App {
    data::app("${DATABASE_URL:-sqlite://db/notes.sqlite3}", settings)
}

impl Served {
    /// Runs `wrack deploy shop` on an app's folder.
    pub(crate) fn send(&self, source: &App, flags: &[&str]) -> Finished {
        self.send_as("shop", source, flags)
    }

    fn send_as(&self, name: &str, source: &App, flags: &[&str]) -> Finished {
        self.app.run(&[&["deploy", name, source.path("").to_str().unwrap()], flags].concat())
    }

    /// What `wrack versions shop --json` prints.
    fn shop(&self) -> Value {
        serde_json::from_str(&self.app.run(&["versions", "shop", "--json"]).success()).unwrap()
    }

    /// The version of [`site`] that a client with these headers gets, which all of its parts must agree on.
    #[track_caller]
    pub(crate) fn site_version(&self, headers: &[&str]) -> String {
        let [page, api, style] = ["/", "/api", "/public/style.css"]
            .map(|url| self.request("GET", url, headers, "").text().to_owned());
        assert_eq!((api, &style), (format!("{page} api"), &page));
        page
    }
}

/// The path and the query of the link that a preview's deploy printed.
#[track_caller]
pub(crate) fn preview_link(served: &Served, output: &str) -> String {
    let origin = format!("http://{}", served.address);
    let link = output.split_whitespace().find_map(|word| word.strip_prefix(&origin));
    link.unwrap_or_else(|| panic!("no link in:\n{output}")).into()
}

//! What the host keeps and reaches for its handlers, tested through the keeper fixture.

mod bounds;
mod commands;
mod confinement;
mod connections;
mod csrf;
mod functions;
mod kv;
mod ledger;
mod migrations;
mod outbound;
mod postgres;
mod schedules;
mod scripts;
mod sessions;
mod sql;
mod stores;
mod times;
pub(crate) mod together;
mod values;

use percent_encoding::{NON_ALPHANUMERIC, utf8_percent_encode};
use serde_json::{Value, json};

use crate::support::components::keeper;
use crate::support::{App, Code, Served};

pub(crate) const MEMORY: &str = "sqlite::memory:";

/// Every grant that the keeper's imports need, but for its database.
pub(crate) const GRANTS: &str =
    "kv = true\nsession = true\nactive_sessions = true\njobs = true\ndirs.'/gate' = 'gate'";

const NOTES: &str = "CREATE TABLE notes (id BIGINT PRIMARY KEY, text TEXT NOT NULL DEFAULT '');";

/// The keeper at `/`, with a table of notes. `settings` continues its table and may go on to others.
pub(crate) fn app(url: &str, settings: &str) -> App {
    static CODE: Code = Code::new();
    let database = format!("[databases.main]\nurl = '{url}'\nmigrations = 'migrations'");
    let grant = if settings.starts_with("databases") { "" } else { "databases = 'main'" };
    // The database's own settings follow a line of dashes.
    let (settings, more) = settings.split_once("---").unwrap_or((settings, ""));
    let grants =
        if settings.contains("jobs = {") { &GRANTS.replace("jobs = true", "") } else { GRANTS };
    App::single(keeper(), &format!("{grants}\n{grant}\n{settings}\n{database}\n{more}"))
        .with("migrations/1_notes.sql", NOTES)
        .with("gate/closed", "")
        .compiled_once(&CODE)
}

/// A second keeper, at `/NAME`.
pub(crate) fn another(name: &str, grants: &str) -> String {
    format!(
        "[handlers.{name}]\ncomponent = 'app.wasm'\n{GRANTS}\n{grants}\n\
         [[routes]]\npath = '/{name}'\nhandler = '{name}'\n"
    )
}

pub(crate) fn url(path: &str, steps: &Value) -> String {
    format!("{path}?{}", utf8_percent_encode(&steps.to_string(), NON_ALPHANUMERIC))
}

macro_rules! steps {
    ($path:literal, $($step:tt)*) => { $crate::data::url($path, &serde_json::json!([$($step)*])) };
}
pub(crate) use steps;

impl Served {
    /// The result of one step, or its error.
    #[track_caller]
    #[allow(clippy::needless_pass_by_value, reason = "callers write `json!`")]
    pub(crate) fn step(&self, step: Value) -> Value {
        self.request("POST", "/try", &[], json!([step]).to_string()).json()[0].take()
    }

    #[track_caller]
    pub(crate) fn sql(&self, sql: &str) -> Value {
        self.step(json!({ "query": sql }))
    }

    #[track_caller]
    pub(crate) fn notes(&self) -> Vec<i64> {
        let rows = self.sql("SELECT id FROM notes ORDER BY id");
        let rows = rows.as_array().unwrap_or_else(|| panic!("{rows}"));
        rows.iter().map(|row| row["id"].as_i64().unwrap()).collect()
    }
}

pub(crate) fn insert(id: usize) -> Value {
    json!({ "execute": format!("INSERT INTO notes (id) VALUES ({id})") })
}

/// The first `name=value` that a reply sets, as a request's header.
pub(crate) fn cookie(reply: &crate::support::Reply) -> String {
    format!("cookie: {}", reply.header("set-cookie").expect("a cookie").split(';').next().unwrap())
}

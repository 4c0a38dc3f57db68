//! Seeing why a request failed, running it again, and trying a new version on recorded requests.

mod access;
mod dashboard;
mod examples;
mod files;
mod journal;
mod replay;
mod reports;
mod shadows;
mod verify;

use serde_json::Value;

use crate::data;
use crate::support::components::Tiny;
use crate::support::{App, Finished, Reply, Served, Upstream};

const SESSIONS: &str = "[[middleware]]\nuse = 'session'\n";

/// The keeper, which records `what`. `settings` continues its table and may go on to others.
fn keeper(what: &str, settings: &str) -> App {
    data::app("sqlite://db/test.sqlite3", &format!("record = '{what}'\n{settings}"))
}

impl Served {
    /// Has the keeper take these steps, up to the first that fails.
    fn take(&self, steps: &Value, headers: &[&str]) -> Reply {
        self.request("POST", "/do", headers, steps.to_string())
    }

    /// The list under `key` in what a command prints with `--json`.
    #[track_caller]
    fn list(&self, command: &str, key: &str) -> Vec<Value> {
        let mut json: Value =
            serde_json::from_str(&self.app.run(&[command, "--json"]).success()).unwrap();
        serde_json::from_value(json[key].take()).unwrap()
    }

    #[track_caller]
    fn errors(&self) -> Vec<Value> {
        self.list("errors", "errors")
    }

    /// The id of the one recorded request to a path.
    #[track_caller]
    pub(crate) fn recorded(&self, path: &str) -> String {
        let mut found = Vec::new();
        // A streamed call is recorded when its guest returns, which may be after the client has its answer.
        crate::support::eventually(path, || {
            found = self.list("recordings", "recordings");
            found.retain(|one| one["path"] == path);
            !found.is_empty()
        });
        assert_eq!(found.len(), 1, "{found:?}");
        found[0]["request_id"].as_str().unwrap().into()
    }

    fn replay(&self, id: &str, flags: &[&str]) -> Finished {
        self.app.run(&[&["replay", id], flags].concat())
    }
}

impl Reply {
    #[track_caller]
    fn id(&self) -> &str {
        self.header("x-request-id").expect("a request id")
    }
}

/// Where the keeper's source has this text, as an error's location begins.
fn keeper_line(text: &str) -> String {
    let source = include_str!("../fixtures/keeper/src/lib.rs");
    let index = source.lines().position(|line| line.contains(text)).unwrap();
    format!("tests/fixtures/keeper/src/lib.rs:{}:", index + 1)
}

/// Puts a new handler in front of an app's only one, in a cascade.
fn behind(front: Tiny<'_>, source: App) -> App {
    let manifest = std::fs::read_to_string(source.path("wrack.toml")).unwrap();
    let cascade = manifest.replace("handler = 'app'", "handler = ['front', 'app']");
    assert_ne!(cascade, manifest);
    let manifest = format!("{cascade}\n[handlers.front]\ncomponent = 'front.wasm'");
    source.with("wrack.toml", manifest).with("front.wasm", front.build())
}

impl Upstream {
    /// A server that answers with the path, and its origin.
    pub(crate) fn echoing() -> (Self, String) {
        let upstream = Self::new(None, |path| (200, String::new(), format!("at {path}")));
        let origin = format!("http://127.0.0.1:{}", upstream.port);
        (upstream, origin)
    }
}

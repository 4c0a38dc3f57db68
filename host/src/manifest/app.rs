//! The keys of an `[apps.NAME]` table.

use std::collections::BTreeMap;
use std::path::{Path, PathBuf};

use schemars::JsonSchema;
use serde::Deserialize;

use crate::notation::values::{Size, Text};
use crate::{App, List};

#[derive(Deserialize, JsonSchema)]
#[serde(deny_unknown_fields, expecting = "an [apps.NAME] table")]
pub(super) struct AppTable {
    /// As example.com or *.example.com.
    host: Option<Text>,
    /// Where it is mounted. The default is the root.
    path: Option<Text>,
    /// The only variables that its manifest can use.
    #[serde(default)]
    variables: BTreeMap<String, Text>,
    /// The most that its handlers may be granted.
    #[serde(default)]
    allow_hosts: List,
    /// The functions of the embedding program that its handlers may be granted.
    #[serde(default)]
    functions: List,
    /// The folder for its SQLite files and writable folders.
    data: Option<PathBuf>,
    /// All of its instances together.
    memory: Option<Size>,
    /// Its key-value stores, sessions, SQLite files and writable folders together.
    storage: Option<Size>,
    /// An admin token that manages this app, and sees no other.
    token: Option<Text>,
}

impl AppTable {
    pub(super) fn app(&self, folder: &Path) -> App {
        let mut app = App::new();
        forward!(self => app: host, path, memory, storage, token);
        if let Some(data) = &self.data {
            app = app.data(folder.join(data));
        }
        for (name, Text(value)) in &self.variables {
            app = app.variable(name, value);
        }
        app = self.allow_hosts.0.iter().fold(app, App::allow_host);
        self.functions.0.iter().fold(app, App::function)
    }
}

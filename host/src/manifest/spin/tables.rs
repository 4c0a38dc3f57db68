//! The keys of `spin.toml`.

use std::collections::BTreeMap;

use serde::Deserialize;
use serde::de::IgnoredAny;
use toml::{Spanned, Table, Value};

#[derive(Deserialize)]
#[serde(deny_unknown_fields)]
pub(super) struct Root {
    #[serde(rename = "spin_manifest_version")]
    _version: IgnoredAny,
    pub(super) application: Application,
    #[serde(default)]
    pub(super) variables: BTreeMap<String, Variable>,
    pub(super) trigger: BTreeMap<String, Vec<Spanned<Trigger>>>,
    #[serde(default)]
    pub(super) component: BTreeMap<String, Spanned<Component>>,
}

/// Its other keys only describe the app.
#[derive(Deserialize)]
pub(super) struct Application {
    #[serde(default)]
    pub(super) trigger: Table,
}

#[derive(Deserialize)]
pub(super) struct Variable {
    pub(super) default: Option<String>,
}

#[derive(Deserialize)]
pub(super) struct Trigger {
    pub(super) id: Option<String>,
    pub(super) route: Option<Value>,
    pub(super) component: Option<NameOrComponent>,
    #[serde(flatten)]
    pub(super) others: Table,
}

#[derive(Deserialize)]
#[serde(untagged, expecting = "expected a component's name, or a table with a `source`")]
pub(super) enum NameOrComponent {
    Name(String),
    Component(Box<Component>),
}

#[derive(Deserialize)]
pub(super) struct Component {
    pub(super) source: Source,
    pub(super) build: Option<Build>,
    #[serde(default)]
    pub(super) variables: BTreeMap<String, String>,
    #[serde(default)]
    pub(super) environment: BTreeMap<String, String>,
    #[serde(default)]
    pub(super) files: Vec<Files>,
    #[serde(default)]
    pub(super) exclude_files: Vec<String>,
    #[serde(default)]
    pub(super) allowed_outbound_hosts: Vec<String>,
    #[serde(default)]
    pub(super) key_value_stores: Vec<String>,
    #[serde(default)]
    pub(super) sqlite_databases: Vec<String>,
    #[serde(flatten)]
    others: Table,
}

impl Component {
    /// Its other keys, but for those that are empty, or change nothing in a plain `spin up`.
    pub(super) fn unsupported_keys(&self) -> impl Iterator<Item = &String> {
        let is_empty = |value: &Value| {
            value.as_array().is_some_and(Vec::is_empty)
                || value.as_table().is_some_and(Table::is_empty)
        };
        let is_harmless = |key: &str| {
            ["description", "tool", "targets", "profile", "dependencies_inherit_configuration"]
                .contains(&key)
        };
        self.others
            .iter()
            .filter(move |(key, value)| !is_empty(value) && !is_harmless(key))
            .map(|(key, _)| key)
    }
}

#[derive(Deserialize)]
#[serde(untagged)]
pub(super) enum Source {
    Path(String),
    Url { url: String, digest: String },
    Other(IgnoredAny),
}

#[derive(Deserialize)]
#[serde(deny_unknown_fields)]
pub(super) struct Build {
    pub(super) command: Commands,
    pub(super) workdir: Option<String>,
    #[serde(default)]
    pub(super) watch: Vec<String>,
}

#[derive(Deserialize)]
#[serde(
    untagged,
    deny_unknown_fields,
    expecting = "expected a pattern, or { source = \"...\", destination = \"...\" }"
)]
pub(super) enum Files {
    Pattern(String),
    Placed { source: String, destination: String },
}

/// One command, or several. A `List` would split one at its commas.
#[derive(Deserialize)]
#[serde(untagged, expecting = "expected a command, or a list of them")]
pub(super) enum Commands {
    One(String),
    Several(Vec<String>),
}

impl Commands {
    pub(super) fn all(&self) -> &[String] {
        match self {
            Self::One(command) => std::slice::from_ref(command),
            Self::Several(commands) => commands,
        }
    }
}

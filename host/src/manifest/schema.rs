//! The keys of a manifest, each beside the builder method that it calls.

use std::collections::BTreeMap;
use std::fmt;
use std::path::{Path, PathBuf};

use serde::de::value::MapAccessDeserializer;
use serde::de::{self, MapAccess, Visitor};
use serde::{Deserialize, Deserializer};
use toml::Spanned;

use crate::values::{
    Count, Flag, Isolation, Level, LogFormat, Method, OneOrMany, Positive, Rotation, Size, Text,
    Time,
};
use crate::{Admin, Builder, Handler, List, LogSettings, Route, ServerBuilder};

/// For each key that is present, calls the builder method of the same name.
macro_rules! forward {
    ($table:expr => $builder:ident: $($key:ident),+) => {$(
        if let Some(value) = &$table.$key {
            $builder = $builder.$key(value.0.clone());
        }
    )+};
}

#[derive(Deserialize)]
#[serde(deny_unknown_fields)]
pub(super) struct Root {
    pub(super) listen: Option<Text>,
    pub(super) handlers_dir: Option<Spanned<PathBuf>>,
    #[serde(default)]
    pub(super) handlers: BTreeMap<String, Spanned<HandlerTable>>,
    #[serde(default)]
    pub(super) routes: Vec<Spanned<RouteTable>>,
    #[serde(default)]
    limits: LimitsTable,
    #[serde(default)]
    pub(super) server: ServerTable,
    #[serde(default)]
    pub(super) admin: AdminTable,
    #[serde(default)]
    pub(super) log: LogTable,
    pub(super) trusted_proxies: Option<Spanned<List>>,
    /// What is in these depends on their `use`, so they are read when the manifest is applied.
    #[serde(default)]
    pub(super) middleware: Vec<Spanned<BTreeMap<String, de::IgnoredAny>>>,
}

impl Root {
    pub(super) fn apply(&self, mut builder: Builder, folder: &Path) -> Builder {
        forward!(self.limits => builder: max_url, max_headers, max_instances, stack, keep_versions);
        if let Some(addresses) = &self.trusted_proxies {
            builder = builder.trusted_proxies(addresses.get_ref().clone());
        }
        if let Some(path) = &self.handlers_dir {
            builder = builder.handlers_dir(folder.join(path.get_ref()));
        }
        for (name, table) in &self.handlers {
            builder = builder.handler(name, table.get_ref().handler(folder));
        }
        for table in self.routes.iter().map(Spanned::get_ref) {
            builder = builder.route(table.route(), table.handler.clone());
        }
        builder
    }
}

#[derive(Default, Deserialize)]
#[serde(deny_unknown_fields, expecting = "a [limits] table")]
struct LimitsTable {
    max_url: Option<Size>,
    max_headers: Option<Size>,
    max_instances: Option<Positive>,
    stack: Option<Size>,
    keep_versions: Option<Positive>,
}

#[derive(Default, Deserialize)]
#[serde(deny_unknown_fields, expecting = "a [server] table")]
pub(super) struct ServerTable {
    header_timeout: Option<Time>,
    body_timeout: Option<Time>,
    idle_timeout: Option<Time>,
    drain_timeout: Option<Time>,
    max_connections: Option<Positive>,
}

impl ServerTable {
    pub(super) fn apply(&self, mut server: ServerBuilder) -> ServerBuilder {
        forward!(self => server: header_timeout, body_timeout, idle_timeout, drain_timeout, max_connections);
        server
    }
}

#[derive(Default, Deserialize)]
#[serde(deny_unknown_fields, expecting = "a [log] table")]
pub(super) struct LogTable {
    level: Option<Level>,
    format: Option<LogFormat>,
    file: Option<PathBuf>,
    rotate: Option<Rotation>,
    keep: Option<Count>,
}

impl LogTable {
    pub(super) fn settings(&self, folder: &Path) -> LogSettings {
        let usual = LogSettings::default();
        LogSettings {
            level: self.level.as_ref().map(|level| level.0),
            format: self.format.as_ref().map_or(usual.format, |format| format.0),
            file: self.file.as_ref().map(|file| folder.join(file)),
            rotate: self.rotate.as_ref().map_or(usual.rotate, |rotate| rotate.0),
            keep: self.keep.as_ref().map_or(usual.keep, |keep| keep.0),
        }
    }
}

#[derive(Default, Deserialize)]
#[serde(deny_unknown_fields, expecting = "an [admin] table")]
pub(super) struct AdminTable {
    pub(super) listen: Option<Spanned<Text>>,
    token: Option<Text>,
    max_upload: Option<Size>,
}

impl AdminTable {
    pub(super) fn has_token(&self) -> bool {
        self.token.as_ref().is_some_and(|token| !token.0.trim().is_empty())
    }

    pub(super) fn apply(&self, mut admin: Admin) -> Admin {
        forward!(self => admin: max_upload);
        match (&self.listen, &self.token) {
            (Some(address), Some(token)) => admin.listen(&address.get_ref().0, &token.0),
            _ => admin,
        }
    }
}

#[derive(Deserialize)]
#[serde(deny_unknown_fields, expecting = "a [handlers.NAME] table")]
pub(super) struct HandlerTable {
    component: Option<PathBuf>,
    #[serde(rename = "crate")]
    krate: Option<PathBuf>,
    isolation: Option<Isolation>,
    memory: Option<Size>,
    timeout: Option<Time>,
    max_concurrency: Option<Positive>,
    max_queue: Option<Count>,
    max_body: Option<Size>,
    max_response: Option<Size>,
    max_log: Option<Size>,
    reuse_requests: Option<Positive>,
    reuse_idle: Option<Time>,
    health_path: Option<Text>,
    #[serde(default)]
    env: BTreeMap<String, Text>,
    #[serde(default)]
    dirs: BTreeMap<String, Dir>,
}

impl HandlerTable {
    pub(super) fn has_two_sources(&self) -> bool {
        self.component.is_some() && self.krate.is_some()
    }

    fn handler(&self, folder: &Path) -> Handler {
        let mut handler = match (&self.component, &self.krate) {
            (Some(file), _) => Handler::from_file(folder.join(file)),
            (_, Some(krate)) => Handler::from_crate(folder.join(krate)),
            _ => Handler::new(),
        };
        forward!(self => handler: isolation, memory, timeout, max_concurrency, max_queue, max_body);
        forward!(self => handler: max_response, max_log, reuse_requests, reuse_idle, health_path);
        for (name, Text(value)) in &self.env {
            handler = handler.env(name, value);
        }
        for (name, Dir(DirTable { path, writable })) in &self.dirs {
            handler = match writable {
                Some(Flag(true)) => handler.writable_dir(name, folder.join(path)),
                _ => handler.dir(name, folder.join(path)),
            };
        }
        handler
    }
}

/// A granted folder: its path alone, or a table.
struct Dir(DirTable);

#[derive(Deserialize)]
#[serde(deny_unknown_fields)]
struct DirTable {
    path: PathBuf,
    writable: Option<Flag>,
}

impl<'de> Deserialize<'de> for Dir {
    fn deserialize<D: Deserializer<'de>>(deserializer: D) -> Result<Self, D::Error> {
        deserializer.deserialize_any(DirVisitor).map(Self)
    }
}

/// An untagged enum would hide which key of the table was wrong.
struct DirVisitor;

impl<'de> Visitor<'de> for DirVisitor {
    type Value = DirTable;

    fn expecting(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.write_str("a path, or { path = \"...\", writable = true }")
    }

    fn visit_str<E: de::Error>(self, path: &str) -> Result<DirTable, E> {
        Ok(DirTable { path: path.into(), writable: None })
    }

    fn visit_map<A: MapAccess<'de>>(self, table: A) -> Result<DirTable, A::Error> {
        DirTable::deserialize(MapAccessDeserializer::new(table))
    }
}

#[derive(Deserialize)]
#[serde(deny_unknown_fields, expecting = "a [[routes]] table")]
pub(super) struct RouteTable {
    path: String,
    handler: List,
    host: Option<Text>,
    methods: Option<OneOrMany<Method>>,
    exact: Option<Flag>,
}

impl RouteTable {
    fn route(&self) -> Route {
        let mut route = Route::new(&self.path);
        forward!(self => route: host);
        if let Some(OneOrMany(methods)) = &self.methods {
            route = route.methods(methods.iter().map(|method| method.0.clone()));
        }
        if self.exact == Some(Flag(true)) { route.exact() } else { route }
    }
}

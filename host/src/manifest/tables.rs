//! The keys of a manifest, each beside the builder method that it calls.

use std::collections::BTreeMap;
use std::path::{Path, PathBuf};

use schemars::JsonSchema;
use serde::{Deserialize, de};

use super::app::AppTable;
use super::handler::HandlerTable;
use super::process::{AdminTable, LogTable, ServerTable, TlsTable, TlsTables};
use super::spanned::Spanned;
use crate::notation::values::{
    Count, Flag, Fraction, Method, OneOrMany, Positive, Size, Text, Time,
};
use crate::{Channels, Database, HostBuilder, List, Route, Schedule};

#[derive(Deserialize, JsonSchema)]
#[serde(deny_unknown_fields)]
pub(super) struct Root {
    /// An address, a port or unix:PATH. The default is 127.0.0.1:9292.
    pub(super) listen: Option<Text>,
    /// A PostgreSQL URL, for a state that several hosts share.
    pub(super) state: Option<Spanned<Text>>,
    /// A folder in which each NAME.wasm is served at /NAME.
    pub(super) handlers_dir: Option<Spanned<PathBuf>>,
    #[serde(default)]
    pub(super) handlers: BTreeMap<String, Spanned<HandlerTable>>,
    #[serde(default)]
    pub(super) apps: BTreeMap<String, Spanned<AppTable>>,
    #[serde(default)]
    pub(super) routes: Vec<Spanned<RouteTable>>,
    #[serde(default)]
    pub(super) databases: BTreeMap<String, Spanned<DatabaseTable>>,
    #[serde(default)]
    pub(super) schedules: BTreeMap<String, Spanned<ScheduleTable>>,
    pub(super) tls: Option<Spanned<TlsTables>>,
    pub(super) telemetry: Option<Spanned<TelemetryTable>>,
    #[serde(default)]
    channels: ChannelsTable,
    #[serde(default)]
    limits: LimitsTable,
    #[serde(default)]
    pub(super) server: ServerTable,
    #[serde(default)]
    pub(super) admin: AdminTable,
    #[serde(default)]
    pub(super) log: LogTable,
    /// Addresses and ranges whose forwarded headers count.
    pub(super) trusted_proxies: Option<Spanned<List>>,
    // An entry's keys depend on its `use`, so they are read only when the manifest is applied.
    #[serde(default)]
    #[schemars(schema_with = "super::schema::middleware")]
    pub(super) middleware: Vec<Spanned<BTreeMap<String, de::IgnoredAny>>>,
}

impl Root {
    pub(super) fn apply(&self, mut builder: HostBuilder, folder: &Path) -> HostBuilder {
        forward!(self.limits => builder: max_url, max_headers, max_instances, stack, keep_versions, memory);
        // An empty `state` is ignored, so that it can come from a variable that a lone host leaves unset.
        if let Some(Text(url)) =
            self.state.as_ref().map(Spanned::get_ref).filter(|url| !url.0.trim().is_empty())
        {
            builder = builder.shared_state(Database::new(url).relative_to(folder));
        }
        if let Some(addresses) = &self.trusted_proxies {
            builder = builder.trusted_proxies(addresses.get_ref().clone());
        }
        if let Some(path) = &self.handlers_dir {
            builder = builder.handlers_dir(folder.join(path.get_ref()));
        }
        for (name, table) in &self.handlers {
            builder = builder.handler(name, table.get_ref().handler(folder));
        }
        for (name, table) in &self.apps {
            builder = builder.app(name, table.get_ref().app(folder));
        }
        for table in self.routes.iter().map(Spanned::get_ref) {
            builder = builder.route(table.route(), table.handler.clone());
        }
        for (name, database) in self.databases(folder) {
            builder = builder.database(name, database);
        }
        for (name, table) in &self.schedules {
            builder = builder.schedule(name, table.get_ref().schedule());
        }
        #[cfg(feature = "telemetry")]
        if let Some(telemetry) =
            self.telemetry.as_ref().and_then(|table| table.get_ref().telemetry())
        {
            builder = builder.telemetry(telemetry);
        }
        builder.channels(self.channels.channels())
    }

    pub(super) fn certificates(&self) -> &[TlsTable] {
        self.tls.as_ref().map_or(&[], |tables| &tables.get_ref().0)
    }

    pub(super) fn databases(&self, folder: &Path) -> impl Iterator<Item = (&str, Database)> {
        self.databases
            .iter()
            .map(move |(name, table)| (&**name, table.get_ref().database(name).relative_to(folder)))
    }
}

#[derive(Default, Deserialize, JsonSchema)]
#[serde(deny_unknown_fields, expecting = "a [limits] table")]
struct LimitsTable {
    /// A request's path and query.
    max_url: Option<Size>,
    /// A request's header names and values.
    max_headers: Option<Size>,
    /// Instances alive at once, warm ones included.
    max_instances: Option<Positive>,
    /// All instances and buffered bodies together.
    memory: Option<Size>,
    /// Each guest's call stack.
    stack: Option<Size>,
    /// How many of each handler's newest versions are kept.
    keep_versions: Option<Positive>,
}

#[derive(Deserialize, JsonSchema)]
#[serde(deny_unknown_fields, expecting = "a [[routes]] table")]
pub(super) struct RouteTable {
    /// Where the route is mounted.
    path: String,
    /// A name, or a list to try in turn.
    handler: List,
    /// As example.com or *.example.com.
    host: Option<Text>,
    methods: Option<OneOrMany<Method>>,
    /// Whether it takes nothing below `path`.
    exact: Option<Flag>,
    /// Whether its component gets the whole path, and Spin's request headers.
    spin: Option<Flag>,
}

impl RouteTable {
    fn route(&self) -> Route {
        let mut route = Route::new(&self.path);
        forward!(self => route: host);
        if let Some(OneOrMany(methods)) = &self.methods {
            route = route.methods(methods.iter().map(|method| method.0.clone()));
        }
        if self.spin == Some(Flag(true)) {
            route = route.spin();
        }
        if self.exact == Some(Flag(true)) { route.exact() } else { route }
    }
}

#[derive(Deserialize, JsonSchema)]
#[serde(deny_unknown_fields, expecting = "a [databases.NAME] table")]
pub(super) struct DatabaseTable {
    /// sqlite://PATH or postgres://USER:PASSWORD@HOST/NAME.
    url: Option<Text>,
    /// A folder of SQL files.
    pub(super) migrations: Option<Text>,
    /// A SQL file, for `wrack db seed`.
    pub(super) seeds: Option<Text>,
    migrate_at_start: Option<Flag>,
    seed_at_first_start: Option<Flag>,
    /// Connections open at once.
    pool: Option<Positive>,
}

impl DatabaseTable {
    fn database(&self, name: &str) -> Database {
        let url =
            self.url.clone().map_or_else(|| format!("sqlite://db/{name}.sqlite3"), |url| url.0);
        let mut database = Database::new(url);
        forward!(self => database: migrations, seeds, migrate_at_start, seed_at_first_start, pool);
        database
    }
}

#[derive(Deserialize, JsonSchema)]
#[serde(deny_unknown_fields, expecting = "a [schedules.NAME] table")]
pub(super) struct ScheduleTable {
    handler: Text,
    /// Where the host sends a POST, below the handler's mount.
    path: Text,
    every: Option<Time>,
    /// Five fields, or six with seconds first.
    cron: Option<Text>,
    /// The zone for `cron`. The default is UTC.
    time_zone: Option<Text>,
}

impl ScheduleTable {
    fn schedule(&self) -> Schedule {
        let mut schedule = Schedule::new(&self.handler.0, &self.path.0);
        forward!(self => schedule: every, cron, time_zone);
        schedule
    }
}

#[derive(Default, Deserialize, JsonSchema)]
#[serde(deny_unknown_fields, expecting = "a [channels] table")]
struct ChannelsTable {
    /// How often a quiet connection is sent something.
    heartbeat: Option<Time>,
    max_subscribers: Option<Count>,
    max_message: Option<Size>,
    /// How far a client may fall behind.
    max_backlog: Option<Size>,
    /// How much is kept for Last-Event-ID.
    replay: Option<Size>,
    /// Other origins whose pages may open a WebSocket.
    origins: Option<List>,
}

impl ChannelsTable {
    fn channels(&self) -> Channels {
        let mut channels = Channels::new();
        forward!(self => channels: heartbeat, max_subscribers, max_message, max_backlog, replay, origins);
        channels
    }
}

#[derive(Deserialize, JsonSchema)]
#[serde(deny_unknown_fields, expecting = "a [telemetry] table")]
#[cfg_attr(not(feature = "telemetry"), allow(dead_code))]
pub(super) struct TelemetryTable {
    /// A collector's OTLP/HTTP address. Empty turns tracing off.
    endpoint: Text,
    service: Option<Text>,
    /// The share of new traces to record.
    sample: Option<Fraction>,
    #[serde(default)]
    headers: BTreeMap<String, Text>,
}

#[cfg(feature = "telemetry")]
impl TelemetryTable {
    /// Returns `None` for an empty endpoint, so that it can come from a variable that may be unset.
    fn telemetry(&self) -> Option<crate::Telemetry> {
        if self.endpoint.0.trim().is_empty() {
            return None;
        }
        let mut telemetry = crate::Telemetry::new(&self.endpoint.0);
        forward!(self => telemetry: service, sample);
        for (name, value) in &self.headers {
            telemetry = telemetry.header(name, &value.0);
        }
        Some(telemetry)
    }
}

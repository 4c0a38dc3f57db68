//! The keys of a `[handlers.NAME]` table: its source, its limits and its grants.

use std::collections::BTreeMap;
use std::fmt;
use std::marker::PhantomData;
use std::path::{Path, PathBuf};

use schemars::JsonSchema;
use serde::de::value::MapAccessDeserializer;
use serde::de::{self, MapAccess, Visitor};
use serde::{Deserialize, Deserializer};

use super::jobs::JobsGrant;
use crate::notation::values::{
    Count, Either, Flag, OneOrMany, Positive, Size, Text, Time, scalars,
};
use crate::{Handler, List};

scalars! {
    Isolation(crate::Isolation): "\"request\" or \"reuse\"", isolation;
    RecordMode(crate::RecordMode): "\"off\", \"errors\" or \"all\"", record_mode;
}

fn record_mode(text: &str) -> Option<crate::RecordMode> {
    match &*text.trim().to_lowercase() {
        "off" => Some(crate::RecordMode::Off),
        "errors" => Some(crate::RecordMode::Errors),
        "all" => Some(crate::RecordMode::All),
        _ => None,
    }
}

fn isolation(text: &str) -> Option<crate::Isolation> {
    match &*text.trim().to_lowercase() {
        "request" => Some(crate::Isolation::Request),
        "reuse" => Some(crate::Isolation::Reuse),
        _ => None,
    }
}

#[derive(Deserialize, JsonSchema)]
#[serde(deny_unknown_fields, expecting = "a [handlers.NAME] table")]
pub(super) struct HandlerTable {
    /// A .wasm file, or oci://REGISTRY/NAME:TAG.
    component: Option<PathBuf>,
    /// A Rust crate to build.
    #[serde(rename = "crate")]
    krate: Option<PathBuf>,
    /// The config.ru of a Rack app to build.
    rack: Option<PathBuf>,
    /// A WSGI or ASGI app to build, as module:app or FOLDER/module:app.
    python: Option<PathBuf>,
    /// A JavaScript or TypeScript module to build, whose default export has a `fetch`.
    javascript: Option<PathBuf>,
    /// A command that makes `component`.
    build: Option<Text>,
    /// The sources of that command.
    #[serde(default)]
    watch: List,
    isolation: Option<Isolation>,
    /// All of an instance's memories and tables.
    memory: Option<Size>,
    /// For queueing, computing and waiting.
    timeout: Option<Time>,
    /// Requests that run at once.
    max_concurrency: Option<Positive>,
    /// Requests that wait for a turn.
    max_queue: Option<Count>,
    max_body: Option<Size>,
    max_response: Option<Size>,
    /// The result of one SQL statement.
    max_result: Option<Size>,
    /// The keys and values of each key-value store that it writes to.
    max_kv: Option<Size>,
    /// One request's stdout and stderr.
    max_log: Option<Size>,
    /// Requests before a reused instance retires.
    reuse_requests: Option<Positive>,
    /// Idle time before a reused instance retires.
    reuse_idle: Option<Time>,
    /// A path that each new version must answer with 2xx.
    health_path: Option<Text>,
    /// Which requests are recorded, with their cookies and bodies, to be run again.
    record: Option<RecordMode>,
    /// Grants variables.
    #[serde(default)]
    env: BTreeMap<String, Text>,
    /// Grants folders, by the path that the guest sees.
    #[serde(default)]
    dirs: BTreeMap<String, ShortOrLong<DirGrant>>,
    /// Grants outbound HTTP to these origins.
    #[serde(default)]
    allow_hosts: List,
    /// Grants these databases.
    databases: Option<OneOrMany<ShortOrLong<DatabaseGrant>>>,
    /// Grants a key-value store of its own.
    kv: Option<Flag>,
    /// Grants these shared key-value stores.
    #[serde(default)]
    shared_kv: List,
    /// Grants the visitor's session.
    session: Option<Flag>,
    /// Grants everyone's sessions.
    active_sessions: Option<Flag>,
    /// Grants these functions of the embedding program.
    #[serde(default)]
    functions: List,
    /// Grants these channels. A name may end with `*`.
    #[serde(default)]
    channels: List,
    /// Grants calling these handlers, at http://NAME.wrack.internal.
    #[serde(default)]
    calls: List,
    /// Grants a queue of jobs.
    jobs: Option<JobsGrant>,
}

impl HandlerTable {
    /// Finds keys that make no sense together.
    pub(super) fn check(&self) -> Result<(), &'static str> {
        let scripts = [&self.rack, &self.python, &self.javascript].into_iter().flatten().count();
        match (&self.component, &self.krate, &self.build) {
            (component, krate, _)
                if scripts > usize::from(component.is_none() && krate.is_none()) =>
            {
                Err(
                    "a handler has only one of `component`, `crate`, `rack`, `python` and `javascript`",
                )
            }
            _ if scripts > 0 && !cfg!(feature = "languages") => {
                Err("Wrack was built without its `languages` feature")
            }
            (Some(_), Some(_), _) => Err("a handler has either `component` or `crate`, not both"),
            (None, _, Some(_)) => {
                Err("`build` needs `component`, which names the file that it writes")
            }
            (_, _, None) if !self.watch.0.is_empty() => Err("`watch` needs `build`"),
            (_, _, Some(_)) if self.reference().is_some() => {
                Err("a component from a registry has no `build`")
            }
            _ if self.reference().is_some() && !cfg!(feature = "oci") => {
                Err("Wrack was built without its `oci` feature")
            }
            _ => Ok(()),
        }
    }

    fn reference(&self) -> Option<&str> {
        self.component.as_ref()?.to_str().filter(|text| text.starts_with("oci://"))
    }

    #[cfg(feature = "languages")]
    fn script(&self, folder: &Path) -> Option<Handler> {
        let python = self.python.as_ref().map(|app| {
            let name = app.file_name().unwrap_or_default().to_string_lossy();
            Handler::from_python(folder.join(app).with_file_name(""), name)
        });
        // The app is the nearest folder with a package.json, up to the manifest's own.
        let javascript = self.javascript.as_ref().map(|module| {
            let mut around = module.ancestors().skip(1);
            let app = around
                .find(|app| folder.join(app).join("package.json").exists())
                .unwrap_or(Path::new(""));
            Handler::from_javascript(folder.join(app), module.strip_prefix(app).unwrap_or(module))
        });
        self.rack
            .as_ref()
            .map(|rackup| Handler::from_rack(folder.join(rackup)))
            .or(python)
            .or(javascript)
    }

    pub(super) fn handler(&self, folder: &Path) -> Handler {
        let mut handler = match (&self.component, &self.krate) {
            #[cfg(feature = "oci")]
            _ if let Some(reference) = self.reference() => Handler::from_oci(reference),
            (Some(file), _) if let Some(Text(command)) = &self.build => {
                Handler::from_command(command, folder, file, &self.watch.0)
            }
            (Some(file), _) => Handler::from_file(folder.join(file)),
            (_, Some(krate)) => Handler::from_crate(folder.join(krate)),
            #[cfg(feature = "languages")]
            _ if let Some(handler) = self.script(folder) => handler,
            _ => Handler::new(),
        };
        forward!(self => handler: isolation, memory, timeout, max_concurrency, max_queue, max_body);
        forward!(self => handler: max_response, max_log, reuse_requests, reuse_idle, health_path);
        forward!(self => handler: max_result, max_kv, record, kv, session, active_sessions);
        for (name, Text(value)) in &self.env {
            handler = handler.env(name, value);
        }
        for (name, ShortOrLong(DirGrant { path, writable })) in &self.dirs {
            handler = match writable {
                Some(Flag(true)) => handler.writable_dir(name, folder.join(path)),
                _ => handler.dir(name, folder.join(path)),
            };
        }
        for ShortOrLong(DatabaseGrant { name, read_only }) in
            self.databases.iter().flat_map(|all| &all.0)
        {
            handler = match read_only {
                Some(Flag(true)) => handler.read_only_database(name),
                _ => handler.database(name),
            };
        }
        handler = self.allow_hosts.0.iter().fold(handler, Handler::allow_host);
        if let Some(JobsGrant(Some(jobs))) = self.jobs {
            handler = handler.jobs(jobs);
        }
        handler = self.calls.0.iter().fold(handler, Handler::call);
        handler = self.channels.0.iter().fold(handler, Handler::channel);
        handler = self.shared_kv.0.iter().fold(handler, Handler::shared_kv);
        self.functions.0.iter().fold(handler, Handler::function)
    }
}

#[derive(Deserialize, JsonSchema)]
#[serde(deny_unknown_fields)]
struct DirGrant {
    path: PathBuf,
    writable: Option<Flag>,
}

impl Grant for DirGrant {
    const EXPECTED: &str = r#"a path, or { path = "...", writable = true }"#;

    fn plain(path: &str) -> Self {
        Self { path: path.into(), writable: None }
    }
}

#[derive(Deserialize, JsonSchema)]
#[serde(deny_unknown_fields)]
struct DatabaseGrant {
    name: String,
    read_only: Option<Flag>,
}

impl Grant for DatabaseGrant {
    const EXPECTED: &str = r#"a name, or { name = "...", read_only = true }"#;

    fn plain(name: &str) -> Self {
        Self { name: name.into(), read_only: None }
    }
}

/// A table that may be written as one string, when it needs no options.
trait Grant {
    const EXPECTED: &str;

    fn plain(text: &str) -> Self;
}

/// A grant written as a string or as a table. An untagged enum would hide which key was wrong.
#[derive(JsonSchema)]
#[schemars(inline, description = "", with = "Either<String, T>", bound = "T: JsonSchema")]
struct ShortOrLong<T>(T);

impl<'de, T: Grant + Deserialize<'de>> Deserialize<'de> for ShortOrLong<T> {
    fn deserialize<D: Deserializer<'de>>(deserializer: D) -> Result<Self, D::Error> {
        deserializer.deserialize_any(ShortOrLong(PhantomData)).map(Self)
    }
}

impl<'de, T: Grant + Deserialize<'de>> Visitor<'de> for ShortOrLong<PhantomData<T>> {
    type Value = T;

    fn expecting(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.write_str(T::EXPECTED)
    }

    fn visit_str<E: de::Error>(self, text: &str) -> Result<T, E> {
        Ok(T::plain(text))
    }

    fn visit_map<A: MapAccess<'de>>(self, table: A) -> Result<T, A::Error> {
        T::deserialize(MapAccessDeserializer::new(table))
    }
}

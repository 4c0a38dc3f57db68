//! The keys of a `[handlers.NAME]` table: its source, its limits and its grants.

use std::collections::BTreeMap;
use std::fmt;
use std::marker::PhantomData;
use std::path::{Path, PathBuf};

use serde::de::value::MapAccessDeserializer;
use serde::de::{self, MapAccess, Visitor};
use serde::{Deserialize, Deserializer};

use crate::values::{Count, Flag, Isolation, OneOrMany, Positive, Size, Text, Time};
use crate::{Handler, List};

#[derive(Deserialize)]
#[serde(deny_unknown_fields, expecting = "a [handlers.NAME] table")]
pub(super) struct HandlerTable {
    component: Option<PathBuf>,
    #[serde(rename = "crate")]
    krate: Option<PathBuf>,
    build: Option<Text>,
    #[serde(default)]
    watch: List,
    isolation: Option<Isolation>,
    memory: Option<Size>,
    timeout: Option<Time>,
    max_concurrency: Option<Positive>,
    max_queue: Option<Count>,
    max_body: Option<Size>,
    max_response: Option<Size>,
    max_result: Option<Size>,
    max_log: Option<Size>,
    reuse_requests: Option<Positive>,
    reuse_idle: Option<Time>,
    health_path: Option<Text>,
    #[serde(default)]
    env: BTreeMap<String, Text>,
    #[serde(default)]
    dirs: BTreeMap<String, ShortOrLong<DirGrant>>,
    #[serde(default)]
    allow_hosts: List,
    databases: Option<OneOrMany<ShortOrLong<DatabaseGrant>>>,
    kv: Option<Flag>,
    #[serde(default)]
    shared_kv: List,
    session: Option<Flag>,
    active_sessions: Option<Flag>,
    #[serde(default)]
    functions: List,
    #[serde(default)]
    channels: List,
}

impl HandlerTable {
    /// Finds keys that make no sense together.
    pub(super) fn check(&self) -> Result<(), &'static str> {
        match (&self.component, &self.krate, &self.build) {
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

    pub(super) fn handler(&self, folder: &Path) -> Handler {
        let mut handler = match (&self.component, &self.krate) {
            #[cfg(feature = "oci")]
            _ if let Some(reference) = self.reference() => Handler::from_oci(reference),
            (Some(file), _) if let Some(Text(command)) = &self.build => {
                Handler::from_command(command, folder, file, &self.watch.0)
            }
            (Some(file), _) => Handler::from_file(folder.join(file)),
            (_, Some(krate)) => Handler::from_crate(folder.join(krate)),
            _ => Handler::new(),
        };
        forward!(self => handler: isolation, memory, timeout, max_concurrency, max_queue, max_body);
        forward!(self => handler: max_response, max_log, reuse_requests, reuse_idle, health_path);
        forward!(self => handler: max_result, kv, session, active_sessions);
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
        handler = self.channels.0.iter().fold(handler, Handler::channel);
        handler = self.shared_kv.0.iter().fold(handler, Handler::shared_kv);
        self.functions.0.iter().fold(handler, Handler::function)
    }
}

#[derive(Deserialize)]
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

#[derive(Deserialize)]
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

/// An untagged enum would hide which key of the table was wrong.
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

//! The tables that set up the process around a host: its server, its admin API and its log.

use std::fmt;
use std::path::{Path, PathBuf};

use schemars::JsonSchema;
use serde::de::value::{MapAccessDeserializer, SeqAccessDeserializer};
use serde::de::{MapAccess, SeqAccess, Visitor};
use serde::{Deserialize, Deserializer};

use super::spanned::Spanned;
use crate::notation::values::{
    Count, Either, Flag, Level, LogFormat, OneOrMany, Positive, Rotation, Size, Text, Time,
};
use crate::{AdminBuilder, LogSettings, ServerBuilder};

#[derive(Default, Deserialize, JsonSchema)]
#[serde(deny_unknown_fields, expecting = "a [server] table")]
pub(super) struct ServerTable {
    /// Until the end of a request's headers.
    header_timeout: Option<Time>,
    /// How long a body may stall.
    body_timeout: Option<Time>,
    /// For a connection with no request, or whose client does not read.
    idle_timeout: Option<Time>,
    /// How long a shutdown waits for requests in flight.
    drain_timeout: Option<Time>,
    /// Open connections, live ones included.
    max_connections: Option<Positive>,
}

impl ServerTable {
    pub(super) fn apply(&self, mut server: ServerBuilder) -> ServerBuilder {
        forward!(self => server: header_timeout, body_timeout, idle_timeout, drain_timeout, max_connections);
        server
    }
}

#[derive(Default, Deserialize, JsonSchema)]
#[serde(deny_unknown_fields, expecting = "a [log] table")]
pub(super) struct LogTable {
    level: Option<Level>,
    format: Option<LogFormat>,
    /// Where to log, in place of stderr.
    file: Option<PathBuf>,
    rotate: Option<Rotation>,
    /// How many rotated files are kept.
    keep: Option<Count>,
}

impl LogTable {
    pub(super) fn settings(&self, folder: &Path) -> LogSettings {
        let default = LogSettings::default();
        LogSettings {
            level: self.level.as_ref().map(|level| level.0),
            format: self.format.as_ref().map_or(default.format, |format| format.0),
            file: self.file.as_ref().map(|file| folder.join(file)),
            rotate: self.rotate.as_ref().map_or(default.rotate, |rotate| rotate.0),
            keep: self.keep.as_ref().map_or(default.keep, |keep| keep.0),
        }
    }
}

#[derive(Default, Deserialize, JsonSchema)]
#[serde(deny_unknown_fields, expecting = "an [admin] table")]
pub(super) struct AdminTable {
    /// A TCP address for the admin API, which then needs `token`.
    pub(super) listen: Option<Spanned<Text>>,
    /// The token that may do everything.
    token: Option<Text>,
    /// Tokens that may only read the status and the metrics.
    read_token: Option<OneOrMany<Text>>,
    /// Whether the TCP address speaks TLS with the certificates of [tls].
    tls: Option<Flag>,
    /// A certificate of its own for TLS, in a PEM file.
    certificate: Option<PathBuf>,
    /// That certificate's private key.
    key: Option<PathBuf>,
    /// The largest component or bundle that it takes.
    max_upload: Option<Size>,
}

impl AdminTable {
    /// Finds keys that make no sense together. `shared` are the certificates of `[tls]`.
    pub(super) fn check(&self, shared: &[TlsTable]) -> Result<(), &'static str> {
        if self.token.as_ref().is_none_or(|token| token.0.trim().is_empty()) {
            Err("the admin API will not listen on TCP without a `token`")
        } else if self.certificate.is_some() != self.key.is_some() {
            Err("[admin] needs both `certificate` and `key`, or neither")
        } else if self.certificate.is_some() && !cfg!(feature = "tls") {
            Err("Wrack was built without its `tls` feature")
        } else if self.tls == Some(Flag(true)) && self.certificate.is_none() && shared.is_empty() {
            Err("`tls` in [admin] needs a [tls] table, or a `certificate` and a `key`")
        } else {
            Ok(())
        }
    }

    #[cfg_attr(not(feature = "tls"), allow(unused_variables))]
    pub(super) fn apply(
        &self,
        mut admin: AdminBuilder,
        shared: &[TlsTable],
        folder: &Path,
    ) -> AdminBuilder {
        forward!(self => admin: max_upload);
        for Text(token) in self.read_token.iter().flat_map(|tokens| &tokens.0) {
            admin = admin.read_token(token);
        }
        #[cfg(feature = "tls")]
        {
            let shared = shared.iter().filter(|_| self.tls == Some(Flag(true)));
            let own = self.certificate.iter().zip(&self.key);
            for (certificate, key) in own.chain(shared.map(|tls| (&tls.certificate, &tls.key))) {
                admin = admin.add_certificate(folder.join(certificate), folder.join(key));
            }
        }
        match (&self.listen, &self.token) {
            (Some(address), Some(token)) => admin.listen(&address.get_ref().0, &token.0),
            _ => admin,
        }
    }
}

#[derive(Deserialize, JsonSchema)]
#[serde(deny_unknown_fields, expecting = "a [tls] table")]
#[cfg_attr(not(feature = "tls"), allow(dead_code))]
pub(super) struct TlsTable {
    pub(super) certificate: PathBuf,
    pub(super) key: PathBuf,
}

/// One `[tls]` table, or several `[[tls]]`.
#[derive(JsonSchema)]
#[schemars(inline, description = "", with = "Either<TlsTable, Vec<TlsTable>>")]
pub(super) struct TlsTables(pub(super) Vec<TlsTable>);

impl<'de> Deserialize<'de> for TlsTables {
    fn deserialize<D: Deserializer<'de>>(deserializer: D) -> Result<Self, D::Error> {
        deserializer.deserialize_any(Self(Vec::new()))
    }
}

impl<'de> Visitor<'de> for TlsTables {
    type Value = Self;

    fn expecting(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.write_str("a [tls] table, or several [[tls]]")
    }

    fn visit_map<A: MapAccess<'de>>(self, table: A) -> Result<Self, A::Error> {
        TlsTable::deserialize(MapAccessDeserializer::new(table)).map(|table| Self(vec![table]))
    }

    fn visit_seq<A: SeqAccess<'de>>(self, tables: A) -> Result<Self, A::Error> {
        Vec::deserialize(SeqAccessDeserializer::new(tables)).map(Self)
    }
}

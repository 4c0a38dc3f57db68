//! The settings of a PostgreSQL URL: where the servers are, which are acceptable, and how their
//! certificates are verified.

use std::path::{Path, PathBuf};

use tokio_postgres::Config;
use tokio_postgres::config::SslMode;
use tokio_postgres_rustls::MakeRustlsConnect;

use super::certificate::{self, Check};
use super::socket::Endpoint;
use super::url::{self, MALFORMED, Settings};
use crate::store::database::{Fault, Kind};

#[derive(Clone)]
pub(crate) struct Server {
    /// Every setting except the servers' addresses.
    pub(super) config: Config,
    pub(super) endpoints: Vec<Endpoint>,
    pub(super) target: Target,
    check: Check,
    roots: Option<PathBuf>,
}

/// The kind of server that the URL's `target_session_attrs` asks for.
#[derive(Clone, Copy, PartialEq)]
pub(super) enum Target {
    Any,
    ReadWrite,
    ReadOnly,
    Primary,
    Standby,
    PreferStandby,
}

impl Server {
    /// Parses `rest`, the part of a URL after `postgres://`, with the meaning that psql gives it.
    pub(crate) fn parse(rest: &str, folder: &Path) -> Result<Self, String> {
        let mut settings = url::parse(rest)?;
        let endpoints = url::endpoints(&mut settings)?;
        let target = match settings.remove("target_session_attrs").as_deref() {
            None | Some("any") => Target::Any,
            Some("read-write") => Target::ReadWrite,
            Some("read-only") => Target::ReadOnly,
            Some("primary") => Target::Primary,
            Some("standby") => Target::Standby,
            Some("prefer-standby") => Target::PreferStandby,
            Some(_) => {
                return Err("`target_session_attrs` is any, read-write, read-only, primary, \
                            standby or prefer-standby"
                    .into());
            }
        };

        let mut roots = settings.remove("sslrootcert");
        let uses_system = roots.take_if(|roots| roots == "system").is_some();
        let usual = if uses_system { "verify-full" } else { "prefer" };
        let (mode, check) = match settings.remove("sslmode").as_deref().unwrap_or(usual) {
            "disable" => (SslMode::Disable, Check::Nothing),
            "allow" | "prefer" => (SslMode::Prefer, Check::Nothing),
            "require" if roots.is_none() && !uses_system => (SslMode::Require, Check::Nothing),
            "require" | "verify-ca" => (SslMode::Require, Check::Issuer),
            "verify-full" => (SslMode::Require, Check::IssuerAndName),
            _ => {
                return Err(
                    "`sslmode` is disable, prefer, require, verify-ca or verify-full".into()
                );
            }
        };

        let mut config = config_of(&settings)?;
        config.ssl_mode(mode);
        if config.get_application_name().is_none() {
            config.application_name("wrack");
        }
        if config.get_dbname().is_none() {
            return Err("the URL names no database; end it with /NAME".into());
        }
        Ok(Self { config, endpoints, target, check, roots: roots.map(|file| folder.join(file)) })
    }

    pub(super) fn database(&self) -> &str {
        self.config.get_dbname().unwrap_or_default()
    }

    pub(super) fn with_database(&self, name: &str) -> Self {
        let mut server = self.clone();
        server.config.dbname(name);
        server
    }

    pub(super) async fn tls(&self) -> Result<MakeRustlsConnect, Fault> {
        let check = self.check;
        let roots = self.roots.clone();
        let build = move || certificate::client(check, roots.as_deref());
        let config = crate::system::blocking::run(build).await;
        let mut config = config.map_err(|problem| Kind::Invalid.because(problem))?;
        config.alpn_protocols = vec![b"postgresql".into()];
        Ok(MakeRustlsConnect::new(config))
    }
}

/// Passes the remaining settings to the client library as `name='value'`. Its errors are discarded, because
/// they can quote a password.
fn config_of(settings: &Settings) -> Result<Config, &'static str> {
    let is_plain = |name: &String| name.chars().all(|c| c.is_ascii_lowercase() || c == '_');
    let written = settings.iter().map(|(name, value)| {
        format!("{name}='{}' ", value.replace('\\', r"\\").replace('\'', r"\'"))
    });
    if !settings.keys().all(is_plain) {
        return Err(MALFORMED);
    }
    String::from_iter(written).parse().map_err(|_| MALFORMED)
}

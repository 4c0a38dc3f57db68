//! A PostgreSQL URL: where the server is, and how far to trust its certificate.

use std::path::{Path, PathBuf};

use percent_encoding::percent_decode_str;
use tokio_postgres::Config;
use tokio_postgres::config::SslMode;
use tokio_postgres_rustls::MakeRustlsConnect;

use crate::database::{Fault, Kind};
use crate::trust::{self, Check};

#[derive(Clone)]
pub(crate) struct Server {
    pub(super) config: Config,
    check: Check,
    roots: Option<PathBuf>,
}

impl Server {
    /// `rest` is what follows `postgres://`. `sslmode` and `sslrootcert` mean what they do to psql.
    pub(crate) fn parse(rest: &str, folder: &Path) -> Result<Self, String> {
        let (place, query) = rest.split_once('?').unwrap_or((rest, ""));
        let (mut mode, mut roots, mut others) = (None, None, Vec::new());
        for option in query.split('&').filter(|option| !option.is_empty()) {
            match option.split_once('=') {
                Some(("sslmode", value)) => mode = Some(value),
                Some(("sslrootcert", file)) => {
                    roots = Some(percent_decode_str(file).decode_utf8_lossy())
                }
                _ => others.push(option),
            }
        }
        let uses_system = roots.take_if(|roots| roots == "system").is_some();
        let usual = if uses_system { "verify-full" } else { "prefer" };
        let (mode, check) = match mode.unwrap_or(usual) {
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

        // The parser's own message can quote part of a password.
        let mut config: Config =
            format!("postgres://{place}?{}", others.join("&")).parse().map_err(|_| {
                "the URL is malformed or has an unknown option; write it as \
             postgres://USER:PASSWORD@HOST:PORT/NAME, with any `@`, `/` or `?` in the password \
             percent-encoded"
            })?;
        if place.matches('@').count() > 1 {
            return Err("write an `@` in the user or the password as %40".into());
        }
        config.ssl_mode(mode);
        if config.get_hosts().is_empty() {
            config.host("/var/run/postgresql").host("/tmp");
        }
        if config.get_application_name().is_none() {
            config.application_name("wrack");
        }
        if config.get_dbname().is_none_or(str::is_empty) {
            return Err("the URL names no database; end it with /NAME".into());
        }
        Ok(Self { config, check, roots: roots.map(|file| folder.join(&*file)) })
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
        let (check, roots) = (self.check, self.roots.clone());
        let config = crate::blocking::run(move || trust::client(check, roots.as_deref())).await;
        let mut config = config.map_err(|problem| Kind::Invalid.because(problem))?;
        config.alpn_protocols = vec![b"postgresql".into()];
        Ok(MakeRustlsConnect::new(config))
    }
}

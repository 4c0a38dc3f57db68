//! Where a running host's admin API is, and connecting to it.

use std::path::{Path, PathBuf};
use std::sync::Arc;
use std::time::{Duration, Instant};

use anyhow::{Context, anyhow, bail, ensure};
use rustls::pki_types::pem::PemObject;
use rustls::pki_types::{CertificateDer, ServerName};
use rustls::{ClientConfig, RootCertStore};
use tokio::io::{AsyncRead, AsyncWrite};
use tokio::net::TcpStream;
use tokio_rustls::TlsConnector;
use wrack::Admin;

use crate::app::{DEV_FOLDER, STATE_FOLDER};

/// A host opens its sockets as soon as its process starts, and a connection then waits until it is ready. This
/// allows for a process that was started just before the command, as in `wrack serve & wrack deploy`.
const TIME_TO_APPEAR: Duration = Duration::from_secs(2);

pub(super) trait Stream: AsyncRead + AsyncWrite + Send + Unpin {}

impl<T: AsyncRead + AsyncWrite + Send + Unpin> Stream for T {}

pub(super) enum Place {
    Folder {
        /// A state folder. With none, it is the nearest one.
        given: Option<PathBuf>,
        /// Whether `wrack dev` will do, if no other host is running on it.
        takes_dev: bool,
    },
    Address {
        authority: String,
        tls: Option<TlsConnector>,
    },
}

impl Place {
    pub(super) fn address(address: &str, cacert: Option<&Path>) -> anyhow::Result<Self> {
        let address = address.trim_end_matches('/');
        let Some(authority) = address.strip_prefix("https://") else {
            ensure!(cacert.is_none(), "--cacert needs an address that starts with https://");
            return Ok(Self::Address {
                authority: address.trim_start_matches("http://").into(),
                tls: None,
            });
        };
        let port = if host_of(authority).len() == authority.len() { ":443" } else { "" };
        Ok(Self::Address { authority: format!("{authority}{port}"), tls: Some(connector(cacert)?) })
    }

    pub(super) fn authority(&self) -> &str {
        match self {
            Self::Folder { .. } => "localhost",
            Self::Address { authority, .. } => authority,
        }
    }

    pub(super) async fn connect(&self) -> anyhow::Result<Box<dyn Stream>> {
        let start = Instant::now();
        let stream = loop {
            match self.reach().await {
                Err(_) if start.elapsed() < TIME_TO_APPEAR => {
                    tokio::time::sleep(Duration::from_millis(20)).await
                }
                reached => break reached?,
            }
        };
        let Self::Address { authority, tls: Some(tls) } = self else { return Ok(stream) };
        let name = ServerName::try_from(host_of(authority).trim_matches(['[', ']']).to_owned())?;
        let stream = tls.connect(name, stream).await.map_err(|cause| {
            // `openssl req -x509` makes an authority's certificate unless it is told not to.
            let advice = if cause.to_string().contains("CaUsedAsEndEntity") {
                "its certificate is an authority's; make it with `-addext basicConstraints=critical,CA:FALSE`"
            } else {
                "if its certificate is your own, name its issuer with --cacert"
            };
            anyhow!("cannot speak TLS with {authority} ({cause}); {advice}")
        })?;
        Ok(Box::new(stream))
    }

    async fn reach(&self) -> anyhow::Result<Box<dyn Stream>> {
        let (given, takes_dev) = match self {
            Self::Folder { given, takes_dev } => (given, *takes_dev),
            Self::Address { authority, .. } => {
                let stream = TcpStream::connect(authority).await;
                let stream =
                    stream.with_context(|| format!("no host is running on {authority}"))?;
                stream.set_nodelay(true)?;
                return Ok(Box::new(stream));
            }
        };
        let here = std::env::current_dir()?;
        let nearest = || {
            here.ancestors().map(|folder| folder.join(STATE_FOLDER)).find(|folder| folder.is_dir())
        };
        let advice = "start one with `wrack serve`, or name its folder with --state";
        let Some(folder) = given.clone().or_else(nearest) else {
            bail!("no host is running here; {advice}")
        };
        match Admin::connect(&folder).await {
            Ok(stream) => Ok(Box::new(stream)),
            Err(_)
                if takes_dev && let Ok(stream) = Admin::connect(folder.join(DEV_FOLDER)).await =>
            {
                Ok(Box::new(stream))
            }
            Err(cause) => {
                Err(anyhow!("no host is running on {} ({cause}); {advice}", folder.display()))
            }
        }
    }
}

/// The part of `HOST:PORT` before the port.
pub(super) fn host_of(authority: &str) -> &str {
    authority
        .rsplit_once(':')
        .filter(|_| !authority.ends_with(']'))
        .map_or(authority, |(host, _)| host)
}

fn connector(cacert: Option<&Path>) -> anyhow::Result<TlsConnector> {
    let certificates = match cacert {
        Some(file) => {
            let cannot = || format!("cannot read certificates from {}", file.display());
            let pem = std::fs::read(file).with_context(cannot)?;
            let certificates =
                CertificateDer::pem_slice_iter(&pem_text(pem)).collect::<Result<Vec<_>, _>>();
            certificates.ok().filter(|all| !all.is_empty()).with_context(cannot)?
        }
        None => rustls_native_certs::load_native_certs().certs,
    };
    let mut roots = RootCertStore::empty();
    roots.add_parsable_certificates(certificates);
    let provider = Arc::new(rustls::crypto::aws_lc_rs::default_provider());
    let config =
        ClientConfig::builder_with_provider(provider).with_safe_default_protocol_versions()?;
    Ok(Arc::new(config.with_root_certificates(roots).with_no_client_auth()).into())
}

/// A PEM file is ASCII, so this undoes a byte-order mark or UTF-16.
fn pem_text(mut bytes: Vec<u8>) -> Vec<u8> {
    bytes.retain(|byte| matches!(byte, 1..0x80));
    bytes
}

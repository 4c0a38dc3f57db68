//! TLS, with certificates that are chosen by name, and read again whenever their files change.

use std::sync::Arc;
use std::time::Duration;

use arc_swap::ArcSwap;
use futures_util::future::BoxFuture;
use rustls::ServerConfig;
use rustls::client::verify_server_name;
use rustls::pki_types::pem::PemObject;
use rustls::pki_types::{PrivateKeyDer, ServerName};
use rustls::server::{ClientHello, ParsedCertificate, ResolvesServerCert};
use rustls::sign::CertifiedKey;
use tokio_rustls::TlsAcceptor;
use tokio_util::task::AbortOnDropHandle;

use crate::Error;
use crate::description::server::CertificateFiles;
use crate::error::printable::Printable;
use crate::http::trust;
use crate::notation::text;
use crate::system::blocking;

const POLL_INTERVAL: Duration = Duration::from_millis(500);

pub(super) struct Tls {
    pub(super) acceptor: TlsAcceptor,
    _watching: Vec<AbortOnDropHandle<()>>,
}

/// A certificate and its key, as their files last had them.
#[derive(Debug)]
struct CurrentCertificate(ArcSwap<CertifiedKey>);

#[derive(Debug)]
struct Certificates(Vec<Arc<CurrentCertificate>>);

impl ResolvesServerCert for Certificates {
    /// Picks the certificate for the very name that the client asks for, or else one whose wildcard covers
    /// that name, or else the first.
    fn resolve(&self, hello: ClientHello<'_>) -> Option<Arc<CertifiedKey>> {
        let all = self.0.iter().map(|current| current.0.load_full());
        let by_name = hello.server_name().filter(|_| self.0.len() > 1).and_then(|name| {
            // Only a wildcard covers a made-up name beside this one.
            let sibling = format!("no-such-name--x.{}", name.split_once('.').unwrap_or_default().1);
            all.clone().filter(|key| covers(key, name)).min_by_key(|key| covers(key, &sibling))
        });
        by_name.or_else(|| all.clone().next())
    }
}

fn covers(key: &CertifiedKey, name: &str) -> bool {
    let certificate = key.end_entity_cert().and_then(ParsedCertificate::try_from);
    match (certificate, ServerName::try_from(name)) {
        (Ok(certificate), Ok(name)) => verify_server_name(&certificate, &name).is_ok(),
        _ => false,
    }
}

impl Tls {
    pub(super) fn start(files: Vec<CertificateFiles>) -> BoxFuture<'static, Result<Self, Error>> {
        Box::pin(Self::load_and_watch(files))
    }

    async fn load_and_watch(all: Vec<CertificateFiles>) -> Result<Self, Error> {
        let unusable = |problem| Error::Certificate { problem };
        let mut certificates = Vec::new();
        let mut _watching = Vec::new();
        for files in all {
            let key = files.load().await.map_err(unusable)?;
            let current = Arc::new(CurrentCertificate(ArcSwap::from_pointee(key)));
            certificates.push(Arc::clone(&current));
            _watching.push(AbortOnDropHandle::new(tokio::spawn(files.reload_on_change(current))));
        }
        let mut config = ServerConfig::builder_with_provider(Arc::clone(&trust::PROVIDER))
            .with_safe_default_protocol_versions()
            .map_err(|cause| unusable(cause.to_string()))?
            .with_no_client_auth()
            .with_cert_resolver(Arc::new(Certificates(certificates)));
        config.alpn_protocols = vec![b"h2".into(), b"http/1.1".into()];
        Ok(Self { acceptor: Arc::new(config).into(), _watching })
    }
}

impl CertificateFiles {
    async fn load(&self) -> Result<CertifiedKey, String> {
        let Self { certificate, key } = self.clone();
        blocking::run(move || {
            let chain = trust::certificates(&certificate)?;
            let pem = text::read(&key).map_err(|error| error.to_string())?;
            let secret = PrivateKeyDer::from_pem_slice(pem.as_bytes()).map_err(|_| {
                format!("{} is not a PEM file of an unencrypted private key", key.display())
            })?;
            CertifiedKey::from_der(chain, secret, &trust::PROVIDER).map_err(|cause| {
                format!("{} is not the key of {} ({cause})", key.display(), certificate.display())
            })
        })
        .await
    }

    /// Polls the files and swaps in a new certificate. It compares their content, which works however
    /// they were replaced. A renewal writes them one after the other, so a problem is logged only
    /// if they are still the same at the next poll.
    async fn reload_on_change(self, current: Arc<CurrentCertificate>) {
        let mut seen = None;
        let mut problem = None;
        let mut is_logged = false;
        loop {
            tokio::time::sleep(POLL_INTERVAL).await;
            let content = Some([
                tokio::fs::read(&self.certificate).await.ok(),
                tokio::fs::read(&self.key).await.ok(),
            ]);
            if content == seen {
                if let Some(problem) = &problem
                    && !is_logged
                {
                    is_logged = true;
                    tracing::error!("the old TLS certificate stays: {}", Printable(problem));
                }
                continue;
            }
            let loaded = self.load().await;
            seen = content;
            problem = loaded.as_ref().err().cloned();
            is_logged = false;
            if let Some(new) = loaded.ok().filter(|new| new.cert != current.0.load().cert) {
                current.0.store(Arc::new(new));
                tracing::info!("a new TLS certificate is in use");
            }
        }
    }
}

impl std::fmt::Debug for Tls {
    fn fmt(&self, f: &mut std::fmt::Formatter<'_>) -> std::fmt::Result {
        f.debug_struct("Tls").finish_non_exhaustive()
    }
}

//! The cryptography behind the host's TLS, and the certificates that it accepts from the web.

use std::path::Path;
use std::sync::{Arc, LazyLock};

use rustls::crypto::{self, CryptoProvider};
use rustls::pki_types::CertificateDer;
use rustls::pki_types::pem::PemObject;
use rustls::{ClientConfig, ConfigBuilder, RootCertStore, WantsVerifier};

/// The cryptography provider. It is passed explicitly, so that the host neither needs nor sets the
/// process's default provider.
pub(crate) static PROVIDER: LazyLock<Arc<CryptoProvider>> =
    LazyLock::new(|| Arc::new(crypto::aws_lc_rs::default_provider()));

pub(crate) fn builder() -> Result<ConfigBuilder<ClientConfig, WantsVerifier>, String> {
    ClientConfig::builder_with_provider(Arc::clone(&PROVIDER))
        .with_safe_default_protocol_versions()
        .map_err(|cause| cause.to_string())
}

/// Trusts the system's store, or `SSL_CERT_FILE`. Blocks on the disk.
pub(crate) fn client() -> Result<ClientConfig, String> {
    let mut store = RootCertStore::empty();
    store.add_parsable_certificates(rustls_native_certs::load_native_certs().certs);
    Ok(builder()?.with_root_certificates(store).with_no_client_auth())
}

pub(crate) fn certificates(file: &Path) -> Result<Vec<CertificateDer<'static>>, String> {
    let text = crate::notation::text::read(file).map_err(|error| error.to_string())?;
    match CertificateDer::pem_slice_iter(text.as_bytes()).collect::<Result<Vec<_>, _>>() {
        Ok(all) if !all.is_empty() => Ok(all),
        _ => Err(format!("{} is not a PEM file of certificates", file.display())),
    }
}

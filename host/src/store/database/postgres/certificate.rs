//! Which certificates the host accepts from PostgreSQL: those that `psql` does.
//!
//! rustls accepts only certificates that follow the Web PKI's rules. The recipes in PostgreSQL's manual
//! make others: X.509 version 1 certificates with the host name as their common name, and certificates that
//! are their own authority.

use std::net::IpAddr;
use std::path::Path;
use std::sync::Arc;

use rustls::client::danger::{HandshakeSignatureValid, ServerCertVerified, ServerCertVerifier};
use rustls::client::{verify_server_cert_signed_by_trust_anchor, verify_server_name};
use rustls::pki_types::{CertificateDer, ServerName, SignatureVerificationAlgorithm, UnixTime};
use rustls::server::ParsedCertificate;
use rustls::{
    CertificateError, ClientConfig, DigitallySignedStruct, Error, RootCertStore, SignatureScheme,
    crypto,
};
use x509_cert::Certificate;
use x509_cert::der::asn1::AnyRef;
use x509_cert::der::oid::db::{rfc4519, rfc5280};
use x509_cert::der::{Decode, Encode};
use x509_cert::ext::Extension;
use x509_cert::ext::pkix::name::GeneralName;
use x509_cert::ext::pkix::{BasicConstraints, ExtendedKeyUsage, KeyUsage, SubjectAltName};
use x509_cert::spki::AlgorithmIdentifierOwned;

use crate::http::trust::{self, PROVIDER};

/// The most authorities between a server's certificate and a root.
const MAX_INTERMEDIATES: usize = 6;

/// How much of a server's certificate is verified, which depends on `sslmode`.
#[derive(Clone, Copy, Debug, PartialEq)]
pub(super) enum Check {
    Nothing,
    Issuer,
    IssuerAndName,
}

/// Builds a TLS configuration that trusts the PEM file `roots`, or else the system's store. This blocks on
/// disk reads.
pub(super) fn client(check: Check, roots: Option<&Path>) -> Result<ClientConfig, String> {
    let (own, system) = match roots {
        _ if check == Check::Nothing => (Vec::new(), Vec::new()),
        Some(file) => (trust::certificates(file)?, Vec::new()),
        None => (Vec::new(), rustls_native_certs::load_native_certs().certs),
    };
    let own_roots = own.iter().flat_map(|root| parse(root)).collect();
    let mut store = RootCertStore::empty();
    store.add_parsable_certificates(own.into_iter().chain(system));
    let verifier = Arc::new(Verifier { check, store, own_roots });
    Ok(trust::builder()?
        .dangerous()
        .with_custom_certificate_verifier(verifier)
        .with_no_client_auth())
}

#[derive(Debug)]
struct Verifier {
    check: Check,
    store: RootCertStore,
    /// The roots from `sslrootcert`. Only these can vouch for a certificate that is outside the Web PKI's
    /// rules.
    own_roots: Vec<Certificate>,
}

impl ServerCertVerifier for Verifier {
    fn verify_server_cert(
        &self,
        certificate: &CertificateDer<'_>,
        chain: &[CertificateDer<'_>],
        name: &ServerName<'_>,
        _: &[u8],
        now: UnixTime,
    ) -> Result<ServerCertVerified, Error> {
        if self.check == Check::Nothing {
            return Ok(ServerCertVerified::assertion());
        }
        let web_certificate = ParsedCertificate::try_from(certificate);
        let web_certificate = web_certificate.as_ref().map_err(Clone::clone);
        let algorithms = PROVIDER.signature_verification_algorithms.all;
        let issued = web_certificate.clone().and_then(|parsed| {
            verify_server_cert_signed_by_trust_anchor(parsed, &self.store, chain, now, algorithms)
        });
        if let Err(refusal) = issued {
            let own = parse(certificate).ok().filter(is_outside_web_pki).ok_or(refusal)?;
            let is_own_root = is_self_issued(&own) && self.own_roots.contains(&own);
            if !(is_own_root || self.has_issued(&own, chain, now)) {
                return Err(CertificateError::UnknownIssuer.into());
            }
            if !is_valid(&own, now) {
                return Err(CertificateError::Expired.into());
            }
            if !is_for_servers(&own) {
                return Err(CertificateError::InvalidPurpose.into());
            }
        }
        if self.check == Check::IssuerAndName
            && web_certificate.and_then(|parsed| verify_server_name(parsed, name)).is_err()
            && !(self.allows_legacy_names(chain)
                && parse(certificate).is_ok_and(|own| has_legacy_name(&own, name)))
        {
            return Err(CertificateError::NotValidForName.into());
        }
        Ok(ServerCertVerified::assertion())
    }

    fn verify_tls12_signature(
        &self,
        message: &[u8],
        certificate: &CertificateDer<'_>,
        signed: &DigitallySignedStruct,
    ) -> Result<HandshakeSignatureValid, Error> {
        let supported = &PROVIDER.signature_verification_algorithms;
        if ParsedCertificate::try_from(certificate).is_ok() {
            return crypto::verify_tls12_signature(message, certificate, signed, supported);
        }
        let mapping = supported.mapping.iter();
        let algorithms = mapping.filter(|(scheme, _)| *scheme == signed.scheme);
        let algorithms = algorithms.flat_map(|(_, algorithms)| algorithms.iter().copied());
        if has_signed(&parse(certificate)?, algorithms, message, signed.signature()) {
            Ok(HandshakeSignatureValid::assertion())
        } else {
            Err(CertificateError::BadSignature.into())
        }
    }

    fn verify_tls13_signature(
        &self,
        message: &[u8],
        certificate: &CertificateDer<'_>,
        signed: &DigitallySignedStruct,
    ) -> Result<HandshakeSignatureValid, Error> {
        let algorithms = &PROVIDER.signature_verification_algorithms;
        if ParsedCertificate::try_from(certificate).is_ok() {
            return crypto::verify_tls13_signature(message, certificate, signed, algorithms);
        }
        let key = parse(certificate)?.tbs_certificate.subject_public_key_info.to_der();
        let key = key.map_err(|_| CertificateError::BadEncoding)?.into();
        crypto::verify_tls13_signature_with_raw_key(message, &key, signed, algorithms)
    }

    fn supported_verify_schemes(&self) -> Vec<SignatureScheme> {
        PROVIDER.signature_verification_algorithms.supported_schemes()
    }
}

impl Verifier {
    /// Whether [`has_legacy_name`] may be used: `sslrootcert` is set, and no authority has name
    /// constraints. rustls checks those constraints only against the names that the Web PKI recognises.
    fn allows_legacy_names(&self, chain: &[CertificateDer<'_>]) -> bool {
        let is_free = |authority: &Certificate| {
            extensions(authority)
                .all(|extension| extension.extn_id != rfc5280::ID_CE_NAME_CONSTRAINTS)
        };
        !self.own_roots.is_empty()
            && self.own_roots.len() >= self.store.len()
            && self.own_roots.iter().all(is_free)
            && chain.iter().all(|authority| parse(authority).is_ok_and(|parsed| is_free(&parsed)))
    }

    /// Whether signatures lead from `certificate`, through authorities in `chain`, to a root from
    /// `sslrootcert`.
    fn has_issued(
        &self,
        certificate: &Certificate,
        chain: &[CertificateDer<'_>],
        now: UnixTime,
    ) -> bool {
        let chain: Vec<_> = chain.iter().take(MAX_INTERMEDIATES).flat_map(parse).collect();
        let mut subject = certificate;
        for depth in 0..=chain.len() {
            let issued_it =
                |issuer: &&Certificate| is_valid(issuer, now) && is_issuer(issuer, subject);
            let is_root = |root: &Certificate| {
                (is_version_1(root) && is_self_issued(root)) || may_issue(root, depth)
            };
            if self.own_roots.iter().filter(issued_it).any(is_root) {
                return true;
            }
            match chain.iter().filter(issued_it).find(|issuer| may_issue(issuer, depth)) {
                Some(issuer) => subject = issuer,
                None => break,
            }
        }
        false
    }
}

fn parse(certificate: &CertificateDer<'_>) -> Result<Certificate, Error> {
    Certificate::from_der(certificate).map_err(|_| CertificateError::BadEncoding.into())
}

fn is_valid(certificate: &Certificate, now: UnixTime) -> bool {
    let validity = certificate.tbs_certificate.validity;
    let [start, end] =
        [validity.not_before, validity.not_after].map(|t| t.to_unix_duration().as_secs());
    (start..=end).contains(&now.as_secs())
}

fn extensions(certificate: &Certificate) -> impl Iterator<Item = &Extension> {
    certificate.tbs_certificate.extensions.iter().flatten()
}

fn is_version_1(certificate: &Certificate) -> bool {
    certificate.tbs_certificate.version == x509_cert::Version::V1
}

fn is_self_issued(certificate: &Certificate) -> bool {
    certificate.tbs_certificate.subject == certificate.tbs_certificate.issuer
}

/// Whether rustls refuses this kind of certificate for a server, whoever issued it: one of version 1, or an
/// authority's.
fn is_outside_web_pki(certificate: &Certificate) -> bool {
    let constraints = certificate.tbs_certificate.get::<BasicConstraints>();
    is_version_1(certificate) || constraints.is_ok_and(|found| found.is_some_and(|(_, its)| its.ca))
}

/// Whether a certificate may be used for a server, and has no restrictions that are not checked here.
fn is_for_servers(certificate: &Certificate) -> bool {
    let is_understood = |extension: &Extension| match extension.extn_id {
        rfc5280::ID_CE_BASIC_CONSTRAINTS
        | rfc5280::ID_CE_EXT_KEY_USAGE
        | rfc5280::ID_CE_KEY_USAGE
        | rfc5280::ID_CE_SUBJECT_ALT_NAME => true,
        rfc5280::ID_CE_NAME_CONSTRAINTS => false,
        _ => !extension.critical,
    };
    let purposes = certificate.tbs_certificate.get::<ExtendedKeyUsage>();
    extensions(certificate).all(is_understood)
        && purposes.is_ok_and(|found| {
            found.is_none_or(|(_, its)| its.0.contains(&rfc5280::ID_KP_SERVER_AUTH))
        })
}

/// Whether `authority` may issue certificates, with `below` other authorities under it.
fn may_issue(authority: &Certificate, below: usize) -> bool {
    let fields = &authority.tbs_certificate;
    let allows = |constraints: BasicConstraints| {
        constraints.ca && constraints.path_len_constraint.is_none_or(|most| below <= most.into())
    };
    let may_sign =
        |found: Option<(bool, KeyUsage)>| found.is_none_or(|(_, usage)| usage.key_cert_sign());
    fields.get().is_ok_and(|found| found.is_some_and(|(_, constraints)| allows(constraints)))
        && fields.get::<KeyUsage>().is_ok_and(may_sign)
        && is_for_servers(authority)
}

fn is_issuer(issuer: &Certificate, subject: &Certificate) -> bool {
    let wanted = identifier(&subject.signature_algorithm);
    let algorithms = PROVIDER.signature_verification_algorithms.all.iter().copied();
    let algorithms =
        algorithms.filter(|algorithm| Some(&*algorithm.signature_alg_id()) == wanted.as_deref());
    issuer.tbs_certificate.subject == subject.tbs_certificate.issuer
        && subject.tbs_certificate.to_der().is_ok_and(|message| {
            has_signed(issuer, algorithms, &message, subject.signature.raw_bytes())
        })
}

fn has_signed(
    signer: &Certificate,
    mut algorithms: impl Iterator<Item = &'static dyn SignatureVerificationAlgorithm>,
    message: &[u8],
    signature: &[u8],
) -> bool {
    let key = &signer.tbs_certificate.subject_public_key_info;
    let kind = identifier(&key.algorithm);
    algorithms.any(|algorithm| {
        Some(&*algorithm.public_key_alg_id()) == kind.as_deref()
            && algorithm
                .verify_signature(key.subject_public_key.raw_bytes(), message, signature)
                .is_ok()
    })
}

/// Encodes an algorithm identifier as rustls does: in DER, without the outer tag and length.
fn identifier(algorithm: &AlgorithmIdentifierOwned) -> Option<Vec<u8>> {
    Some(AnyRef::from_der(&algorithm.to_der().ok()?).ok()?.value().into())
}

/// Matches `name` by libpq's rules. The common name counts only if there is no alternative name of the same
/// kind, and an IP address may be listed as a DNS name.
fn has_legacy_name(certificate: &Certificate, name: &ServerName<'_>) -> bool {
    let fields = &certificate.tbs_certificate;
    let name = name.to_str();
    let is_address = name.parse::<IpAddr>().is_ok();
    let is_same_kind = |other: &GeneralName| match other {
        GeneralName::DnsName(_) => !is_address,
        GeneralName::IpAddress(_) => is_address,
        _ => false,
    };
    let has_none = |found: Option<(bool, SubjectAltName)>| {
        found.is_none_or(|(_, names)| !names.0.iter().any(is_same_kind))
    };
    let mut attributes = fields.subject.0.iter().flat_map(|part| part.0.iter());
    let common = attributes.find(|attribute| attribute.oid == rfc4519::CN);
    let common =
        common.and_then(|common| str::from_utf8(common.value.value()).ok()).unwrap_or_default();
    let matches = match (common.strip_prefix("*."), name.split_once('.')) {
        (Some(domain), Some((_, rest))) => !is_address && domain.eq_ignore_ascii_case(rest),
        _ => common.eq_ignore_ascii_case(&name),
    };
    let is_listed = |found: Option<(bool, SubjectAltName)>| {
        let is_it = |other: &GeneralName| matches!(other, GeneralName::DnsName(text) if text.as_str() == name);
        found.is_some_and(|(_, names)| names.0.iter().any(is_it))
    };
    (matches && fields.get().is_ok_and(has_none)) || fields.get().is_ok_and(is_listed)
}

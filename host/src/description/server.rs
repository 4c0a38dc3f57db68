//! A server's settings.

#[cfg(feature = "tls")]
use std::path::{Path, PathBuf};
use std::time::Duration;

/// Caps timeouts. It is longer than anyone waits, and adding it to an `Instant` cannot overflow.
const MAX_TIMEOUT: Duration = Duration::from_secs(10 * 365 * 24 * 60 * 60);

/// The timeouts and limits of a [`Server`](crate::Server).
#[derive(Clone, Debug, PartialEq, Eq)]
#[must_use]
pub struct ServerBuilder {
    pub(crate) header_timeout: Duration,
    pub(crate) body_timeout: Duration,
    pub(crate) idle_timeout: Duration,
    pub(crate) drain_timeout: Duration,
    pub(crate) max_connections: usize,
    #[cfg(feature = "tls")]
    pub(crate) tls: Vec<CertificateFiles>,
}

/// A chain of certificates and its private key, each in a PEM file.
#[cfg(feature = "tls")]
#[derive(Clone, Debug, PartialEq, Eq)]
pub(crate) struct CertificateFiles {
    pub(crate) certificate: PathBuf,
    pub(crate) key: PathBuf,
}

impl ServerBuilder {
    pub(crate) fn new() -> Self {
        Self {
            header_timeout: Duration::from_secs(10),
            body_timeout: Duration::from_secs(30),
            idle_timeout: Duration::from_secs(75),
            drain_timeout: Duration::from_secs(30),
            max_connections: 20_000,
            #[cfg(feature = "tls")]
            tls: Vec::new(),
        }
    }

    /// Limits the time from a connection's start, or a request's first byte, to the end of its
    /// headers. The default is 10 seconds.
    pub fn header_timeout(self, timeout: Duration) -> Self {
        Self { header_timeout: timeout.min(MAX_TIMEOUT), ..self }
    }

    /// Limits how long a request's body may stall, or lag behind a kilobyte a second, before the
    /// client gets 408. The default is 30 seconds.
    pub fn body_timeout(self, timeout: Duration) -> Self {
        Self { body_timeout: timeout.min(MAX_TIMEOUT), ..self }
    }

    /// Limits how long a connection stays open with no request, or with a client that does not
    /// read. The default is 75 seconds, which outlasts the 60 of common load balancers.
    pub fn idle_timeout(self, timeout: Duration) -> Self {
        Self { idle_timeout: timeout.min(MAX_TIMEOUT), ..self }
    }

    /// Limits how long a shutdown waits for requests and schedules' runs. The default is 30 seconds.
    pub fn drain_timeout(self, timeout: Duration) -> Self {
        Self { drain_timeout: timeout, ..self }
    }

    /// Limits open connections, live ones included; more wait in the kernel's backlog. The default
    /// is 20,000.
    pub fn max_connections(self, connections: usize) -> Self {
        Self { max_connections: connections.clamp(1, 1 << 28), ..self }
    }

    /// Speaks TLS, with a chain of certificates and its private key in these PEM files.
    ///
    /// They are read again whenever they change. If they are not usable then, the old ones stay.
    #[cfg(feature = "tls")]
    pub fn tls(self, certificate: impl AsRef<Path>, key: impl AsRef<Path>) -> Self {
        Self { tls: Vec::new(), ..self }.add_certificate(certificate, key)
    }

    /// Speaks TLS with this certificate too. A client gets the one that is for the name it asks for, or
    /// else the first.
    #[cfg(feature = "tls")]
    pub fn add_certificate(mut self, certificate: impl AsRef<Path>, key: impl AsRef<Path>) -> Self {
        self.tls.push(CertificateFiles {
            certificate: certificate.as_ref().into(),
            key: key.as_ref().into(),
        });
        self
    }
}

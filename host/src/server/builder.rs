//! A server's settings.

#[cfg(feature = "tls")]
use std::path::Path;
use std::time::Duration;

#[cfg(feature = "tls")]
use super::tls;

/// Caps timeouts. It is longer than anyone waits, and adding it to an `Instant` cannot overflow.
const MAX_TIMEOUT: Duration = Duration::from_secs(10 * 365 * 24 * 60 * 60);

/// The timeouts and limits of a [`Server`](super::Server).
#[derive(Clone, Debug, PartialEq, Eq)]
#[must_use]
pub struct ServerBuilder {
    pub(super) header_timeout: Duration,
    pub(super) body_timeout: Duration,
    pub(super) idle_timeout: Duration,
    pub(super) drain_timeout: Duration,
    pub(super) max_connections: usize,
    #[cfg(feature = "tls")]
    pub(super) tls: Option<tls::Files>,
}

impl ServerBuilder {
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
        let files =
            tls::Files { certificate: certificate.as_ref().into(), key: key.as_ref().into() };
        Self { tls: Some(files), ..self }
    }
}
